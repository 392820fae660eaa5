/* The dual active-set method of Goldfarb and Idnani (1983), extended to a semidefinite H.
 *
 * x is always the minimum on the working set, and the multipliers have the right signs, so the
 * cost at x is a lower bound that only rises. The method takes the most violated constraint,
 * with row a, and raises its multiplier by t. With (z, r) = J'a, and at a lower bound,
 *
 *     x += t Zz,   the other multipliers -= t r,   the violation -= t z'z.
 *
 * A full step removes the violation, and the constraint joins the working set. A partial step
 * ends where another multiplier reaches zero, and that constraint leaves. If neither limits t,
 * the dual is unbounded and the node is infeasible.
 *
 * The extension is for a leaving constraint whose column is flat, and so cannot join Z. x moves
 * along it at no cost, as in the dual simplex method. */
#include "active_set.h"

#if !HM_LARGE
static hm_real weighted_violation(const hm_qp *qp, int c) {
    const hm_problem *problem = qp->problem;
    return problem->weight[c] *
           hm_max(problem->lower[c] - qp->value[c], qp->value[c] - problem->upper[c]);
}

/* The variable that is not active with the largest weighted violation above `worst`, or else
 * `found`. A fixed one must be at its value. */
static inline int price_variables(const hm_qp *qp, int found, hm_real worst) {
    const hm_problem *problem = qp->problem;
    for (int slot = 0; slot < qp->shape.slots; slot++) {
        int j = qp->variable[slot];
        hm_real violation = weighted_violation(qp, j);
        if (hm_is_fixed(qp, j))
            violation = problem->weight[j] * hm_abs(qp->value[j] - qp->lb[j]);
        found = violation > worst ? j : found;
        worst = hm_max(violation, worst);
    }
    return found;
}

/* Pricing: the constraint with the largest weighted violation above HM_PRIMAL_TOL, or HM_NONE. */
static int hm_price(hm_qp *qp) {
    const hm_problem *problem = qp->problem;
    enum { BLOCK = 4 * HM_LANES };
    hm_real worst = HM_PRIMAL_TOL;
    int found = HM_NONE, block = HM_NONE, c = qp->n, end = qp->n + qp->m;

    /* Row by row, updating the rows' values is the largest part of an iteration. So the variables
     * come first, and the rows wait until none of those is violated. */
    if (!HM_USES_COLUMNS) {
        if ((found = price_variables(qp, found, worst)) != HM_NONE)
            return found;
        hm_update_rows(qp);
    }
    hm_charge(qp, HM_WORK(PRICE, qp->m));

    /* The rows in whole blocks: find the worst block, and then the row within it. */
    for (; HM_LANES > 1 && c + BLOCK <= end; c += BLOCK) {
        hm_pack maxima = hm_splat(0);
        for (int i = c; i < c + BLOCK; i += HM_LANES) {
            hm_pack level = hm_load(qp->value + i);
            hm_pack excess = hm_pack_max(hm_load(problem->lower + i) - level,
                                         level - hm_load(problem->upper + i));
            maxima = hm_pack_max(maxima, excess * hm_load(problem->weight + i));
        }
        hm_real largest = hm_largest(maxima);
        block = largest > worst ? c : block;
        worst = hm_max(largest, worst);
    }
    if (block != HM_NONE)
        for (found = block; found < block + BLOCK - 1 && weighted_violation(qp, found) < worst;)
            found++;

    /* The remaining rows. */
    const hm_real *value = qp->value, *lower = problem->lower, *upper = problem->upper;
    for (int i = c - qp->n; c < end; c++, i++) {
        if (hm_is_skipped(qp, i) || (value[c] >= lower[c] && value[c] <= upper[c]))
            continue;
        hm_real violation = weighted_violation(qp, c);
        found = violation > worst ? c : found;
        worst = hm_max(violation, worst);
    }

    return HM_USES_COLUMNS ? price_variables(qp, found, worst) : found;
}
#endif

/* The column whose multiplier first reaches zero as the entering one grows, and the step to
 * there. It is the two-pass ratio test of Harris (1973). */
static int dual_ratio_test(hm_qp *qp, int side, hm_real tolerance, hm_real *step) {
    int count = 0, found = HM_NONE;
    /* Gather the multipliers that move towards the wrong sign, with their rates. */
#if HM_LARGE
    int listed = hm_list_nonzeros(qp->listed, qp->normal, qp->shape.nullity, qp->shape.columns);
    for (int k = 0; k < listed; k++) {
        int column = qp->listed[k];
#else
    for (int column = qp->shape.nullity; column < qp->shape.columns; column++) {
#endif
        hm_real slope = qp->normal[column];
        qp->factor[count] = qp->side[column] == HM_TEMPORARY
                                ? hm_abs(slope)
                                : (hm_real)(side * qp->side[column]) * slope;
        qp->picked[count] = (hm_index)column;
        count += qp->factor[count] > tolerance;
    }

    /* First pass: the longest step that takes none of them past zero by more than the noise. */
    hm_real max_step = HM_INFINITY, largest = 0;
    for (int k = 0; k < count; k++) {
        hm_real room = hm_max(-hm_sign_error(qp, qp->picked[k]), 0);
        max_step = hm_min(max_step, (room + qp->dual_noise) / qp->factor[k]);
    }

    /* Second pass: of those that reach zero within that step, the one with the largest pivot. */
    *step = HM_INFINITY;
    for (int k = 0; k < count; k++) {
        hm_real room = hm_max(-hm_sign_error(qp, qp->picked[k]), 0);
        if (room <= max_step * qp->factor[k] * (1 + HM_ROUNDOFF) && qp->factor[k] > largest) {
            largest = qp->factor[k];
            found = qp->picked[k];
            *step = room / largest;
        }
    }
    return found;
}

/* A bound flip. Where the entering constraint needs more than a flat variable's whole range, the
 * variable goes to its other bound and stays active. Returns the distance that it went, or zero. */
static hm_real flip(hm_qp *qp, int column, hm_real needed) {
    int j = qp->active[column], side = needed > 0 ? HM_AT_UPPER : HM_AT_LOWER;
    if (j >= qp->n)
        return 0;
    hm_real bound = hm_bound_at(qp, j, side), distance = bound - qp->value[j];
    if (hm_abs(distance) >= hm_abs(needed) || distance == 0)
        return 0;
    hm_move(qp, column, distance);
    qp->value[j] = bound;
    qp->side[column] = (signed char)side;
    return distance;
}

/* Brings c to its bound on that side. Once the dual value reaches *target, a proof that the node
 * is cut off is tried, and then no more in this run of the method. */
static hm_outcome enforce(hm_qp *qp, int c, int side, hm_real *target) {
    hm_shape *shape = &qp->shape;
    hm_real sign = (hm_real)side, bound = hm_bound_at(qp, c, side);
    hm_real violation = sign * (bound - qp->value[c]), multiplier = 0, tolerance = HM_SAFE_PIVOT;
    hm_project_constraint(qp, c);
#if HM_LARGE
    hm_note_entering(qp, c, violation);
    tolerance = qp->repairs ? tolerance : HM_LARGE_PIVOT;
#endif
    for (;;) {
        /* The step length: the shorter of the full and the partial step. */
        hm_real curvature = hm_null_direction(qp, tolerance), partial;
        hm_real full = curvature > 0 ? violation / curvature : HM_INFINITY;
        int leaving = dual_ratio_test(qp, side, tolerance, &partial);
        hm_real step = hm_min(full, partial);

        /* Nothing limits it. Tolerate a tiny violation, or prove infeasibility, or, after a
         * repair, try again with smaller pivots. */
        if (!(step < HM_INFINITY)) {
            hm_real roundoff = c < qp->n ? 0 : HM_ROUNDOFF * hm_row_at(qp, c, qp->value).magnitude;
#if HM_LARGE
            roundoff += hm_inherited_error(qp);
#endif
            if ((violation - roundoff) * qp->problem->weight[c] <= HM_INFEASIBILITY_TOL)
                break;
            if (!hm_is_reduced(qp) && hm_prove_infeasible(qp, c, side, roundoff))
                return HM_QP_INFEASIBLE;
            if (HM_UNPROVABLE > 1 && violation <= HM_UNPROVABLE * roundoff)
                break;
            if (tolerance == HM_MIN_PIVOT || qp->repairs == 0)
                return HM_QP_FAILED;
            tolerance = HM_MIN_PIVOT;
            continue;
        }
        if (hm_out_of_budget(qp))
            return HM_QP_STOPPED;

        /* Take the step, in the multipliers and in x. */
        int first = hm_round_down(shape->nullity);
        hm_add_scaled(qp->multiplier + first, -sign * step, qp->normal + first,
                      hm_round_up(shape->columns) - first);
        multiplier += sign * step;
        shape->dual_value += step * (violation - step * curvature / 2);
        if (curvature > 0)
            hm_move(qp, HM_NONE, sign * step);
        violation -= step * curvature;

        /* Stop early if the node cannot beat the incumbent. */
        if (shape->dual_value >= *target && !hm_is_reduced(qp)) {
            hm_prove_bound(qp, c, multiplier);
            if (qp->bound >= qp->cutoff)
                return HM_QP_CUT_OFF;
            *target = HM_INFINITY;
        }

        /* After a full step, c joins the working set. */
        if (full <= partial) {
            hm_add_constraint(qp, c, side, multiplier, curvature);
            break;
        }

        /* After a partial step, the blocking constraint leaves, unless its pivot is round-off. */
        qp->multiplier[leaving] = 0;
        hm_real largest = hm_column_direction(qp, leaving), slope = sign * qp->normal[leaving];
        if (hm_abs(slope) <= HM_MIN_PIVOT * largest) {
            qp->normal[leaving] = 0;
            continue;
        }
        curvature = hm_column_curvature(qp, leaving, largest);
        if (curvature > 0) {
            hm_drop_constraint(qp, leaving, curvature);
            continue;
        }

        /* Its column is flat: flip its bound, or follow it until c holds, and swap the two. */
        hm_real flipped = flip(qp, leaving, violation / slope);
        if (flipped != 0) {
            violation -= flipped * slope;
            continue;
        }
        hm_move(qp, leaving, violation / slope);
        hm_swap_constraint(qp, leaving, c, side, multiplier);
        break;
    }
    if (!HM_USES_COLUMNS && qp->column_of[c] != HM_NONE)
        return HM_QP_SOLVED;
    hm_update_rows(qp);
    qp->value[c] = bound;
    return HM_QP_SOLVED;
}

/* Against cycling: moves the multipliers off zero. That changes the cost slightly, until the
 * next refinement. */
static void perturb(hm_qp *qp) {
    for (int column = qp->shape.nullity; column < qp->shape.columns; column++)
        if (qp->side[column] != HM_TEMPORARY)
            qp->multiplier[column] += (hm_real)qp->side[column] * hm_jitter(qp, column) *
                                      qp->dual_noise * HM_PERTURBATION;
}

HM_LINKAGE hm_outcome hm_dual_method(hm_qp *qp) {
    hm_real target = qp->cutoff, record = qp->shape.dual_value;
    int patience = HM_DUAL_PATIENCE + qp->shape.columns, stalled = 0;
    for (long left = HM_MAX_STEPS(qp->n + qp->m); left > 0; left--) {
        if (hm_is_reduced(qp) && qp->shape.dual_value >= target)
            return HM_QP_CUT_OFF;

        /* Choose the entering constraint. With none, x is optimal. */
        hm_charge(qp, HM_WORK(PASS, 1) + HM_WORK(PRICE, 4 * qp->shape.slots));
        if (hm_is_out_of_work(qp))
            return HM_QP_STOPPED;
        int c = hm_price(qp);
        if (c == HM_NONE)
            return HM_QP_SOLVED;
        int side = qp->value[c] < hm_bound_at(qp, c, HM_AT_LOWER) ? HM_AT_LOWER : HM_AT_UPPER;
        hm_real bound = hm_bound_at(qp, c, side), violation = hm_abs(qp->value[c] - bound);

        /* Pass over a violation that is only round-off. The certificates recompute the row. */
        int slight = violation < HM_SAFE_PIVOT * (1 + hm_abs(bound)) * HM_SLIGHT;
        if (qp->column_of[c] != HM_NONE ||
            (slight && c >= qp->n &&
             violation <= HM_ROUNDOFF * hm_row_at(qp, c, qp->value).magnitude)) {
            qp->value[c] = bound;
            continue;
        }

        /* Enforce it, and watch for a dual value that has stopped rising. */
        hm_outcome outcome = enforce(qp, c, side, &target);
        if (outcome != HM_QP_SOLVED)
            return outcome;
        if (qp->shape.dual_value > record + HM_ROUNDOFF * hm_abs(record)) {
            record = qp->shape.dual_value;
            stalled = 0;
        } else if (HM_USES_PERTURBATION && ++stalled % patience == 0) {
            perturb(qp);
        }
    }
    return HM_QP_FAILED;
}
