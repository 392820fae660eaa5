/* The primal active-set method. x stays feasible while the cost falls: take the Newton step
 * -ZZ'g as far as the constraints allow, and at the working set's minimum release a constraint
 * whose multiplier has the wrong sign.
 *
 * It finishes what the dual method cannot start, a cost that falls along a flat direction with
 * no near bound. It also finds rays, and undoes perturbations. */
#include "active_set.h"

/* Pricing: the column with the worst sign error beyond round-off, which it leaves in direction;
 * or HM_NONE. A stalled method picks among the wrong signs at random, to break a cycle. */
static int worst_multiplier(hm_qp *qp, int stalled, hm_real *largest) {
    for (;;) {
        int found = HM_NONE;
        hm_real worst = 0;
        hm_charge(qp, HM_WORK(COLUMN, qp->shape.columns));
        for (int column = qp->shape.nullity; column < qp->shape.columns; column++) {
            hm_real error = hm_sign_error(qp, column);
            if (stalled && error > 0)
                error = hm_jitter(qp, column);
            found = error > worst ? column : found;
            worst = hm_max(error, worst);
        }
        if (found == HM_NONE)
            return found;
        *largest = hm_column_direction(qp, found);
        if (hm_sign_error(qp, found) > qp->dual_noise * *largest / 16 || hm_is_out_of_work(qp))
            return found;
        qp->multiplier[found] = 0;
    }
}

/* The first constraint that x meets along the direction within *step, which it shortens. As in
 * Harris (1973), the first pass finds the longest step within slightly widened bounds, and the
 * second takes, of the constraints met by then, the one met most steeply. */
static int primal_ratio_test(hm_qp *qp, const hm_real *direction, int leaving, hm_real tolerance,
                             hm_real *step, int *side) {
    int found = HM_NONE;
    hm_real max_step = *step, steepest = 0;
    for (int choosing = 0; choosing < 2; choosing++) {
        hm_charge_pass(qp);
        for (int c = 0; c < qp->n + qp->m; c++) {
            if (qp->column_of[c] != HM_NONE && qp->column_of[c] != leaving)
                continue;
            if (hm_is_reduced(qp) && c >= qp->n && hm_is_skipped(qp, c - qp->n))
                continue;
            hm_real terms = 0;
            hm_real rate = c < qp->n
                               ? direction[c]
                               : hm_row_dot(&qp->problem->by_row, c - qp->n, direction, &terms);
            int ahead = rate > 0 ? HM_AT_UPPER : HM_AT_LOWER;
            hm_real bound = hm_bound_at(qp, c, ahead), speed = hm_abs(rate);
            if (speed <= tolerance || hm_abs(bound) > HM_HUGE)
                continue;
            hm_real room = hm_max((hm_real)ahead * (qp->value[c] - bound), 0);
            if (!choosing) {
                max_step =
                    hm_min(max_step, (room + HM_PRIMAL_TOL / 8 / qp->problem->weight[c]) / speed);
            } else if (room / speed <= max_step && speed > steepest) {
                steepest = speed;
                found = c;
                *side = ahead;
                *step = room / speed;
            }
        }
    }
    return found;
}

/* Spreads sign * direction over the variables, into trial. Returns its largest magnitude. */
static hm_real spread(hm_qp *qp, int column, hm_real sign) {
    hm_real largest = 0;
    hm_clear(qp->trial, qp->n);
    if (column != HM_NONE && qp->active[column] < qp->n) {
        qp->trial[qp->active[column]] = sign;
        largest = 1;
    }
    for (int slot = 0; slot < qp->shape.slots; slot++) {
        qp->trial[qp->variable[slot]] = sign * qp->direction[slot];
        largest = hm_max(largest, hm_abs(qp->direction[slot]));
    }
    return largest;
}

HM_LINKAGE hm_outcome hm_primal_method(hm_qp *qp) {
    int at_minimum = 0, stalled = 0;
    for (long left = HM_MAX_STEPS(qp->n + qp->m); left > 0; left--) {
        int leaving = HM_NONE, side = HM_AT_LOWER;
        hm_real sign = -1, step = 1, largest = 0;
        if (hm_is_out_of_work(qp))
            return HM_QP_STOPPED;

        /* At the working set's minimum, choose a constraint to release. With none, x is optimal. */
        hm_refine_multipliers(qp);
        if (at_minimum || hm_null_direction(qp, 0) == 0) {
            leaving = worst_multiplier(qp, stalled > HM_PRIMAL_PATIENCE, &largest);
            if (leaving == HM_NONE)
                return HM_QP_SOLVED;
        }
        if (hm_out_of_budget(qp))
            return HM_QP_STOPPED;

        /* A curved column joins Z. A flat one is itself the direction, with no limit on the
         * step. */
        if (leaving != HM_NONE) {
            hm_real curvature = hm_column_curvature(qp, leaving, largest);
            if (curvature > 0) {
                qp->multiplier[leaving] = 0;
                hm_drop_constraint(qp, leaving, curvature);
                at_minimum = 0;
                continue;
            }
            sign = qp->multiplier[leaving] > 0 ? -1 : 1;
            step = HM_INFINITY;
        }

        /* Find the blocking constraint. A flat direction that meets none is a ray. */
        largest = spread(qp, leaving, sign);
        int c = primal_ratio_test(qp, qp->trial, leaving, HM_SAFE_PIVOT * largest, &step, &side);
        if (c == HM_NONE && leaving != HM_NONE) {
            if (hm_is_out_of_work(qp))
                return HM_QP_STOPPED;
            if (hm_prove_ray(qp, qp->trial))
                return HM_QP_UNBOUNDED;
            c = primal_ratio_test(qp, qp->trial, leaving, HM_MIN_PIVOT * largest, &step, &side);
            if (c == HM_NONE)
                return HM_QP_FAILED;
        }

        /* Take the step. */
        hm_move(qp, leaving, sign * step);
        hm_update_rows(qp);
        stalled = step * largest > HM_PRIMAL_TOL ? 0 : stalled + 1;
        at_minimum = c == HM_NONE || leaving != HM_NONE;
        if (c == HM_NONE)
            continue;

        /* The blocking constraint joins the working set, flips its bound, or replaces the
         * leaving one. */
        hm_project_constraint(qp, c);
        if (leaving == HM_NONE) {
            hm_real curvature = hm_null_direction(qp, 0);
            if (curvature == 0)
                return HM_QP_FAILED;
            hm_add_constraint(qp, c, side, 0, curvature);
        } else if (c == qp->active[leaving]) {
            qp->side[leaving] = (signed char)side;
            qp->value[c] = hm_bound_at(qp, c, side);
        } else {
            hm_swap_constraint(qp, leaving, c, side, 0);
        }
    }
    return HM_QP_FAILED;
}
