/* The QP of a listed assignment, reduced to its true degrees of freedom.
 *
 * Once the binaries are fixed, pairs of big-M rows are equalities, which determine the auxiliary
 * variables. The dual method would need many iterations to discover that. Here each equality is
 * solved for a variable at the start, and its column leaves the basis for good. Its multiplier
 * goes with it, so nothing can be proven: the result is only a candidate, which the caller checks.
 */
#include "active_set.h"

#if HM_USES_SHORTLIST
static int bit_of(const unsigned char *assignment, int bit) {
    return assignment[bit >> 3] >> (bit & 7) & 1;
}

static int applies(const hm_shortlist *list, int k, const unsigned char *assignment) {
    return bit_of(assignment, list->condition[k] >> 1) == (list->condition[k] & 1);
}

static void fix(hm_qp *qp, int j, hm_real value) { qp->value[j] = qp->lb[j] = qp->ub[j] = value; }

/* Solves the equation row c = value for the variable with the largest coefficient. */
static void eliminate(hm_qp *qp, int c, hm_real value) {
    int column = hm_pivot_row_in(qp, c, HM_AT_BOTH, 1);
    if (column == HM_NONE)
        return;
    hm_column_direction(qp, column);
    hm_move(qp, HM_NONE, value - hm_row_at(qp, c, qp->value).value);
    hm_remove_column(qp, column);
}

/* Whether row c is violated by more than the whole ranges of the active variables can mend. */
static int is_out_of_reach(hm_qp *qp, int c) {
    const hm_problem *problem = qp->problem;
    hm_real violation = problem->lower[c] - qp->value[c], sign = 1;
    if (violation <= 0) {
        violation = qp->value[c] - problem->upper[c];
        sign = -1;
    }
    if (violation <= 0)
        return 0;
    hm_project_constraint(qp, c);
    hm_charge(qp, HM_WORK(PRICE, qp->shape.columns + 3));
    for (int column = 0; column < qp->shape.columns; column++) {
        int j = qp->active[column];
        hm_real slope = sign * qp->normal[column];
        violation -= slope * ((slope > 0 ? qp->ub : qp->lb)[j] - qp->value[j]);
    }
    return hm_is_out_of_work(qp) || violation * problem->weight[c] > HM_SOLUTION_TOL;
}

/* Row c has one binary, its last entry. That changes sides if the row does not hold. */
static void decide(hm_qp *qp, int c) {
    const hm_problem *problem = qp->problem;
    int j = problem->by_row.index[problem->by_row.start[c - qp->n + 1] - 1];
    hm_real level = hm_row_at(qp, c, qp->value).value;
    if (level < problem->lower[c] || level > problem->upper[c])
        fix(qp, j, qp->lb[j] == problem->lower[j] ? problem->upper[j] : problem->lower[j]);
}

HM_LINKAGE int hm_solve_reduced(hm_qp *qp, int number) {
    const hm_shortlist *list = &qp->problem->shortlist;
    const unsigned char *assignment = list->assignments + number * list->bytes;
    const int n = qp->n, end = list->implications;
    int k = 0;
    hm_charge(qp, HM_WORK(IMPLICATION, end + n) + HM_WORK(SCAN, qp->m));

    /* Fix the binaries, and the variables that they pin. Those come first in the list. */
    hm_clear(qp->value, n);
    for (int j = qp->first_binary; j < n; j++)
        fix(qp, j, (bit_of(assignment, j - qp->first_binary) ? qp->ub : qp->lb)[j]);
    for (; k < end && list->constraint[k] < n; k++)
        if (applies(list, k, assignment))
            fix(qp, list->constraint[k], list->value[k]);

    /* Eliminate the equalities. Neither they nor the other listed rows are looked at again. */
    hm_activate_variables(qp);
    for (; k < end; k++) {
        if (!applies(list, k, assignment))
            continue;
        qp->row_state[list->constraint[k] - n] = HM_ROW_REDUNDANT;
        if (hm_abs(list->value[k]) == HM_INFINITY)
            continue;
        if (hm_out_of_budget(qp))
            return 0;
        eliminate(qp, list->constraint[k], list->value[k]);
    }

    /* Most wrong assignments fail on a single row, which is much cheaper to see than to solve. */
    hm_recompute_rows(qp);
    for (int i = 0; i < qp->m; i++)
        if (!hm_is_skipped(qp, i) && is_out_of_reach(qp, n + i))
            return 0;
    if (hm_is_out_of_work(qp))
        return 0;

    hm_refine_multipliers(qp);
    hm_restore_signs(qp);
    if (hm_dual_method(qp) != HM_QP_SOLVED)
        return 0;
    if (HM_USES_PRIMAL && qp->shape.dual_value < -HM_HUGE && hm_primal_method(qp) != HM_QP_SOLVED)
        return 0;

    /* The comparisons that made no difference take the side on which the solution lies. */
    hm_charge(qp, HM_WORK(IMPLICATION, end));
    for (k = 0; k < end; k++)
        if (list->value[k] == -HM_INFINITY && applies(list, k, assignment))
            decide(qp, list->constraint[k]);
    return 1;
}
#endif
