/* The active-set method behind relaxation.h: what the files of qp/ offer each other.
 *
 * The working set W holds the active constraints, each at a bound. Instead of factors of H and of
 * their rows A_W, the method keeps a conjugate basis J = [Z Y] of the variables that are not fixed:
 *
 *     A_W Z = 0,   A_W Y = I,   Z'HZ = I,   Z'HY = 0.
 *
 * So a step along the null-space columns Z moves no active constraint, and one along a column of Y
 * moves just its own, by one. For the cost's gradient g, the step -ZZ'g leads to the minimum on the
 * working set, and Y'g are the multipliers there: g = A_W' multiplier.
 *
 * H need only be definite along Z. A flat direction, one without curvature, stays in Y, held by a
 * temporary bound if by nothing else, and is pivoted as in the simplex method.
 *
 * An active variable's row of J is a unit vector, so only the other variables' rows are stored,
 * each in a slot. A fixed variable leaves J altogether. */
#ifndef HM_ACTIVE_SET_H
#define HM_ACTIVE_SET_H

#include "relaxation.h"

/* dual.c: from multipliers of the right signs to a feasible x. */
HM_LINKAGE hm_outcome hm_dual_method(hm_qp *qp);

/* primal.c: from a feasible x to multipliers of the right signs. */
HM_LINKAGE hm_outcome hm_primal_method(hm_qp *qp);

/* working_set.c: starts from J = I. Every variable that is not fixed is active, at a bound that it
 * has reached or passed, or else at a temporary bound where it stands. */
HM_LINKAGE void hm_activate_variables(hm_qp *qp);

/* The rows' values from nothing: A x - B theta. */
HM_LINKAGE void hm_recompute_rows(hm_qp *qp);

/* Pivots a row into the working set in place of a variable, and returns its column. A pivot that
 * releases a true bound counts `bound_weight` times its size. A dependent row gives HM_NONE. */
HM_LINKAGE int hm_pivot_row_in(hm_qp *qp, int c, int side, hm_real bound_weight);

/* Puts the active constraints back on their bounds, and recomputes the rows' values
 * and the multipliers. Leaves the reduced gradient Z'g in normal. */
HM_LINKAGE void hm_refine(hm_qp *qp);

/* Recomputes only the multipliers, and Z'g in normal. */
HM_LINKAGE void hm_refine_multipliers(hm_qp *qp);

/* After either: moves x to the working set's minimum, and gives every multiplier its sign. */
HM_LINKAGE void hm_restore_signs(hm_qp *qp);

/* basis.c: to = J' vector, for a vector over the variables. */
HM_LINKAGE void hm_project(hm_qp *qp, const hm_real *vector, hm_real *to);

/* normal = J'a for the constraint's row a. */
HM_LINKAGE void hm_project_constraint(hm_qp *qp, int c);

/* direction = Zz, for the part z = Z'a of normal. Returns z'z, which is both its curvature and the
 * rate at which it moves the constraint, or zero if that is below the pivot tolerance. */
HM_LINKAGE hm_real hm_null_direction(hm_qp *qp, hm_real tolerance);

/* direction = y, that column of Y. Returns its largest magnitude. */
HM_LINKAGE hm_real hm_column_direction(hm_qp *qp, int column);

/* After hm_column_direction: returns y'Hy and leaves Hy in gradient, or returns zero if flat. */
HM_LINKAGE hm_real hm_column_curvature(hm_qp *qp, int column, hm_real largest);

/* x += step * direction, which is that column of Y or, for HM_NONE, lies in the null space. */
HM_LINKAGE void hm_move(hm_qp *qp, int column, hm_real step);

/* Brings the rows' values up to date with x. */
HM_LINKAGE void hm_update_rows(hm_qp *qp);

/* After hm_null_direction: c joins the working set, and Z gives up a column to Y. */
HM_LINKAGE void hm_add_constraint(hm_qp *qp, int c, int side, hm_real multiplier,
                                  hm_real curvature);

/* After hm_column_curvature: the column's constraint leaves, and the column becomes the last of Z.
 * If its multiplier was not zero, x moves to the new minimum. Keeps normal up to date. */
HM_LINKAGE void hm_drop_constraint(hm_qp *qp, int column, hm_real curvature);

/* After hm_column_direction of a flat column: c takes the place of that column's constraint. */
HM_LINKAGE void hm_swap_constraint(hm_qp *qp, int column, int c, int side, hm_real multiplier);

/* Takes a fixed variable's column out of the basis. */
HM_LINKAGE void hm_remove_column(hm_qp *qp, int column);

/* certificates.c: the value of constraint c, a row, at x. */
HM_LINKAGE hm_measured hm_row_at(const hm_qp *qp, int c, const hm_real *x);

/* Raises qp->bound to what the working set's multipliers prove, with that of an entering
 * constraint (or HM_NONE). Returns whether the duality gap at x is closed, up to round-off. */
HM_LINKAGE int hm_prove_bound(hm_qp *qp, int entering, hm_real multiplier);

/* Whether the entering constraint, with J'a in normal, contradicts the working set. `roundoff` is
 * that of its own value. */
HM_LINKAGE int hm_prove_infeasible(hm_qp *qp, int entering, int side, hm_real roundoff);

#if HM_LARGE
/* How much of the entering constraint's violation can come from errors in the active rows. */
HM_LINKAGE hm_real hm_inherited_error(const hm_qp *qp);
#endif

/* Whether the cost falls for ever along a flat direction, a vector over the variables. */
HM_LINKAGE int hm_prove_ray(hm_qp *qp, const hm_real *direction);

/* Charges a pass over one row of a matrix. */
static inline void hm_charge_row(const hm_qp *qp, const hm_csr *matrix, int row) {
    hm_charge(qp, HM_WORK(ROW, 1) + HM_WORK(SPARSE, hm_entries(matrix, row)));
    (void)qp;
}

/* Charges a pass of the primal method over all constraints. */
static inline void hm_charge_pass(const hm_qp *qp) {
    int entries = qp->problem->by_row.start[qp->m];
    hm_charge(qp, HM_WORK(RATIO, qp->n + qp->m) + HM_WORK(SPARSE, 2 * entries));
}

/* Charges a product with that many rows of the basis, over that many columns. */
static inline void hm_charge_basis(const hm_qp *qp, int rows, int columns) {
    hm_charge(qp, (HM_WORK(BASIS_ROW, 1) + HM_WORK(DENSE, columns)) * rows);
    (void)qp;
}

/* Counts an iteration, with its passes over the slots and the columns. */
static inline int hm_out_of_budget(hm_qp *qp) {
    hm_charge(qp, HM_WORK(ITERATION, 1) + HM_WORK(SLOT, qp->shape.slots) +
                      HM_WORK(COLUMN, qp->shape.columns));
    return hm_spend_iteration(qp->settings, qp->result);
}

static inline hm_real *hm_basis_row(const hm_qp *qp, int slot) {
    return qp->basis + (HM_LARGE ? qp->variable[slot] : slot) * qp->shape.stride;
}

#if HM_LARGE
/* branch_cut/relaxation/pricing.c: the entering constraint, or HM_NONE. */
HM_LINKAGE int hm_price(hm_qp *qp);

/* Tells it of the entering constraint, with J'a in normal. */
HM_LINKAGE void hm_note_entering(hm_qp *qp, int c, hm_real violation);

/* branch_cut/relaxation/checkpoints.c: adds variable j's row of J to the journal. */
HM_LINKAGE void hm_journal_row(hm_qp *qp, int j);

/* branch_cut/relaxation/product_form.c: after hm_column_direction, notes the pivot of
 * hm_swap_constraint. */
HM_LINKAGE void hm_defer_pivot(hm_qp *qp, int column);

/* Brings the stored rows of J up to date. Whatever reads or writes them calls this first. */
HM_LINKAGE void hm_apply_pivots(hm_qp *qp);
#else
#define hm_apply_pivots(qp) ((void)0)
#endif

/* A row of J that is about to change. */
static inline hm_real *hm_writable_row(hm_qp *qp, int slot) {
#if HM_LARGE
    hm_journal_row(qp, qp->variable[slot]);
#endif
    return hm_basis_row(qp, slot);
}

/* How far the column's multiplier is on the wrong side of zero; negative on the right side. */
static inline hm_real hm_sign_error(const hm_qp *qp, int column) {
    hm_real y = qp->multiplier[column];
    return qp->side[column] == HM_TEMPORARY ? hm_abs(y) : -(hm_real)qp->side[column] * y;
}

/* A repeatable stand-in for a random number in [1, 2), to break cycles. */
static inline hm_real hm_jitter(const hm_qp *qp, int salt) {
    unsigned long mixed =
        ((unsigned long)qp->result->iterations * 31 + (unsigned long)salt) & 0xffff;
    return 1 + (hm_real)((mixed * mixed + mixed * 40503) % 1021) / 1021;
}

#endif
