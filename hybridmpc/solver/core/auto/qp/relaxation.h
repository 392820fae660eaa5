/* The QP relaxation of a node: all that the tree search sees of qp/.
 *
 * The tree narrows lb and ub, sets the cutoff, and calls a start and then hm_solve_relaxation. It
 * reads the solution in value and the proven lower bound in bound. active_set.h explains the
 * method.
 */
#ifndef HM_RELAXATION_H
#define HM_RELAXATION_H

#include <stdint.h>

#include "../auto.h"
#include "../linalg/kernels.h"
#include "../tolerances.h"
#include "../work.h"

enum { HM_NONE = -1 };

/* Where an active constraint is held. The first three are also the sign that its multiplier must
 * have. A temporary bound holds a variable between its true bounds; its multiplier must be zero. */
enum { HM_AT_UPPER = -1, HM_AT_BOTH = 0, HM_AT_LOWER = 1, HM_TEMPORARY = 2 };

/* What propagation knows of a row. A stale one has a variable whose range has changed since it was
 * examined, and a redundant one holds throughout the node. STALE may be or-ed into either other. */
enum { HM_ROW_SETTLED, HM_ROW_STALE, HM_ROW_REDUNDANT };

/* Whether a proof of infeasibility has held only up to rounding, or whether none may. */
enum { HM_ALL_CLEAN, HM_SOME_DOUBTFUL, HM_INSIST };

typedef enum {
    HM_QP_SOLVED,
    HM_QP_CUT_OFF,    /* proven no better than the cutoff */
    HM_QP_INFEASIBLE, /* proven */
    HM_QP_UNBOUNDED,  /* feasible, and the cost falls without end along a ray */
    HM_QP_STOPPED,    /* by a limit; the result has the status */
    HM_QP_FAILED      /* nothing could be proven */
} hm_outcome;

/* The basis has `slots` stored rows and `columns` columns, of which the first `nullity` are Z. */
typedef struct {
    int slots, columns, nullity, stride;
    hm_real dual_value; /* a running estimate of the dual objective; it proves nothing */
} hm_shape;

#if HM_LARGE
/* The rows of J as they were before their first change since a checkpoint. A row is in it if its
 * stamp is the current one. branch_cut/relaxation/checkpoints.c keeps it. */
typedef struct {
    hm_real *top;
    long *stamp, current;
    int length; /* of a row; zero without a checkpoint */
} hm_journal;

/* The pivots that have not been applied to J yet: `first` to `end` - 1 of a stack, of which those
 * below `kept` belong to checkpoints. branch_cut/relaxation/product_form.c keeps them. */
typedef struct {
    struct hm_pivot *stack;
    int first, end, kept;
} hm_deferred;
#endif

/* The arrays lie in the caller's memory. Fields that the search works with are marked (tree). */
typedef struct {
    const hm_problem *problem;   /* (tree) */
    const hm_settings *settings; /* (tree) */
    const hm_memory *memory;     /* (tree) */
    hm_result *result;           /* (tree) */
    int n, m, first_binary;      /* (tree) */

    hm_real *cost;  /* (tree) [n] f + F theta */
    hm_real *shift; /* (tree) [m] B theta */

    /* The node: what a snapshot holds. Each type's arrays are adjacent in memory. */
    hm_shape shape;
    hm_real *basis;         /* [slot * stride + column] J */
    hm_real *multiplier;    /* [column] of its active constraint */
    hm_real *value;         /* (tree) [n + m] x, then A x - B theta */
    hm_real *lb, *ub;       /* (tree) [n] what branching and propagation leave of each range */
    hm_index *active;       /* [column] its constraint in the working set */
    hm_index *column_of;    /* [n + m] the inverse of active, or HM_NONE */
    hm_index *variable;     /* [slot] its variable, which is not in the working set */
    hm_index *slot_of;      /* [n] the inverse of variable, or HM_NONE */
    signed char *side;      /* [column] where its constraint is held */
    signed char *row_state; /* (tree) [m] */

    /* Scratch. A solve overwrites all of it. */
    hm_real *normal;      /* [column] J'a, for the row a of the entering constraint */
    hm_real *coupling;    /* [column] the right factor of a rank-one update of J */
    hm_real *direction;   /* [slot] of the step in x */
    hm_real *gradient;    /* [n] */
    hm_real *moved;       /* [n] the change in x that the rows' values do not have yet */
    hm_real *factor;      /* [n] with picked, a sparse vector */
    hm_index *picked;     /* (tree) [n] */
    hm_real *trial;       /* (tree) [n] a point or a direction, over all variables */
    signed char *verdict; /* (tree) [binaries] for rounding */

    int repairs;           /* (tree) at this node; each makes the certificates more lenient */
    hm_real cutoff, bound; /* (tree) a node is pruned once its bound reaches the cutoff */
    hm_real dual_noise;    /* a multiplier below this counts as zero */
    int has_ray;           /* (tree) once found, a ray serves every feasible node */
    int proofs;            /* (tree) of infeasibility, in single precision */
    int reduced;           /* equalities have left the basis, so nothing can be proven */

    size_t snapshot_top;
    int basis_used, basis_room; /* the most entries that the basis has needed, and may have */

#if HM_LARGE
    hm_journal journal;
    hm_deferred deferred;
    uint64_t *pivots_in_row; /* [n] scratch */
    hm_real *live;     /* [column] 0 for a fixed variable's, which is no longer updated; else 1 */
    hm_real *edge;     /* [n + m] pricing: estimates of |J'a|^2 */
    hm_real *priced;   /* [n + m] pricing: value when it last looked */
    hm_real edge_rate; /* pricing: the last entering constraint's edge over its squared violation */
    hm_index *listed;  /* [n + m] scratch */
    hm_real proven;    /* (tree) the last certificate's bound, or its margin of infeasibility */
#endif
} hm_qp;

/* A computed sum, and the sum of its terms' magnitudes, which bounds its round-off. */
typedef struct {
    hm_real value, magnitude;
} hm_measured;

#if !HM_LARGE
/* relaxation.c: points the arrays into memory, and returns the part that is left. */
HM_LINKAGE hm_memory hm_lay_out_qp(hm_qp *qp, const hm_problem *problem, const hm_memory *memory);
#endif

/* Computes f + F theta and B theta. Returns whether they are finite and of a usable size. */
HM_LINKAGE int hm_apply_theta(hm_qp *qp, const hm_real *theta);

/* Solves the QP from a start, until an outcome is proven or the repairs run out. Raises bound. */
HM_LINKAGE hm_outcome hm_solve_relaxation(hm_qp *qp);

/* working_set.c: sets up a working set from nothing. */
HM_LINKAGE void hm_start_cold(hm_qp *qp);

/* Carries the parent's working set and multipliers over to the variables fixed since. */
HM_LINKAGE void hm_start_warm(hm_qp *qp);

/* Computes the basis anew from the working set, and x and the multipliers from the basis. */
HM_LINKAGE void hm_refactor(hm_qp *qp);

#if HM_USES_SHORTLIST
/* reduced.c: solves the QP of a listed assignment, from the problem's own ranges, without proofs.
 * Returns whether value holds a point that seems feasible, and better than the cutoff. */
HM_LINKAGE int hm_solve_reduced(hm_qp *qp, int number);
#endif

/* certificates.c: the cost at x. Leaves its gradient in qp->gradient. */
HM_LINKAGE hm_measured hm_cost_at(hm_qp *qp, const hm_real *x);

/* Whether x, which must be within its variable bounds, satisfies every row. */
HM_LINKAGE int hm_prove_feasible(const hm_qp *qp, const hm_real *x);

#if !HM_LARGE
/* snapshot.c: a stack of solved nodes. Saving returns zero where there is no room. */
HM_LINKAGE int hm_save_node(hm_qp *qp);
HM_LINKAGE void hm_pop_node(hm_qp *qp, int restore);
#endif

/* False for the rest of the solve once a cold start has needed the memory that the stack is in. */
static inline int hm_has_snapshots(const hm_qp *qp) {
    return qp->memory->snapshots || qp->basis_used <= qp->basis_room;
}

static inline int hm_is_reduced(const hm_qp *qp) { return HM_USES_SHORTLIST && qp->reduced; }

static inline int hm_has_ray(const hm_qp *qp) { return HM_USES_PRIMAL && qp->has_ray; }

/* Without HM_USES_COLUMNS the rows' values are updated row by row, and it pays to skip redundant
 * rows. Their values are then out of date. hm_prove_feasible still checks them, and a repair takes
 * them back. */
static inline int hm_is_skipped(const hm_qp *qp, int i) {
    return !HM_USES_COLUMNS && qp->row_state[i] >= HM_ROW_REDUNDANT;
}

static inline int hm_is_fixed(const hm_qp *qp, int c) {
    return c < qp->n && qp->lb[c] == qp->ub[c];
}

/* A constraint's bound on that side. Relaxations take only fixings from propagation: its other
 * bounds follow from the rows, and would make vertices degenerate. */
static inline hm_real hm_bound_at(const hm_qp *qp, int c, int side) {
    if (hm_is_fixed(qp, c))
        return qp->lb[c];
    return side == HM_AT_UPPER ? qp->problem->upper[c] : qp->problem->lower[c];
}

#endif
