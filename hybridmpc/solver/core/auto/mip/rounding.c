/* The rounding heuristic: hold the relaxation's continuous variables, and look for values of the
 * cost-free binaries that satisfy their rows, one group at a time. If every group has some, the
 * point costs what the relaxation does, and the node is solved without a branch. */
#include "rounding.h"

/* A binary's verdict. In a group's search it steps from UNASSIGNED to FIRST_TRY (the nearer
 * bound) to ASSIGNED (the other one). Afterwards the whole group is ASSIGNED or FAILED. */
enum { UNSEEN, UNASSIGNED, FIRST_TRY, ASSIGNED, FAILED };

HM_LINKAGE void hm_begin_rounding(hm_qp *qp) {
    for (int j = 0; j < qp->n; j++)
        qp->trial[j] = hm_min(hm_max(qp->value[j], hm_bound_at(qp, j, HM_AT_LOWER)),
                              hm_bound_at(qp, j, HM_AT_UPPER));
    for (int b = 0; b < qp->problem->binaries; b++)
        qp->verdict[b] = UNSEEN;
}

/* Whether row i can still hold, given trial and the ranges of the unassigned binaries. */
static int can_hold(const hm_qp *qp, int i) {
    const hm_problem *problem = qp->problem;
    const hm_csr *rows = &problem->by_row;
    int c = qp->n + i;
    hm_charge(qp, HM_WORK(ROUNDING_ROW, 1));
    if (hm_is_skipped(qp, i))
        return 1;
    /* The row's range of activity. Its binaries are its last entries. */
    hm_real min_sum = qp->value[c], max_sum = min_sum;
    for (int k = rows->start[i + 1] - 1; k >= rows->start[i] && rows->index[k] >= qp->first_binary;
         k--) {
        int j = rows->index[k], unassigned = qp->verdict[j - qp->first_binary] == UNASSIGNED;
        hm_charge(qp, HM_WORK(TIGHTEN, 2));
        hm_real at_lb = rows->value[k] * ((unassigned ? qp->lb[j] : qp->trial[j]) - qp->value[j]);
        hm_real at_ub = rows->value[k] * ((unassigned ? qp->ub[j] : qp->trial[j]) - qp->value[j]);
        min_sum += hm_min(at_lb, at_ub);
        max_sum += hm_max(at_lb, at_ub);
    }
    hm_real violation = hm_max(min_sum - problem->upper[c], problem->lower[c] - max_sum);
    return (violation - HM_ROUNDOFF) * problem->weight[c] <= 2 * HM_PRIMAL_TOL;
}

/* The same for every row of variable j. Only a dense run holds zeros. */
static int rows_can_hold(const hm_qp *qp, int j) {
    const hm_csr *columns = &qp->problem->by_column;
    for (int k = columns->start[j]; k < columns->start[j + 1]; k++)
        if ((HM_LANES == 1 || columns->value[k] != 0) && !can_hold(qp, columns->index[k]))
            return 0;
    return 1;
}

static hm_real nearer_bound(const hm_qp *qp, int j) {
    return qp->value[j] - qp->lb[j] > qp->ub[j] - qp->value[j] ? qp->ub[j] : qp->lb[j];
}

static int is_fractional(const hm_qp *qp, int j) {
    return hm_abs(qp->value[j] - nearer_bound(qp, j)) * qp->problem->weight[j] > HM_PRIMAL_TOL;
}

/* A depth-first search over the group, cut short where it would cost more than a branch. */
static void round_group(hm_qp *qp, int first) {
    int count = 0, depth = 0, b = first;
    do {
        if (!hm_is_fixed(qp, qp->first_binary + b)) {
            qp->picked[count++] = (hm_index)b;
            qp->verdict[b] = UNASSIGNED;
        }
        b = qp->problem->next_in_group[b];
    } while (b != first);

    for (int budget = HM_MAX_TRIES(count); depth >= 0 && depth < count && budget > 0;) {
        int j = qp->first_binary + qp->picked[depth];
        signed char *verdict = qp->verdict + qp->picked[depth];
        if (*verdict == ASSIGNED) {
            *verdict = UNASSIGNED;
            depth--;
            continue;
        }
        qp->trial[j] = *verdict == UNASSIGNED      ? nearer_bound(qp, j)
                       : qp->trial[j] == qp->lb[j] ? qp->ub[j]
                                                   : qp->lb[j];
        ++*verdict;
        budget = hm_is_out_of_work(qp) ? 0 : budget - 1;
        hm_charge(qp, HM_WORK(ROUNDING_ROW, 1));
        depth += rows_can_hold(qp, j);
    }
    for (int k = 0; k < count; k++)
        qp->verdict[qp->picked[k]] = depth == count ? ASSIGNED : FAILED;
}

HM_LINKAGE int hm_needs_branch(hm_qp *qp, int b) {
    int j = qp->first_binary + b;
    if (hm_is_fixed(qp, j) || qp->verdict[b] == ASSIGNED)
        return 0;
    if (!is_fractional(qp, j)) {
        qp->trial[j] = nearer_bound(qp, j);
        return 0;
    }
    if (HM_USES_ROUNDING && qp->verdict[b] == UNSEEN && qp->problem->next_in_group[b] != HM_NONE)
        round_group(qp, b);
    return qp->verdict[b] != ASSIGNED;
}
