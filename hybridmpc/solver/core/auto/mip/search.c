/* Depth-first branch and bound. explore is the main loop, and visit processes one node:
 * propagate, solve the relaxation, round, and else branch. Only the path to the current node is
 * stored, so the memory does not depend on the number of nodes. */
#include "tree.h"

/* level_flags: the current child is the upper one; the other is still to come; the node that was
 * branched on has a snapshot. */
enum { LEVEL_UPPER = 1, LEVEL_PENDING = 2, LEVEL_SAVED = 4 };

#define HM_NO_LIMIT 0x7fffffffL /* as firmware writes it */

typedef struct {
    int depth, warm, failures; /* warm: the QP holds the solution of the node's parent */
    hm_real objective;         /* the incumbent's */
    hm_real closed_bound;      /* the least bound of the closed nodes */
    hm_real unresolved_bound;  /* the least bound of those that numerical trouble left open */
} hm_search;

HM_LINKAGE void hm_lay_out(hm_tree *tree, const hm_problem *problem, const hm_memory *memory) {
    hm_memory rest = hm_lay_out_qp(&tree->qp, problem, memory);
    tree->best = rest.reals;
    tree->level_bound = tree->best + problem->variables;
    tree->gain_sum = tree->level_bound + problem->binaries;
    tree->gain_count = tree->gain_sum + 2 * problem->binaries * HM_USES_PSEUDO_COSTS;
    tree->level_binary = rest.indices;
    tree->level_flags = rest.flags;
}

static void reset_ranges(hm_qp *qp) {
    hm_charge(qp, HM_WORK(SCAN, 2 * (qp->n + qp->m)));
    for (int j = 0; j < qp->n; j++) {
        qp->lb[j] = qp->problem->lower[j];
        qp->ub[j] = qp->problem->upper[j];
    }
    signed char *row_state = qp->row_state;
    for (int i = qp->m - 1; i >= 0; i--)
        row_state[i] = HM_ROW_STALE;
}

static void fix_binary(hm_tree *tree, int b, int upper) {
    int j = tree->qp.first_binary + b;
    hm_real value = upper ? tree->qp.problem->upper[j] : tree->qp.problem->lower[j];
    hm_restrict(tree, j, value, value);
}

/* Checks trial against the data. If it beats the incumbent, it replaces it and lowers the
 * cutoff. Returns its cost minus the largest duality gap that round-off can explain, or infinity
 * if it is infeasible. */
static hm_real offer_trial(hm_tree *tree, hm_search *search) {
    hm_qp *qp = &tree->qp;
    if (!hm_prove_feasible(qp, qp->trial))
        return HM_INFINITY;
    hm_measured cost = hm_cost_at(qp, qp->trial);
    if (cost.value < search->objective) {
        const hm_settings *settings = qp->settings;
        hm_real scale = qp->problem->cost_scale;
        hm_real whole = cost.value + HM_COST_CONSTANT(settings) / scale;
        hm_real gap =
            hm_max(settings->absolute_gap / scale, settings->relative_gap * hm_abs(whole));
        gap = HM_USES_OPTIONS ? gap : 0;
        search->objective = cost.value;
        qp->cutoff = cost.value - hm_max(gap, HM_IMPROVEMENT * (cost.magnitude + HM_NEGLIGIBLE));
        for (int j = 0; j < qp->n; j++)
            tree->best[j] = qp->trial[j];
    }
    return cost.value - 2 * (HM_EXCUSABLE_GAP * cost.magnitude + HM_MIN_GAP);
}

static int first_unfixed(const hm_qp *qp) {
    hm_charge(qp, HM_WORK(SCAN, 2 * qp->problem->binaries));
    for (int j = qp->first_binary; j < qp->n; j++)
        if (!hm_is_fixed(qp, j))
            return j - qp->first_binary;
    return HM_NONE;
}

/* Processes the node whose binaries have been fixed, and raises qp->bound. */
static hm_node_outcome visit(hm_tree *tree, hm_search *search, int *branch, int *upper_first) {
    hm_qp *qp = &tree->qp;

    hm_charge(qp, HM_WORK(NODE, 1));

    /* Propagate bounds. */
    if (HM_USES_BINARIES && qp->problem->propagate && !hm_propagate(tree))
        return HM_NODE_INFEASIBLE;
    if (hm_is_out_of_work(qp))
        return HM_NODE_UNFINISHED;

    if (!HM_USES_RELAXATIONS && (*branch = first_unfixed(qp)) != HM_NONE)
        return HM_NODE_BRANCHED;

    /* Solve the relaxation. */
    qp->repairs = 0;
    if (HM_USES_RELAXATIONS && search->warm)
        hm_start_warm(qp);
    else
        hm_start_cold(qp);
    search->warm = 1;
    for (;;) {
        hm_outcome outcome = hm_solve_relaxation(qp);
        if (outcome == HM_QP_INFEASIBLE)
            return HM_NODE_INFEASIBLE;
        if (outcome == HM_QP_CUT_OFF)
            return HM_NODE_PRUNED;
        if (outcome == HM_QP_STOPPED)
            return HM_NODE_UNFINISHED;
        if (outcome == HM_QP_FAILED)
            break;

        /* Round what can be rounded, and branch if a binary is left. */
        *branch = hm_choose_branch(tree, upper_first);
        if (*branch != HM_NONE)
            return HM_NODE_BRANCHED;

        /* The point is integer. It closes the node if it is feasible and attains the bound;
         * otherwise the solution was inaccurate, and is repaired. */
        hm_real cost = offer_trial(tree, search);
        if (cost < HM_INFINITY && (hm_has_ray(qp) || cost <= qp->bound))
            return HM_NODE_INTEGER;
        if (hm_is_out_of_work(qp))
            return HM_NODE_UNFINISHED;
        qp->repairs++;
        hm_refactor(qp);
    }

    /* The relaxation failed. Branch all the same: the children may be easier. */
    search->warm = 0;
    *upper_first = 0;
    *branch =
        ++search->failures < HM_MAX_FAILURES && HM_USES_RELAXATIONS ? first_unfixed(qp) : HM_NONE;
    return *branch == HM_NONE ? HM_NODE_UNFINISHED : HM_NODE_BRANCHED;
}

/* Records a closed node's bound, for the bound that the search reports. */
static void close_with(hm_search *search, hm_real bound) {
    if (HM_USES_OPTIONS)
        search->closed_bound = hm_min(search->closed_bound, bound);
}

/* Moves to the deepest pending child that may still hold a better point. Zero if there is none. */
static int backtrack(hm_tree *tree, hm_search *search) {
    hm_qp *qp = &tree->qp;
    for (; HM_USES_BINARIES && search->depth > 0; search->depth--) {
        int level = search->depth - 1, flags = tree->level_flags[level];
        int wanted = tree->level_bound[level] < qp->cutoff;
        if (!(flags & LEVEL_PENDING))
            continue;

        /* Pop the parent's snapshot, and prune the child if the parent's bound now allows it. */
        search->warm = HM_USES_SNAPSHOTS && flags & LEVEL_SAVED && hm_has_snapshots(qp);
        if (search->warm)
            hm_pop_node(qp, wanted);
        if (!wanted) {
            close_with(search, tree->level_bound[level]);
            continue;
        }

        /* Switch to the other child. Without a snapshot, fix the path's binaries again. */
        tree->level_flags[level] = flags & LEVEL_UPPER ? 0 : LEVEL_UPPER;
        if (!search->warm) {
            reset_ranges(qp);
            for (int above = 0; above < level; above++)
                fix_binary(tree, tree->level_binary[above], tree->level_flags[above] & LEVEL_UPPER);
        }
        return 1;
    }
    return 0;
}

/* Where `preferred` is not NULL, it says which child of a branch comes first. */
static void explore(hm_tree *tree, hm_search *search, const unsigned char *preferred) {
    hm_qp *qp = &tree->qp;
    const hm_settings *settings = qp->settings;
    reset_ranges(qp);
    search->warm = 0;
    for (;;) {
        hm_node_report node = {search->depth, HM_NONE, 0, HM_NODE_UNFINISHED, 0, 0};
        int level = search->depth - 1, branch = HM_NONE, upper_first = 0;
        hm_real share = 0, parent_bound = level < 0 ? -HM_INFINITY : tree->level_bound[level];
        qp->bound = parent_bound;
        if (!hm_may_visit(settings, qp->result))
            return;

        /* Enter the node: fix the binary that its parent branched on. */
        if (HM_USES_BINARIES && level >= 0) {
            node.binary = tree->level_binary[level];
            node.upper = tree->level_flags[level] & LEVEL_UPPER;
            int j = qp->first_binary + node.binary;
            hm_real width = qp->ub[j] - qp->lb[j];
            fix_binary(tree, node.binary, node.upper);
            share = search->warm ? hm_abs(qp->value[j] - qp->lb[j]) / width : 0;
        }

        /* Process it, report it, and learn from it. */
        long iterations = qp->result->iterations;
        qp->result->nodes++;
        node.outcome = visit(tree, search, &branch, &upper_first);
        if (node.outcome == HM_NODE_INFEASIBLE)
            qp->bound = HM_INFINITY;
        if (HM_USES_OPTIONS && settings->on_node) {
            node.bound = qp->bound * qp->problem->cost_scale;
            node.iterations = qp->result->iterations - iterations;
            settings->on_node(settings->context, &node);
        }
        if (qp->result->status != HM_OPTIMAL || (hm_has_ray(qp) && search->objective < HM_INFINITY))
            return;
        if (level >= 0)
            hm_update_pseudo_cost(tree, node.binary, node.upper, share,
                                  hm_min(qp->bound, search->objective) - parent_bound);

        /* Descend to its first child. */
        if (node.outcome == HM_NODE_BRANCHED) {
            int saved = HM_USES_BINARIES && HM_USES_SNAPSHOTS && search->warm && hm_save_node(qp);
            if (HM_USES_GUESS && preferred && preferred[branch] < HM_WEAK_GUESS)
                upper_first = preferred[branch];
            tree->level_binary[search->depth] = (hm_index)branch;
            tree->level_bound[search->depth] = qp->bound;
            tree->level_flags[search->depth++] =
                (signed char)(LEVEL_PENDING | upper_first | (saved ? LEVEL_SAVED : 0));
            continue;
        }

        /* Or close it, and backtrack. */
        if (node.outcome == HM_NODE_UNFINISHED)
            search->unresolved_bound = hm_min(search->unresolved_bound, qp->bound);
        close_with(search, qp->bound);
        if (search->failures >= HM_MAX_FAILURES)
            qp->result->status = HM_NUMERICAL_ERROR;
        else if (!backtrack(tree, search))
            return;
    }
}

#if HM_USES_SHORTLIST
/* Solves the QPs of the listed assignments. They can only give points, and prove nothing. */
static void try_listed(hm_tree *tree, hm_search *search) {
    hm_qp *qp = &tree->qp;
    qp->reduced = 1;
    qp->repairs = 0;
    for (const HM_LISTED *number = qp->settings->listed;
         number < qp->settings->listed_end && qp->result->status == HM_OPTIMAL; number++) {
        reset_ranges(qp);
        if (hm_solve_reduced(qp, *number)) {
            hm_charge(qp, HM_WORK(COST, qp->n));
            hm_begin_rounding(qp);
            offer_trial(tree, search);
        }
    }
    qp->reduced = 0;
}
#endif

/* Solves the QP of a guessed assignment. It can only give a point: it proves nothing of the rest.
 */
static void try_guess(hm_tree *tree, hm_search *search, const unsigned char *guess) {
    hm_qp *qp = &tree->qp;
    int branch, upper_first;
    reset_ranges(qp);
    for (int b = 0, j = qp->first_binary; j < qp->n; b++, j++)
        qp->lb[j] = qp->ub[j] = guess[b] & 1 ? qp->ub[j] : qp->lb[j];
    qp->bound = -HM_INFINITY;
    search->warm = 0;
    visit(tree, search, &branch, &upper_first);
    search->failures = 0;
}

/* Sets the status and the bound, and writes the incumbent in the user's variables and units. */
static void conclude(const hm_tree *tree, const hm_search *search, hm_real *x) {
    const hm_qp *qp = &tree->qp;
    const hm_problem *problem = qp->problem;
    hm_result *result = qp->result;
    hm_real bound = hm_min(search->closed_bound, search->objective);
    result->has_point = search->objective < HM_INFINITY;
    if (hm_has_ray(qp) && result->has_point) {
        result->status = HM_UNBOUNDED;
        result->has_point = 0;
        result->objective = result->bound = -HM_INFINITY;
        return;
    }
    if (result->status != HM_OPTIMAL) { /* Stopped early, so the open nodes count too. */
        bound = hm_min(bound, qp->bound);
        for (int level = 0; HM_USES_OPTIONS && level < search->depth; level++)
            if (tree->level_flags[level] & LEVEL_PENDING)
                bound = hm_min(bound, tree->level_bound[level]);
    } else if (search->unresolved_bound < qp->cutoff) {
        result->status = HM_NUMERICAL_ERROR;
    } else if (!result->has_point) {
        result->status = HM_INFEASIBLE;
    }
    result->objective = search->objective * problem->cost_scale;
    result->bound = HM_USES_OPTIONS ? bound * problem->cost_scale : -HM_INFINITY;
    for (int j = 0; result->has_point && j < qp->n; j++)
        if (problem->origin[j] != HM_NONE)
            x[problem->origin[j]] = problem->scale[j] * tree->best[j];
}

HM_LINKAGE void hm_auto_solve(const hm_problem *problem, const hm_settings *settings,
                              const hm_memory *memory, const hm_real *theta,
                              const unsigned char *guess, hm_real *x, hm_result *result) {
    hm_tree tree;
    hm_search search = {0, 0, 0, HM_INFINITY, HM_INFINITY, HM_INFINITY};
    *result = (hm_result){.status = HM_OPTIMAL, .objective = HM_INFINITY, .bound = -HM_INFINITY};
#if HM_USES_WORK
    result->work_left = settings->work_limit;
#endif
    hm_lay_out(&tree, problem, memory);
    tree.qp.settings = settings;
    tree.qp.result = result;
    tree.qp.cutoff = HM_INFINITY;
    tree.qp.has_ray = tree.next_row = tree.qp.basis_used = tree.qp.basis_room = 0;
    tree.qp.snapshot_top = 0;
    tree.qp.proofs = HM_ALL_CLEAN;
    hm_clear(tree.gain_sum, 4 * problem->binaries * HM_USES_PSEUDO_COSTS); /* and gain_count */
    if (!hm_apply_theta(&tree.qp, theta)) {
        result->status = HM_INVALID_THETA;
        return;
    }
#if HM_USES_SHORTLIST
    try_listed(&tree, &search);
#endif
    /* A guess's QP is work on top of the search's. In firmware that pays only where a budget may
     * end the search without a point, so otherwise the guess just leads the way down. */
    int tries_guess = HM_USES_OPTIONS || HM_USES_WORK || settings->node_limit < HM_NO_LIMIT ||
                      settings->iteration_limit < HM_NO_LIMIT;
    if (HM_USES_GUESS && guess && tries_guess && problem->binaries > 0 &&
        !hm_is_out_of_work(&tree.qp))
        try_guess(&tree, &search, guess);
    for (;;) {
        explore(&tree, &search, tries_guess ? NULL : guess);
        if (HM_UNPROVABLE == 1 || tree.qp.proofs != HM_SOME_DOUBTFUL ||
            search.objective < HM_INFINITY || result->status != HM_OPTIMAL)
            break;
        tree.qp.proofs = HM_INSIST; /* See hm_prove_infeasible. */
    }
    conclude(&tree, &search, x);
}
