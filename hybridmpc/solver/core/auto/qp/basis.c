/* Products with the conjugate basis J = [Z Y], and its updates as the working set changes. Each
 * update has rank one or two, and restores the four identities in active_set.h. */
#include "active_set.h"

HM_LINKAGE void hm_project(hm_qp *qp, const hm_real *vector, hm_real *to) {
    const hm_shape *shape = &qp->shape;
    int count = 0;
    hm_apply_pivots(qp);
    for (int slot = 0; slot < shape->slots; slot++) {
        hm_real entry = vector[qp->variable[slot]];
        qp->factor[count] = entry;
        qp->picked[count] = HM_LARGE ? qp->variable[slot] : (hm_index)slot;
        count += entry != 0;
    }
    hm_charge_basis(qp, count + 4, shape->columns);
    hm_combine_rows(to, hm_round_up(shape->columns), qp->basis, shape->stride, qp->factor,
                    qp->picked, count);
    /* The rows of J that are not stored are unit vectors. */
    for (int column = shape->nullity; column < shape->columns; column++)
        if (qp->active[column] < qp->n)
            to[column] += vector[qp->active[column]];
}

#if !HM_LARGE
HM_LINKAGE void hm_project_constraint(hm_qp *qp, int c) {
    const hm_csr *rows = &qp->problem->by_row;
    const hm_real one = 1, *value = &one;
    const hm_index variable = (hm_index)c, *index = &variable;
    int entries = 1, count = 0;
    if (c >= qp->n) {
        int start = rows->start[c - qp->n];
        entries = rows->start[c - qp->n + 1] - start;
        value = rows->value + start;
        index = rows->index + start;
    }
    for (int k = 0; k < entries; k++) {
        qp->factor[count] = value[k];
        qp->picked[count] = qp->slot_of[index[k]];
        count += (qp->picked[count] != HM_NONE) & (value[k] != 0);
    }
    hm_charge(qp, HM_WORK(GATHER, entries));
    hm_charge_basis(qp, count + 1, qp->shape.columns);
    hm_combine_rows(qp->normal, hm_round_up(qp->shape.columns), qp->basis, qp->shape.stride,
                    qp->factor, qp->picked, count);
    for (int k = 0; k < entries; k++)
        if (qp->column_of[index[k]] != HM_NONE)
            qp->normal[qp->column_of[index[k]]] += value[k];
}
#endif

/* coupling = factor * vector in columns from to end - 1, and zero in the rest of their packs, so
 * that vector instructions leave the neighbouring columns as they are. */
static void load_coupling(hm_qp *qp, const hm_real *vector, hm_real factor, int from, int end) {
#if HM_LARGE
    for (int i = hm_round_down(from); i < end; i += HM_LANES)
        hm_store(qp->coupling + i, hm_splat(factor) * hm_load(vector + i) * hm_load(qp->live + i));
    hm_clear(qp->coupling + hm_round_down(from), from - hm_round_down(from));
    hm_clear(qp->coupling + end, hm_round_up(end) - end);
    return;
#endif
    for (int column = hm_round_down(from); column < hm_round_up(end); column++)
        qp->coupling[column] = column >= from && column < end ? factor * vector[column] : 0;
}

/* J -= rest coupling', in the packs of those columns. */
static void subtract_outer(hm_qp *qp, const hm_real *left, int from, int end) {
    int first = hm_round_down(from), length = hm_round_up(end) - first;
#if HM_LARGE
    /* Only the packs that hold a nonzero, in the rows that have one. */
    const hm_real *right = qp->coupling;
    hm_index *packs = qp->picked;
    int count = 0, rows = hm_list_nonzeros(qp->listed, left, 0, qp->shape.slots);
    for (int i = first; from < end && i < end; i += HM_LANES) {
        packs[count] = i;
        count += hm_greater(hm_pack_abs(hm_load(right + i)), hm_splat(0)) != 0;
    }
    for (int r = 0; count > 0 && r < rows; r++) {
        hm_real *row = hm_writable_row(qp, qp->listed[r]);
        hm_pack factor = hm_splat(left[qp->listed[r]]);
        for (int k = 0; k < count; k++) {
            int i = packs[k];
            hm_store(row + i, hm_load(row + i) - factor * hm_load(right + i));
        }
    }
    return;
#endif
    for (int slot = 0; from < end && slot < qp->shape.slots; slot++)
        if (left[slot] != 0) {
            hm_charge_basis(qp, 1, length);
            hm_add_scaled(hm_basis_row(qp, slot) + first, -left[slot], qp->coupling + first,
                          length);
        }
}

static void set_entry(hm_qp *qp, int slot, int column, hm_real entry) {
    if (!HM_LARGE || hm_basis_row(qp, slot)[column] != entry)
        hm_writable_row(qp, slot)[column] = entry;
}

/* That column of J = factor * direction. */
static void set_column(hm_qp *qp, int column, hm_real factor) {
    for (int slot = 0; slot < qp->shape.slots; slot++)
        set_entry(qp, slot, column, factor * qp->direction[slot]);
}

static void copy_column(hm_qp *qp, int from, int to) {
    for (int slot = 0; slot < qp->shape.slots; slot++)
        set_entry(qp, slot, to, hm_basis_row(qp, slot)[from]);
}

/* Moves a column of Y, with all that is kept of its constraint. */
static void move_column(hm_qp *qp, int from, int to) {
    if (from == to)
        return;
    copy_column(qp, from, to);
    qp->active[to] = qp->active[from];
    qp->side[to] = qp->side[from];
    qp->multiplier[to] = qp->multiplier[from];
    qp->column_of[qp->active[to]] = (hm_index)to;
#if HM_LARGE
    qp->live[to] = qp->live[from];
    qp->live[from] = 1;
#endif
}

HM_LINKAGE hm_real hm_null_direction(hm_qp *qp, hm_real tolerance) {
    int length = hm_round_up(qp->shape.nullity);
    load_coupling(qp, qp->normal, 1, 0, qp->shape.nullity);
    hm_real curvature = hm_dot(qp->coupling, qp->coupling, length), largest = 0;
    if (curvature == 0)
        return 0;
    hm_apply_pivots(qp);
    hm_charge_basis(qp, qp->shape.slots, length);
    for (int slot = 0; slot < qp->shape.slots; slot++) {
        qp->direction[slot] = hm_dot(hm_basis_row(qp, slot), qp->coupling, length);
        largest = hm_max(largest, hm_abs(qp->direction[slot]));
    }
    return curvature > tolerance * largest ? curvature : 0;
}

#if !HM_LARGE
HM_LINKAGE hm_real hm_column_direction(hm_qp *qp, int column) {
    hm_real largest = qp->active[column] < qp->n ? 1 : 0;
    for (int slot = 0; slot < qp->shape.slots; slot++) {
        qp->direction[slot] = hm_basis_row(qp, slot)[column];
        largest = hm_max(largest, hm_abs(qp->direction[slot]));
    }
    return largest;
}
#endif

HM_LINKAGE hm_real hm_column_curvature(hm_qp *qp, int column, hm_real largest) {
    const hm_problem *problem = qp->problem;
    if (HM_LARGE && problem->hessian.start[qp->n] == 0)
        return 0;
    int own = qp->active[column], count = 0;
    hm_real components = 0, curved = 0, curvature = 0;
    /* Gather the entries of y that H reads. Slot -1 stands for an active variable's own 1. */
    for (int slot = own < qp->n ? -1 : 0; slot < qp->shape.slots; slot++) {
        int j = slot < 0 ? own : qp->variable[slot];
        hm_real entry = slot < 0 ? 1 : qp->direction[slot],
                root = entry * problem->root_diagonal[j];
        if (root == 0)
            continue;
        components += root * root;
        curved = hm_max(curved, hm_abs(entry));
        qp->factor[count] = entry;
        qp->picked[count++] = (hm_index)j;
    }
    if (curved <= HM_FLAT_COMPONENT * largest)
        return 0;
    hm_clear(qp->gradient, qp->n);
    for (int k = 0; k < count; k++) {
        hm_charge_row(qp, &problem->hessian, qp->picked[k]);
        hm_add_row(qp->gradient, qp->factor[k], &problem->hessian, qp->picked[k]);
    }
    for (int k = 0; k < count; k++)
        curvature += qp->factor[k] * qp->gradient[qp->picked[k]];
    return curvature > HM_FLAT_CURVATURE * components ? curvature : 0;
}

static void move_variable(hm_qp *qp, int j, hm_real change) {
    qp->value[j] += change;
    qp->moved[j] += change;
}

HM_LINKAGE void hm_move(hm_qp *qp, int column, hm_real step) {
#if HM_LARGE
    for (int k = hm_list_nonzeros(qp->listed, qp->direction, 0, qp->shape.slots) - 1; k >= 0; k--)
        move_variable(qp, qp->variable[qp->listed[k]], step * qp->direction[qp->listed[k]]);
#else
    for (int slot = 0; slot < qp->shape.slots; slot++)
        move_variable(qp, qp->variable[slot], step * qp->direction[slot]);
#endif
    if (column != HM_NONE && qp->active[column] < qp->n)
        move_variable(qp, qp->active[column], step);
}

HM_LINKAGE void hm_update_rows(hm_qp *qp) {
    const hm_csr *rows = &qp->problem->by_row;
#if HM_LARGE
    for (int k = hm_list_nonzeros(qp->listed, qp->moved, 0, qp->n) - 1; k >= 0; k--) {
        int j = qp->listed[k];
        hm_add_row(qp->value + qp->n, qp->moved[j], &qp->problem->by_column, j);
        qp->moved[j] = 0;
    }
    return;
#endif
    /* A x += A moved: by columns where A' is stored, as few variables move, and else by rows. */
    if (HM_USES_COLUMNS)
        hm_add_rows(qp->value + qp->n, qp->moved, &qp->problem->by_column, qp->m ? qp->n : 0);
    const hm_real *moved = qp->moved, *values = rows->value;
    const hm_index *indices = rows->index;
    const hm_offset *start = rows->start;
    hm_real *row_value = qp->value + qp->n;
    long entries = 0;
    for (int i = qp->m - 1; !HM_USES_COLUMNS && i >= 0; i--) {
        if (hm_is_skipped(qp, i))
            continue;
        int count = start[i + 1] - start[i];
        const hm_index *index = indices + start[i];
        const hm_real *value = values + start[i];
        hm_real sum = row_value[i];
        entries += count + 2; /* A row's own overhead is that of two. */
        if (count)
            do
                sum += *value++ * moved[*index++];
            while (--count);
        row_value[i] = sum;
    }
    hm_charge(qp, HM_WORK(SCAN, 2 * (qp->n + qp->m)) + HM_WORK(UPDATE, entries));
    hm_clear(qp->moved, qp->n);
}

HM_LINKAGE void hm_remove_column(hm_qp *qp, int column) {
#if HM_LARGE
    /* Moving another column into its place would cost more than leaving it unused. */
    qp->live[column] = qp->multiplier[column] = 0;
    qp->side[column] = HM_AT_BOTH;
    return;
#endif
    int last = --qp->shape.columns;
    hm_charge(qp, HM_WORK(SLOT, qp->shape.slots + 1));
    qp->column_of[qp->active[column]] = HM_NONE;
    move_column(qp, last, column);
    for (int slot = 0; slot < qp->shape.slots; slot++)
        hm_basis_row(qp, slot)[last] = 0;
}

/* Puts c into the working set, at that column. A variable gives up its slot, as its row of J is
 * now a unit vector. */
static void activate(hm_qp *qp, int column, int c, int side, hm_real multiplier) {
    int both = qp->problem->lower[c] == qp->problem->upper[c];
    qp->active[column] = (hm_index)c;
    qp->column_of[c] = (hm_index)column;
    qp->side[column] = (signed char)(both ? HM_AT_BOTH : side);
    qp->multiplier[column] = multiplier;
    if (c >= qp->n)
        return;
    int slot = qp->slot_of[c], last = --qp->shape.slots;
    for (int i = 0; !HM_LARGE && i < hm_round_up(qp->shape.columns); i += HM_LANES)
        hm_store(hm_basis_row(qp, slot) + i, hm_load(hm_basis_row(qp, last) + i));
    qp->variable[slot] = qp->variable[last];
    qp->slot_of[qp->variable[slot]] = (hm_index)slot;
    qp->slot_of[c] = HM_NONE;
    qp->value[c] = hm_bound_at(qp, c, side);
    if (hm_is_fixed(qp, c))
        hm_remove_column(qp, column);
}

/* Takes the column's constraint out of the working set. A variable gets a slot, and an entry in
 * direction. */
static void release(hm_qp *qp, int column, int deferred) {
    int c = qp->active[column];
    qp->column_of[c] = HM_NONE;
    if (c >= qp->n)
        return;
    int slot = qp->shape.slots++;
    qp->variable[slot] = (hm_index)c;
    if (!deferred)
        hm_clear(hm_writable_row(qp, slot), hm_round_up(qp->shape.columns));
    qp->slot_of[c] = (hm_index)slot;
    qp->direction[slot] = 1;
}

/* With (z, r) = J'a in normal, d = Zz in direction, and curvature = z'z = a'd. */
HM_LINKAGE void hm_add_constraint(hm_qp *qp, int c, int side, hm_real multiplier,
                                  hm_real curvature) {
    int nullity = qp->shape.nullity, pivot = 0;

    /* Y -= d r' / z'z, so that no column of Y moves c. */
    load_coupling(qp, qp->normal, 1 / curvature, nullity, qp->shape.columns);
    subtract_outer(qp, qp->direction, nullity, qp->shape.columns);

    /* A Householder reflection of Z maps z to a multiple of a unit vector. It keeps Z'HZ = I,
     * and leaves only the pivot column moving c. That column is then dropped. */
    for (int column = 1; column < nullity; column++)
        if (hm_abs(qp->normal[column]) > hm_abs(qp->normal[pivot]))
            pivot = column;
    if (nullity > 1) {
        hm_real norm = qp->normal[pivot] < 0 ? -hm_sqrt(curvature) : hm_sqrt(curvature);
        for (int slot = 0; slot < qp->shape.slots; slot++)
            qp->factor[slot] = qp->direction[slot] + norm * hm_basis_row(qp, slot)[pivot];
        load_coupling(qp, qp->normal, 1 / (curvature + norm * qp->normal[pivot]), 0, nullity);
        subtract_outer(qp, qp->factor, 0, nullity);
        copy_column(qp, nullity - 1, pivot);
    }

    /* The new column of Y is d / z'z, which moves c by one. */
    set_column(qp, --qp->shape.nullity, 1 / curvature);
    activate(qp, nullity - 1, c, side, multiplier);
}

/* With the column y in direction, Hy in gradient, and curvature = y'Hy. */
HM_LINKAGE void hm_drop_constraint(hm_qp *qp, int column, hm_real curvature) {
    int nullity = qp->shape.nullity, end = qp->shape.columns;
    hm_real rest = qp->multiplier[column], slope = qp->normal[column],
            scale = 1 / hm_sqrt(curvature);

    /* Y -= y (y'HY) / y'Hy, which makes the other columns of Y conjugate to y. */
    hm_project(qp, qp->gradient, qp->coupling);
    load_coupling(qp, qp->coupling, 1 / curvature, nullity, end);
    release(qp, column, 0);
    subtract_outer(qp, qp->direction, nullity, end);
    int first = hm_round_down(nullity), length = hm_round_up(end) - first;
    hm_add_scaled(qp->normal + first, -slope, qp->coupling + first, length);
    /* The cost has the slope `rest` along y, so its minimum is at -rest / y'Hy. */
    if (rest != 0) {
        hm_add_scaled(qp->multiplier + first, -rest, qp->coupling + first, length);
        hm_move(qp, HM_NONE, -rest / curvature);
        qp->shape.dual_value -= rest * rest / curvature / 2;
    }

    /* The new column of Z is y / sqrt(y'Hy). */
    move_column(qp, nullity, column);
    qp->normal[column] = qp->normal[nullity];
    qp->normal[nullity] = slope * scale;
    set_column(qp, qp->shape.nullity++, scale);
}

/* A simplex pivot on a'y: J -= y (a'J) / a'y, and y becomes y / a'y. As Hy = 0, the columns stay
 * conjugate. */
HM_LINKAGE void hm_swap_constraint(hm_qp *qp, int column, int c, int side, hm_real multiplier) {
#if HM_LARGE
    hm_defer_pivot(qp, column);
    release(qp, column, 1);
#else
    hm_real inverse = 1 / qp->normal[column];
    release(qp, column, 0);
    load_coupling(qp, qp->normal, inverse, 0, qp->shape.columns);
    subtract_outer(qp, qp->direction, 0, qp->shape.columns);
    set_column(qp, column, inverse);
#endif
    activate(qp, column, c, side, multiplier);
}
