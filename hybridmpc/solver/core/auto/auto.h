/* The auto search: branch and bound for any convex MIQP. The caller owns all memory, and need
 * not initialize its work arrays.
 *
 *     mip/      the tree: the main loop, propagation, rounding and branching
 *     qp/       a node's relaxation: the active-set methods and their certificates
 *     linalg/   vector operations
 *
 * Each uses only those below it. */
#ifndef HM_AUTO_H
#define HM_AUTO_H

#include <stddef.h>

#include "../interface.h"
#include "features.h"
#include "problem.h"

/* Array lengths for n variables, m rows and b binaries. */
#ifndef HM_PADDED
#define HM_PADDED(n) (((n) + 3) / 4 * 4) /* for the widest vector instructions */
#endif
#define HM_MAX_COLUMNS(n, b) (HM_USES_RELAXATIONS ? (n) : (n) - (b))
/* Rows that the basis does not need can hold saved nodes. */
#define HM_BASIS_ROWS(columns) ((columns) + 3 * HM_USES_SNAPSHOTS)
#define HM_AUTO_REALS(n, m, b)                                                                     \
    (HM_PADDED(HM_MAX_COLUMNS(n, b)) * (HM_BASIS_ROWS(HM_MAX_COLUMNS(n, b)) + 3) + 10 * (n) +      \
     2 * (m) + (1 + 4 * HM_USES_PSEUDO_COSTS) * (b))
#define HM_AUTO_INDICES(n, m, b) (5 * (n) + (m) + (b))
#define HM_AUTO_FLAGS(n, m, b) ((n) + (m) + 2 * (b))

/* Bytes that always suffice to save one node. */
#define HM_AUTO_SNAPSHOT_BYTES(n, m)                                                               \
    (sizeof(hm_real) * (HM_PADDED(n) * ((n) + 1) + 3 * (n) + (m)) +                                \
     sizeof(hm_index) * (4 * (n) + (m)) + (n) + (m) + 32)

typedef struct {
    hm_real *reals;
    hm_index *indices;
    signed char *flags;
    /* Any size, or NULL for the spare part of reals. A node that could not be saved is set up
     * afresh on the way back. */
    unsigned char *snapshots;
    size_t snapshot_bytes;
} hm_memory;

/* Added to an entry of a guess that is too doubtful to overrule a relaxation. */
enum { HM_WEAK_GUESS = 2 };

#if !HM_LARGE
/* Solves the problem at theta. Where result->has_point, x holds the user's variables.
 * guess is NULL, or has an entry for each binary: 1 for its upper bound, and else 0. */
HM_LINKAGE void hm_auto_solve(const hm_problem *problem, const hm_settings *settings,
                              const hm_memory *memory, const hm_real *theta,
                              const unsigned char *guess, hm_real *x, hm_result *result);
#endif

#endif
