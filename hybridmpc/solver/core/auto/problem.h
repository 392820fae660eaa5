/* A prepared problem, constant for all theta:
 *
 *     minimize    x'Hx/2 + (f + F theta)'x + constant
 *     subject to  lower <= (x, A x - B theta) <= upper,   each binary at one of its two bounds.
 *
 * "Constraint c" is variable c for c < variables, and row c - variables otherwise. The binaries
 * are the last variables, in branching order. The data are the user's, scaled by powers of two. */
#ifndef HM_PROBLEM_H
#define HM_PROBLEM_H

#include "../interface.h"
#include "features.h"

/* A matrix in compressed sparse rows. Row i has entries start[i] to start[i + 1] - 1. The first
 * run[i] of them, a multiple of four, have consecutive indices and may hold zeros, which suits
 * vector instructions; the others are in ascending order. Only a build with HM_VECTORS reads
 * run. */
typedef struct {
    const hm_offset *start, *run;
    const hm_index *index;
    const hm_real *value;
} hm_csr;

/* Assignments of the binaries, and what each implies for every theta. Bit b of an assignment says
 * that binary b is at its upper bound, and further bits follow those. Implication k applies where
 * bit condition[k] / 2 equals condition[k] % 2. It says that constraint[k] equals value[k]. The
 * value +infinity says that the row follows from the others, and -infinity that it only serves to
 * decide its binary, which makes no difference here. The constraints are in ascending order. */
typedef struct {
    int bytes, implications;
    const unsigned char *assignments; /* [number * bytes + bit / 8] */
    const hm_index *constraint, *condition;
    const hm_real *value;
} hm_shortlist;

typedef struct {
    int variables, rows, binaries, parameters;

    hm_csr by_row;      /* A; no run reaches a binary */
    hm_csr by_column;   /* A' */
    hm_csr hessian;     /* H */
    hm_csr theta_cost;  /* F' */
    hm_csr theta_shift; /* B' */

    const hm_real *cost;          /* [variables] f */
    const hm_real *root_diagonal; /* [variables] square roots of H's diagonal */
    const hm_real *lower, *upper; /* [constraints] */
    const hm_real *weight;        /* [constraints] violation * weight is held to the tolerances */

    /* [binaries] Cost-free binaries that share rows are rounded as a group, which is a circular
     * list. -1 for a binary with a cost. */
    const hm_index *next_in_group;
    /* [binaries] If b is the first binary that needs a branch, the branching candidates are b to
     * candidates_end[b] - 1. */
    const hm_index *candidates_end;
    int propagate; /* whether to tighten bounds at each node */

    /* The user's x[origin[j]] is scale[j] * x[j]; origin[j] is -1 where presolve added j. */
    const hm_index *origin;
    const hm_real *scale;
    hm_real constant;
    hm_real cost_scale; /* the user's cost over this one */
#if HM_USES_SHORTLIST
    hm_shortlist shortlist;
#endif
} hm_problem;

#endif
