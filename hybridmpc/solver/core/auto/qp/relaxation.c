/* The QP's memory, and the loop that solves a relaxation, certifies it and repairs it. */
#include "active_set.h"

#if !HM_LARGE
/* snapshot.c relies on the order of the node's arrays, and the search on shift following cost. */
HM_LINKAGE hm_memory hm_lay_out_qp(hm_qp *qp, const hm_problem *problem, const hm_memory *memory) {
    int n = problem->variables, m = problem->rows;
    int columns = HM_MAX_COLUMNS(n, problem->binaries), padded = HM_PADDED(columns);
    qp->problem = problem;
    qp->memory = memory;
    qp->n = n;
    qp->m = m;
    qp->first_binary = n - problem->binaries;

    qp->basis = memory->reals;
    qp->normal = qp->basis + padded * HM_BASIS_ROWS(columns);
    qp->coupling = qp->normal + padded;
    qp->multiplier = qp->coupling + padded;
    qp->value = qp->multiplier + padded;
    qp->lb = qp->value + n + m;
    qp->ub = qp->lb + n;
    qp->cost = qp->ub + n;
    qp->shift = qp->cost + n;
    qp->direction = qp->shift + m;
    qp->gradient = qp->direction + n;
    qp->moved = qp->gradient + n;
    qp->factor = qp->moved + n;
    qp->trial = qp->factor + n;

    qp->active = memory->indices;
    qp->column_of = qp->active + n;
    qp->variable = qp->column_of + n + m;
    qp->slot_of = qp->variable + n;
    qp->picked = qp->slot_of + n;

    qp->side = memory->flags;
    qp->row_state = qp->side + n;
    qp->verdict = qp->row_state + m;
    return (hm_memory){.reals = qp->trial + n,
                       .indices = qp->picked + n,
                       .flags = qp->verdict + problem->binaries};
}
#endif

HM_LINKAGE int hm_apply_theta(hm_qp *qp, const hm_real *theta) {
    const hm_problem *problem = qp->problem;
    hm_real size = 0;
    for (int k = 0; k < problem->parameters; k++)
        size += 0 * theta[k]; /* NaN unless it is finite */
    for (int j = 0; j < qp->n; j++)
        qp->cost[j] = problem->cost[j];
    hm_clear(qp->shift, qp->m);
    hm_add_rows(qp->cost, theta, &problem->theta_cost, problem->parameters);
    hm_add_rows(qp->shift, theta, &problem->theta_shift, problem->parameters);
    for (int k = 0; k < qp->n + qp->m; k++)
        size += hm_abs(qp->cost[k]); /* shift follows cost */
    return size < HM_HUGE;
}

HM_LINKAGE hm_outcome hm_solve_relaxation(hm_qp *qp) {
    while (qp->repairs <= HM_MAX_REPAIRS) {
        if (qp->result->status != HM_OPTIMAL)
            return HM_QP_STOPPED;

        /* Reach a feasible point, or a proof that the node can be closed. */
        hm_outcome outcome = hm_dual_method(qp);
        if (outcome == HM_QP_SOLVED) {
            if (hm_has_ray(qp))
                return HM_QP_UNBOUNDED;
            /* Certify the optimum from the data. */
            int closed = hm_prove_bound(qp, HM_NONE, 0);
            if (qp->bound >= qp->cutoff)
                return HM_QP_CUT_OFF;
            if (closed)
                return HM_QP_SOLVED;
            /* A gap is left, so some multiplier has the wrong sign for the true cost. */
            if (HM_USES_PRIMAL && !hm_is_out_of_work(qp)) {
                hm_refine(qp);
                outcome = hm_primal_method(qp);
                qp->has_ray = outcome == HM_QP_UNBOUNDED;
            }
        }
        if (outcome == HM_QP_CUT_OFF || outcome == HM_QP_INFEASIBLE || outcome == HM_QP_STOPPED)
            return outcome;
        if (hm_is_out_of_work(qp))
            return HM_QP_STOPPED;

        /* Repair, the mildest way first: refine and refactor in turn, and once start over. */
        int earlier = qp->repairs++;
        if (earlier == HM_MAX_REPAIRS / 2) {
            hm_start_cold(qp);
        } else if (outcome == HM_QP_FAILED || earlier % 2) {
            hm_refactor(qp);
        } else {
            hm_refine(qp);
            hm_restore_signs(qp);
        }
    }
    return qp->result->status == HM_OPTIMAL ? HM_QP_FAILED : HM_QP_STOPPED;
}
