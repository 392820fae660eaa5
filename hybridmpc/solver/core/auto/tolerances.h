/* Every threshold of the method, for double and for single precision. */
#ifndef HM_TOLERANCES_H
#define HM_TOLERANCES_H

#include "../precision.h"

/* Weighted violations: the methods mend one above FEASIBLE; only one above TOLERABLE can make a
 * node infeasible; no returned point has one above ACCEPTABLE. */
#define HM_FEASIBLE HM_BY_PRECISION(1e-9, 1e-6)
#define HM_TOLERABLE HM_BY_PRECISION(5e-8, 5e-6)
#define HM_ACCEPTABLE HM_BY_PRECISION(1e-7, 1e-4)

/* The rounding error of a sum, relative to its terms' magnitudes. */
#define HM_ROUNDING (4 * HM_EPSILON)

/* Pivots below SAFE are a last resort, and those below LEAST are rounding error. */
#define HM_SAFE_PIVOT HM_BY_PRECISION(1e-9, 1e-5)
#define HM_LEAST_PIVOT HM_BY_PRECISION(1e-14, 3e-7)

/* A direction is flat where its curvature is this small beside that of its components, or where
 * its curved components are this small beside its others. */
#define HM_FLAT_CURVATURE HM_BY_PRECISION(1e-14, 1e-6)
#define HM_FLAT_COMPONENT HM_BY_PRECISION(1e-11, 1e-5)

/* An entry of a Lagrangian's gradient counts as zero where it is this small beside its own terms,
 * or beside the largest multiplier. */
#define HM_STATIONARY HM_BY_PRECISION(1e-12, 2e-6)
#define HM_NEGLIGIBLE HM_BY_PRECISION(1e-14, 2e-7)

/* The gap left at a solved node, relative to the magnitude of the cost's terms: the aim, and the
 * most that rounding in the rows can excuse. LEAST is for a cost whose terms are all zero. */
#define HM_CLOSED_GAP HM_BY_PRECISION(1e-13, 1e-6)
#define HM_EXCUSABLE_GAP HM_BY_PRECISION(1e-8, 1e-4)
#define HM_LEAST_GAP HM_BY_PRECISION(1e-13, 1e-7)

/* By how much, relative to the same, a node must beat the incumbent. Single precision has no digits
 * to spare: this only offsets the rounding error that a bound allows for. */
#define HM_IMPROVEMENT HM_BY_PRECISION(2e-13, 1.3e-7)

/* A variable jumps to a bound only from this near, as a far bound would swamp the other values. */
#define HM_NEAR_BOUND HM_BY_PRECISION(1e4, 1e2)

/* Magnitudes beyond this come from absent bounds. */
#define HM_HUGE HM_BY_PRECISION(1e75, 1e18)

#endif
