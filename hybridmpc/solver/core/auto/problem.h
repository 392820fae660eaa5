/* A prepared problem, constant for all theta:
 *
 *     minimize    x'Hx/2 + (f + F theta)'x + constant
 *     subject to  lower <= (x, A x - B theta) <= upper,   each binary at one of its two bounds.
 *
 * "Constraint c" is variable c for c < variables, and row c - variables otherwise. The binaries
 * are the last variables, in branching order. The data are the user's, scaled by powers of two. */
#ifndef HM_PROBLEM_H
#define HM_PROBLEM_H

#include "../precision.h"

/* Stands for an absent bound. It is finite so that a zero coefficient times it is zero. */
#define HM_NO_BOUND HM_BY_PRECISION(1e150, 1e36)

/* Compressed lines (rows or columns). Line i has entries start[i] to start[i + 1] - 1. The first
 * run[i] of them, a multiple of four, have consecutive indices and may hold zeros; the others are
 * in ascending order. Only a build with HM_VECTORS reads run. */
typedef struct {
    const hm_offset *start, *run;
    const hm_index *index;
    const hm_real *value;
} hm_matrix;

typedef struct {
    int variables, rows, binaries, parameters;

    hm_matrix by_row;      /* A; no run reaches a binary */
    hm_matrix by_column;   /* A' */
    hm_matrix hessian;     /* H */
    hm_matrix theta_cost;  /* F' */
    hm_matrix theta_shift; /* B' */

    const hm_real *cost;          /* [variables] f */
    const hm_real *root_diagonal; /* [variables] square roots of H's diagonal */
    const hm_real *lower, *upper; /* [constraints] */
    const hm_real *weight;        /* [constraints] violation * weight is held to the tolerances */

    /* [binaries] Cost-free binaries that share rows form a ring. -1 for a binary with a cost. */
    const hm_index *next_in_group;
    /* [binaries] One past the last binary that may be branched on while this one is open. */
    const hm_index *rivals_end;
    int propagate; /* whether to tighten bounds at each node */

    /* The user's x[origin[j]] is scale[j] * x[j]; origin[j] is -1 for a variable added in set-up.
     */
    const hm_index *origin;
    const hm_real *scale;
    hm_real constant;
    hm_real cost_scale; /* the user's cost over this one */
} hm_problem;

#endif
