/* Counts the work of a solve, for a build that has to keep a deadline (HM_USES_WORK).
 *
 * Every loop charges the number of its passes times the weight below. The search stops at its next
 * check once the sum exceeds the limit. The caller holds back what can follow a check: one start,
 * one iteration or one proof.
 *
 * A weight is in instructions of a Cortex-M4 in single precision, as GCC 12 compiles an export. The
 * weights were fitted to stay above the emulator's counts, by 6 % or more. After changing a
 * loop, `benchmarks/run.py --only attack` shows whether they still do. */
#ifndef HM_WORK_H
#define HM_WORK_H

#include "../interface.h"

enum {
    /* For each call or pass of its kind */
    HM_WORK_NODE = 213,
    HM_WORK_ITERATION = 341,
    HM_WORK_ROW = 116,
    HM_WORK_EXAMINE = 84,
    HM_WORK_RESTRICT = 30,
    HM_WORK_ROUNDING_ROW = 88,
    /* For each variable, row or slot of the basis */
    HM_WORK_BRANCHING = 51,
    HM_WORK_COST = 61,
    HM_WORK_DUAL_BOUND = 23,
    HM_WORK_START = 32,
    HM_WORK_PRICE = 33,
    HM_WORK_SCAN = 6,
    HM_WORK_SLOT = 54,
    HM_WORK_COLUMN = 46,
    HM_WORK_BASIS_ROW = 37,
    HM_WORK_RATIO = 49,
    HM_WORK_IMPLICATION = 34,
    /* For each entry of a matrix */
    HM_WORK_DENSE = 6,
    HM_WORK_SPARSE = 7,
    HM_WORK_UPDATE = 7,
    HM_WORK_GATHER = 49,
    HM_WORK_ACTIVITY = 34,
    HM_WORK_TIGHTEN = 55,
    HM_WORK_STALE = 7,
    /* For four bytes of a snapshot */
    HM_WORK_COPY = 7
};
#define HM_WORK(kind, count) (HM_WORK_##kind * (long)(count))

#if HM_USES_WORK
/* Adds to the work, and sets the status if that passes the limit. */
HM_LINKAGE void hm_add_work(hm_result *result, long amount) {
    if ((result->work_left -= amount) < 0 && result->status == HM_OPTIMAL)
        result->status = HM_ITERATION_LIMIT;
}
#define hm_charge(qp, amount) hm_add_work((qp)->result, amount)
#else
#define hm_charge(qp, amount) ((void)(amount))
#endif

#define hm_is_out_of_work(qp) (HM_USES_WORK && (qp)->result->status != HM_OPTIMAL)

#endif
