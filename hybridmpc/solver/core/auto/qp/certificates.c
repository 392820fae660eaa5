/* Certificates of a lower bound, of infeasibility, of a ray and of a feasible point. They check
 * x and the multipliers against the problem's data, so an error in the basis can only make them
 * fail. No relaxation closes a node, and no point is returned, without one. */
#include "active_set.h"

/* |Hx|_j is at most root_diagonal[j] times this, as H is semidefinite. */
static hm_real curved_size(const hm_qp *qp, const hm_real *x) {
    hm_real size = 0;
    for (int j = 0; j < qp->n; j++)
        size += hm_abs(x[j]) * qp->problem->root_diagonal[j];
    return size;
}

HM_LINKAGE hm_measured hm_cost_at(hm_qp *qp, const hm_real *x) {
    hm_measured cost = {qp->problem->constant, hm_abs(qp->problem->constant)};
    hm_charge(qp, HM_WORK(COST, qp->n) + HM_WORK(SPARSE, qp->problem->hessian.start[qp->n]));
    hm_clear(qp->gradient, qp->n);
    hm_add_rows(qp->gradient, x, &qp->problem->hessian, qp->n);
    for (int j = 0; j < qp->n; j++) {
        hm_real linear = qp->cost[j] * x[j], root = qp->problem->root_diagonal[j] * x[j];
        cost.value += linear + qp->gradient[j] * x[j] / 2;
        cost.magnitude += hm_abs(linear) + root * root;
        qp->gradient[j] += qp->cost[j];
    }
    return cost;
}

HM_LINKAGE hm_measured hm_row_at(const hm_qp *qp, int c, const hm_real *x) {
    hm_real shift = qp->shift[c - qp->n], magnitude = hm_abs(shift);
    hm_charge_row(qp, &qp->problem->by_row, c - qp->n);
    hm_real value = hm_row_dot(&qp->problem->by_row, c - qp->n, x, &magnitude) - shift;
    return (hm_measured){value, magnitude};
}

/* The magnitude of the rows' terms in entry j of the Lagrangian's gradient. */
static hm_real row_terms(const hm_qp *qp, int j, const hm_real *multiplier, int entering,
                         hm_real entering_multiplier) {
    const hm_csr *columns = &qp->problem->by_column, *rows = &qp->problem->by_row;
    hm_real sum = 0;
    hm_charge(qp, HM_WORK(GATHER, hm_entries(columns, j) + 2));
    for (int k = columns->start[j]; k < columns->start[j + 1]; k++) {
        int c = qp->n + columns->index[k], place = rows->start[columns->index[k]];
        if (c != entering && qp->column_of[c] == HM_NONE)
            continue;
        hm_charge_row(qp, rows, c - qp->n);
        while (!HM_USES_COLUMNS && rows->index[place] != j)
            place++;
        sum += hm_abs((HM_USES_COLUMNS ? columns->value[k] : rows->value[place]) *
                      (c == entering ? entering_multiplier : multiplier[qp->column_of[c]]));
    }
    return sum;
}

/* With g in qp->gradient and any row multipliers y, weak duality bounds g'(z - x) from below,
 * over all feasible z of the node, by
 *
 *     sum_i y_i (bound_i - a_i'x)  +  sum_j min over z_j of r_j (z_j - x_j),   r = g - A'y.
 *
 * A wide range of z_j magnifies any error in r_j. So where a term of the second sum is below
 * -slight and r_j is mere round-off, z_j is taken as near to x_j as its range allows. */
static hm_measured dual_bound(hm_qp *qp, const hm_real *multiplier, int entering,
                              hm_real entering_multiplier, int with_cost, hm_real slight) {
    const hm_problem *problem = qp->problem;
    const hm_real *x = qp->value;
    hm_real *residual = qp->gradient, largest = 0, curved = -1;
    hm_measured change = {0, 0};

    /* The first sum, over the active rows and then the entering one. */
    for (int column = qp->shape.nullity; column <= qp->shape.columns; column++) {
        int last = column == qp->shape.columns, c = last ? entering : qp->active[column];
        hm_real y = last ? entering_multiplier : multiplier[column];
        if (c < qp->n || y == 0)
            continue;
        hm_real bound = y > 0 ? problem->lower[c] : problem->upper[c];
        /* A multiplier of the wrong sign is left out, not charged for the other bound. */
        if (!last && qp->side[column] * y < 0)
            continue;
        hm_measured row = hm_row_at(qp, c, x);
        change.value += y * (bound - row.value);
        change.magnitude += hm_abs(y) * row.magnitude;
        largest = hm_max(largest, hm_abs(y));
        hm_charge_row(qp, &problem->by_row, c - qp->n);
        hm_add_row(residual, -y, &problem->by_row, c - qp->n);
    }

    /* The second sum, over the variables' ranges. */
    hm_charge(qp, HM_WORK(DUAL_BOUND, qp->n));
    int lenient = qp->repairs < HM_LENIENT_REPAIRS ? qp->repairs : HM_LENIENT_REPAIRS;
    hm_real leniency = (hm_real)(1 << (2 * lenient));
    for (int j = 0; j < qp->n; j++) {
        hm_real r = residual[j], term = hm_min(r * (qp->lb[j] - x[j]), r * (qp->ub[j] - x[j]));
        if (term < -slight && !hm_is_out_of_work(qp) &&
            !(HM_LARGE && qp->ub[j] - qp->lb[j] <= HM_NEAR_BOUND)) {
            hm_real excess = hm_abs(r) / leniency - HM_NEGLIGIBLE * largest;
            if (with_cost) {
                curved = curved < 0 ? curved_size(qp, x) : curved;
                excess -=
                    HM_STATIONARY * (hm_abs(qp->cost[j]) + problem->root_diagonal[j] * curved);
            }
            if (excess <= 0 || excess <= HM_STATIONARY * row_terms(qp, j, multiplier, entering,
                                                                   entering_multiplier))
                term = r * (hm_min(hm_max(x[j], qp->lb[j]), qp->ub[j]) - x[j]);
        }
        change.value += term;
        change.magnitude += hm_max(term, 0);
    }
    return change;
}

HM_LINKAGE int hm_prove_bound(hm_qp *qp, int entering, hm_real multiplier) {
    /* By convexity, cost(z) >= cost(x) + g'(z - x). */
    hm_measured cost = hm_cost_at(qp, qp->value);
    hm_real size = cost.magnitude + HM_NEGLIGIBLE, closed = HM_CLOSED_GAP * size;
    hm_measured change =
        dual_bound(qp, qp->multiplier, entering, multiplier, 1, closed / (hm_real)(qp->n + 1));
    hm_real roundoff = HM_EPSILON * (cost.magnitude + change.magnitude);
    hm_real bound = cost.value + change.value - roundoff;
    if (bound > qp->bound && bound > -HM_HUGE && bound < HM_INFINITY)
        qp->bound = bound;
#if HM_LARGE
    qp->proven = bound;
#endif

    /* The duality gap is -change.value. */
    hm_real excusable = HM_EXCUSABLE_GAP * size + HM_MIN_GAP;
    /* Far out along a flat direction, round-off swamps the cost, and any gap would look closed. */
    if (HM_USES_PRIMAL && roundoff > 1 + hm_abs(cost.value) / HM_MIN_COST_OVER_ROUNDOFF)
        return 0;
    /* A node that is to be branched on needs no exact optimum. */
    if (HM_LARGE && qp->repairs == 0 && cost.value < qp->cutoff)
        return hm_abs(change.value) <= HM_BRANCHING_GAP * size;
    if (qp->repairs < HM_REPAIRS_BEFORE_LOOSE_GAP)
        return hm_abs(change.value) <= hm_min(closed + 16 * roundoff, excusable);
    return change.value >= -excusable;
}

#if HM_LARGE
HM_LINKAGE hm_real hm_inherited_error(const hm_qp *qp) {
    hm_real error = 0;
    for (int column = qp->shape.nullity; column < qp->shape.columns; column++)
        if (qp->active[column] >= qp->n)
            error += hm_abs(qp->normal[column]) / qp->problem->weight[qp->active[column]];
    return HM_PRESOLVE_ERROR * error;
}
#endif

HM_LINKAGE int hm_prove_infeasible(hm_qp *qp, int entering, int side, hm_real roundoff) {
    /* Farkas' lemma: the multipliers are the direction in which the dual is unbounded. With g = 0,
     * g'(z - x) is zero for every z, so a positive lower bound on it means that there is no z. */
    for (int column = qp->shape.nullity; column < qp->shape.columns; column++)
        qp->coupling[column] = (hm_real)-side * qp->normal[column];
    hm_clear(qp->gradient, qp->n);
    hm_real slight = HM_PRIMAL_TOL / qp->problem->weight[entering] / (hm_real)(qp->n + 1);
    hm_measured change = dual_bound(qp, qp->coupling, entering, (hm_real)side, 0, slight);
#if HM_LARGE
    slight += hm_inherited_error(qp);
    /* A clause may use up this margin, so it leaves out what would be tolerated. */
    qp->proven = change.value - HM_ROUNDOFF * change.magnitude - slight -
                 HM_INFEASIBILITY_TOL / qp->problem->weight[entering];
#endif
    if (change.value > HM_ROUNDOFF * change.magnitude + slight)
        return 1;
    /* Large multipliers can bury a large violation in the round-off of single precision. The node
     * is then infeasible for data within rounding of these, and a repair seldom proves more. That
     * is enough if there is a point elsewhere. To call the whole problem infeasible takes clean
     * proofs, so the search then starts again, and insists on them. */
    if (HM_UNPROVABLE == 1 || !(change.value > HM_UNPROVABLE * (roundoff + slight)))
        return 0;
    if (qp->proofs == HM_INSIST && qp->cutoff == HM_INFINITY)
        return 0;
    qp->proofs = HM_SOME_DOUBTFUL;
    return 1;
}

/* The direction must lower the linear cost, and approach no finite bound. The caller has found
 * it flat. */
HM_LINKAGE int hm_prove_ray(hm_qp *qp, const hm_real *direction) {
    const hm_problem *problem = qp->problem;
    hm_real slope = 0, size = 0, largest = 0;
    hm_charge_pass(qp);
    for (int j = 0; j < qp->n; j++)
        largest = hm_max(largest, hm_abs(direction[j]));
    for (int c = 0; c < qp->n + qp->m; c++) {
        hm_real terms = 0;
        hm_real rate =
            c < qp->n ? direction[c] : hm_row_dot(&problem->by_row, c - qp->n, direction, &terms);
        hm_real ahead = rate > 0 ? problem->upper[c] : problem->lower[c];
        if (hm_abs(ahead) < HM_HUGE &&
            hm_abs(rate) > HM_STATIONARY * terms + HM_FLAT_COMPONENT * largest)
            return 0;
        /* A variable that counts as still before its bound cannot lower the cost either. */
        if (c < qp->n && hm_abs(ahead) >= HM_HUGE) {
            slope += qp->cost[c] * rate;
            size += hm_abs(qp->cost[c] * rate);
        }
    }
    return slope < -HM_SAFE_PIVOT * size;
}

HM_LINKAGE int hm_prove_feasible(const hm_qp *qp, const hm_real *x) {
    const hm_problem *problem = qp->problem;
    for (int c = qp->n; c < qp->n + qp->m; c++) {
        hm_measured row = hm_row_at(qp, c, x);
        hm_real violation = hm_max(problem->lower[c] - row.value, row.value - problem->upper[c]);
        hm_real roundoff = (1 + HM_UNPROVABLE) * HM_ROUNDOFF * row.magnitude;
        if (!((violation - roundoff) * problem->weight[c] <= HM_SOLUTION_TOL))
            return 0;
    }
    return 1;
}
