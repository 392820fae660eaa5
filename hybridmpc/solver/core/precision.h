/* The number types of the core. Define HM_SINGLE_PRECISION to build it in float. */
#ifndef HM_PRECISION_H
#define HM_PRECISION_H

#include <float.h>
#include <math.h>

#ifdef HM_SINGLE_PRECISION
typedef float hm_real;
#define HM_BY_PRECISION(in_double, in_single) (in_single##f)
#define HM_EPSILON FLT_EPSILON
#define hm_abs fabsf
#define hm_sqrt sqrtf
#else
typedef double hm_real;
#define HM_BY_PRECISION(in_double, in_single) (in_double)
#define HM_EPSILON DBL_EPSILON
#define hm_abs fabs
#define hm_sqrt sqrt
#endif

/* Signed types that hold the number of constraints, and of the entries in any one matrix. */
#ifndef HM_INDEX
#define HM_INDEX int
#define HM_OFFSET int
#endif
typedef HM_INDEX hm_index;
typedef HM_OFFSET hm_offset;

#define HM_INFINITY ((hm_real)INFINITY)

/* A build that joins the sources into one file defines this as static. */
#ifndef HM_LINKAGE
#define HM_LINKAGE
#endif

static inline hm_real hm_min(hm_real a, hm_real b) { return a < b ? a : b; }
static inline hm_real hm_max(hm_real a, hm_real b) { return a > b ? a : b; }

#endif
