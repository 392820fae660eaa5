/* What a caller gives to a search, and what it gets back. */
#ifndef HM_INTERFACE_H
#define HM_INTERFACE_H

#include "precision.h"

/* A build with no use for callbacks, gaps or the bound defines this as zero. */
#ifndef HM_USES_OPTIONS
#define HM_USES_OPTIONS 1
#endif

/* A build that keeps a deadline defines this as one. See auto/work.h. */
#ifndef HM_USES_WORK
#define HM_USES_WORK 0
#endif

/* Likewise for a build that is given assignments to try first. */
#ifndef HM_USES_SHORTLIST
#define HM_USES_SHORTLIST 0
#endif
#ifndef HM_LISTED
#define HM_LISTED int
#endif

/* While a search runs, its status is HM_OPTIMAL until something stops it. */
typedef enum {
    HM_OPTIMAL,
    HM_INFEASIBLE,
    HM_UNBOUNDED,
    HM_TIME_LIMIT, /* should_stop said so */
    HM_NODE_LIMIT,
    HM_ITERATION_LIMIT,
    HM_NUMERICAL_ERROR,
    HM_INVALID_THETA /* not finite, or so large that the data overflow */
} hm_status;

typedef enum {
    HM_NODE_BRANCHED,
    HM_NODE_INTEGER,
    HM_NODE_INFEASIBLE,
    HM_NODE_PRUNED,
    HM_NODE_UNFINISHED
} hm_node_outcome;

/* Nodes are reported depth first, so a node's parent is the last one of smaller depth. */
typedef struct {
    int depth;
    int binary; /* position of the branched binary in the problem's list; -1 at the root */
    int upper;  /* whether it was fixed at its upper bound */
    hm_node_outcome outcome;
    hm_real bound;
    long iterations;
} hm_node_report;

typedef struct {
    long node_limit, iteration_limit;
    hm_real absolute_gap, relative_gap;
    int (*should_stop)(void *context);                          /* may be NULL */
    void (*on_node)(void *context, const hm_node_report *node); /* may be NULL */
    void *context;
#if HM_USES_OPTIONS
    hm_real cost_constant; /* The relative gap is a share of the objective plus this. */
#endif
#if HM_USES_WORK
    long work_limit; /* Passing it counts as HM_ITERATION_LIMIT. */
#endif
#if HM_USES_SHORTLIST
    const HM_LISTED *listed, *listed_end; /* the numbers of the problem's assignments to try */
#endif
} hm_settings;

#if HM_USES_OPTIONS
#define HM_COST_CONSTANT(settings) ((settings)->cost_constant)
#else
#define HM_COST_CONSTANT(settings) 0
#endif

typedef struct {
    hm_status status;
    int has_point;
    hm_real objective; /* +infinity without a point */
    hm_real bound;     /* no feasible point costs less */
    long nodes, iterations;
#if HM_USES_WORK
    long work_left;
#endif
} hm_result;

/* Counts an iteration. Returns whether a limit forbids it, and then sets the status. Reading a
 * clock is slow, so should_stop is asked only now and then. */
static inline int hm_spend_iteration(const hm_settings *settings, hm_result *result) {
    if (result->iterations >= settings->iteration_limit)
        result->status = HM_ITERATION_LIMIT;
    else if (++result->iterations % 16 == 0 && HM_USES_OPTIONS && settings->should_stop &&
             settings->should_stop(settings->context))
        result->status = HM_TIME_LIMIT;
    return result->status != HM_OPTIMAL;
}

/* Whether the limits allow another node. If not, sets the status. */
static inline int hm_may_visit(const hm_settings *settings, hm_result *result) {
    if (result->status != HM_OPTIMAL)
        return 0;
    if (result->nodes >= settings->node_limit)
        result->status = HM_NODE_LIMIT;
    else if (HM_USES_OPTIONS && settings->should_stop && result->nodes % 4 == 0 &&
             settings->should_stop(settings->context))
        result->status = HM_TIME_LIMIT;
    return result->status == HM_OPTIMAL;
}

#endif
