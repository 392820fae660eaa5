/* Starts, refinement and refactorization: all that hands the dual method a dual feasible working
 * set, one whose multipliers have the right signs. */
#include "active_set.h"

/* One step of iterative refinement: multiplier += Y'(g - A_W' multiplier). */
HM_LINKAGE void hm_refine_multipliers(hm_qp *qp) {
    const hm_shape *shape = &qp->shape;
    hm_real largest = 0;
    hm_charge(qp, HM_WORK(COLUMN, qp->n));
    qp->shape.dual_value = hm_cost_at(qp, qp->value).value;
    for (int j = 0; j < qp->n; j++)
        if (!hm_is_fixed(qp, j))
            largest = hm_max(largest, hm_abs(qp->gradient[j]) + hm_abs(qp->cost[j]));
    qp->dual_noise = HM_NEGLIGIBLE * (largest + HM_PRIMAL_TOL);

    /* Projecting the residual, not the gradient, keeps errors in the basis out of the result. */
    for (int column = shape->nullity; column < shape->columns; column++) {
        int c = qp->active[column];
        if (c < qp->n) {
            qp->gradient[c] -= qp->multiplier[column];
            continue;
        }
        hm_charge_row(qp, &qp->problem->by_row, c - qp->n);
        hm_add_row(qp->gradient, -qp->multiplier[column], &qp->problem->by_row, c - qp->n);
    }
    hm_project(qp, qp->gradient, qp->normal);
    for (int column = shape->nullity; column < shape->columns; column++)
        qp->multiplier[column] += qp->normal[column];
}

HM_LINKAGE void hm_recompute_rows(hm_qp *qp) {
    /* This also pays for the start that it is part of. */
    hm_charge(qp, HM_WORK(SETUP, 1) + HM_WORK(START, qp->n + qp->m));
    for (int i = 0; i < qp->m; i++)
        qp->value[qp->n + i] = -qp->shift[i];
    for (int i = 0; !HM_USES_COLUMNS && qp->repairs > 0 && i < qp->m; i++)
        qp->row_state[i] = HM_ROW_STALE; /* no longer skipped */
    for (int j = 0; j < qp->n; j++)
        qp->moved[j] = qp->value[j];
    hm_update_rows(qp);
}

/* x += Y (bounds - A_W x). Active variables are on their bounds exactly. */
HM_LINKAGE void hm_refine(hm_qp *qp) {
    const hm_shape *shape = &qp->shape;
    int length = hm_round_up(shape->columns);
    hm_apply_pivots(qp);
    hm_charge_basis(qp, shape->slots + 4, length);
    hm_clear(qp->coupling, length);
    for (int column = shape->nullity; column < shape->columns; column++) {
        int c = qp->active[column];
        if (c >= qp->n)
            qp->coupling[column] =
                hm_bound_at(qp, c, qp->side[column]) - hm_row_at(qp, c, qp->value).value;
    }
    for (int slot = 0; slot < shape->slots; slot++)
        qp->value[qp->variable[slot]] += hm_dot(hm_basis_row(qp, slot), qp->coupling, length);
    hm_recompute_rows(qp);
    hm_refine_multipliers(qp);
}

/* For a flat column whose multiplier has the wrong sign: the cost is linear along it, so its
 * constraint goes to the bound at which that sign is right. With no such bound near, the
 * multiplier is taken as zero. That changes the cost, and the primal method finishes the node. */
static void follow_slope(hm_qp *qp, int column) {
    int c = qp->active[column], side = qp->multiplier[column] > 0 ? HM_AT_LOWER : HM_AT_UPPER;
    hm_real bound = hm_bound_at(qp, c, side);
    hm_real distance = bound - (c < qp->n ? qp->value[c] : hm_bound_at(qp, c, qp->side[column]));
    if (hm_abs(distance) > HM_NEAR_BOUND) {
        qp->multiplier[column] = 0;
        if (HM_USES_PRIMAL && hm_is_reduced(qp)) /* No certificate will notice the change. */
            qp->shape.dual_value = -HM_INFINITY;
        return;
    }
    hm_move(qp, column, distance);
    if (c < qp->n)
        qp->value[c] = bound;
    qp->side[column] = (signed char)side;
    qp->shape.dual_value += qp->multiplier[column] * distance;
}

HM_LINKAGE void hm_restore_signs(hm_qp *qp) {
    /* The Newton step in the null space: x -= ZZ'g. */
    hm_real descent = hm_null_direction(qp, 0);
    if (descent > 0) {
        hm_move(qp, HM_NONE, -1);
        qp->shape.dual_value -= descent / 2;
    }

    /* Treat the wrong signs, temporary bounds first and then the worst. No constraint is added,
     * and a flat step changes no other multiplier, so this ends. */
    for (;;) {
        int found = HM_NONE;
        hm_real worst = qp->dual_noise;
        for (int column = qp->shape.nullity; column < qp->shape.columns; column++) {
            hm_real error = hm_sign_error(qp, column);
            if (error > qp->dual_noise && qp->side[column] == HM_TEMPORARY) {
                found = column;
                break;
            }
            found = error > worst ? column : found;
            worst = hm_max(error, worst);
        }
        if (found == HM_NONE || hm_out_of_budget(qp))
            break;
        hm_real curvature = hm_column_curvature(qp, found, hm_column_direction(qp, found));
        if (curvature > 0)
            hm_drop_constraint(qp, found, curvature);
        else
            follow_slope(qp, found);
    }
    if (HM_USES_COLUMNS)
        hm_update_rows(qp);
}

HM_LINKAGE void hm_activate_variables(hm_qp *qp) {
    const hm_problem *problem = qp->problem;
    int columns = 0;
    hm_index *column_of = qp->column_of;
    for (int c = qp->n + qp->m - 1; c >= 0; c--)
        column_of[c] = HM_NONE;
    for (int j = 0; j < qp->n; j++) {
        qp->slot_of[j] = HM_NONE;
        if (hm_is_fixed(qp, j)) {
            qp->value[j] = qp->lb[j];
            continue;
        }
        hm_real x = hm_min(hm_max(qp->value[j], problem->lower[j]), problem->upper[j]);
        qp->value[j] = x;
        qp->side[columns] = x == problem->lower[j]   ? HM_AT_LOWER
                            : x == problem->upper[j] ? HM_AT_UPPER
                                                     : HM_TEMPORARY;
        qp->active[columns] = (hm_index)j;
        qp->column_of[j] = (hm_index)columns++;
    }
#if HM_LARGE
    /* The stride stays, as the journal has rows of it. */
    qp->shape = (hm_shape){0, columns, 0, qp->shape.stride, 0};
    qp->deferred.first = qp->deferred.end = qp->deferred.kept;
    for (int column = 0; column < qp->shape.stride; column++)
        qp->live[column] = column < columns;
    for (int c = 0; c < qp->n + qp->m; c++)
        qp->edge[c] = 1;
#else
    qp->shape = (hm_shape){0, columns, 0, hm_round_up(columns), 0};
#endif
    if (HM_USES_SNAPSHOTS && columns * qp->shape.stride > qp->basis_used)
        qp->basis_used = columns * qp->shape.stride;
    hm_clear(qp->multiplier, qp->shape.stride);
}

HM_LINKAGE void hm_start_cold(hm_qp *qp) {
    hm_clear(qp->value, qp->n);
    hm_activate_variables(qp);
    hm_recompute_rows(qp);
    hm_refine_multipliers(qp);
    hm_restore_signs(qp);
}

/* A newly fixed variable that is active moves to its value along its column, which then leaves
 * the basis. The multipliers go stale only if that column is curved. One that is not active is
 * left to the dual method, as a violated constraint. */
HM_LINKAGE void hm_start_warm(hm_qp *qp) {
    int stale = 0;
    for (int column = qp->shape.columns - 1; column >= qp->shape.nullity; column--) {
        int j = qp->active[column];
        if (HM_LARGE ? j >= qp->n : !hm_is_fixed(qp, j))
            continue;
        /* With general integers, a bound can also move and leave its variable free. */
        hm_real target = HM_LARGE ? hm_min(hm_max(qp->value[j], qp->lb[j]), qp->ub[j]) : qp->lb[j];
        if (qp->value[j] != target) {
            hm_real distance = target - qp->value[j];
            stale |= qp->problem->root_diagonal[j] != 0;
            hm_column_direction(qp, column);
            for (int slot = 0; slot < qp->shape.slots; slot++)
                stale |= qp->direction[slot] * qp->problem->root_diagonal[qp->variable[slot]] != 0;
            hm_move(qp, column, distance);
            qp->value[j] = target;
            qp->shape.dual_value += qp->multiplier[column] * distance;
        }
        if (!HM_LARGE || hm_is_fixed(qp, j))
            hm_remove_column(qp, column);
    }
    if (!HM_USES_COLUMNS)
        hm_recompute_rows(qp);
    if (stale || hm_has_ray(qp)) {
        hm_refine_multipliers(qp);
        hm_restore_signs(qp);
    } else if (HM_USES_COLUMNS) {
        hm_update_rows(qp);
    }
}

HM_LINKAGE int hm_pivot_row_in(hm_qp *qp, int c, int side, hm_real bound_weight) {
    int pivot = HM_NONE;
    hm_real best = HM_SAFE_PIVOT * HM_SAFE_PIVOT;
    hm_project_constraint(qp, c);
    for (int column = 0; column < qp->shape.columns; column++) {
        hm_real size = hm_abs(qp->normal[column]);
        hm_real score = qp->side[column] == HM_TEMPORARY ? size : size * bound_weight;
        if (qp->active[column] < qp->n && size > HM_SAFE_PIVOT && score > best) {
            best = score;
            pivot = column;
        }
    }
    if (pivot != HM_NONE) {
        hm_column_direction(qp, pivot);
        hm_swap_constraint(qp, pivot, c, side, 0);
    }
    return pivot;
}

HM_LINKAGE void hm_refactor(hm_qp *qp) {
    if (!HM_USES_REFACTOR) {
        hm_start_cold(qp);
        return;
    }
    /* Note the active rows' sides, in place of the rows' values, which are recomputed below. */
    hm_real *mark = qp->value + qp->n;
    for (int i = 0; i < qp->m; i++) {
        int column = qp->column_of[qp->n + i];
        mark[i] = column == HM_NONE ? 0 : qp->side[column] == HM_AT_UPPER ? -1 : 1;
    }

    /* Start again from J = I at a finite x, and pivot those rows back in. */
    for (int j = 0; j < qp->n; j++)
        if (!(hm_abs(qp->value[j]) < HM_HUGE))
            qp->value[j] = 0;
    hm_activate_variables(qp);
    for (int i = 0; i < qp->m && !hm_is_out_of_work(qp); i++)
        if (mark[i] != 0 && !hm_out_of_budget(qp))
            hm_pivot_row_in(qp, qp->n + i, (int)mark[i], HM_KEEP_BOUND);

    /* Dropping the bounds that are not needed rebuilds Z. The second pass refines the result. */
    for (int pass = 0; pass < 2 && !hm_is_out_of_work(qp); pass++) {
        hm_refine(qp);
        hm_restore_signs(qp);
    }
}
