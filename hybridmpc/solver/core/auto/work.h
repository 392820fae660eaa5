/* Counts the work of a solve, for a build that has to keep a deadline (HM_USES_WORK).
 *
 * Every loop charges the number of its passes times the weight below. The search stops at its next
 * check once the sum exceeds the limit. The caller holds back what can follow a check: one start,
 * one iteration or one proof.
 *
 * A weight is in instructions of a Cortex-M4 in single precision, as GCC 12 compiles an export. The
 * weights were fitted to stay above the emulator's counts, by 8 % or more, on problems of 1 to 84
 * variables. After changing a loop, `benchmarks/run.py --only attack` shows whether they still do.
 */
#ifndef HM_WORK_H
#define HM_WORK_H

#include "../interface.h"

enum {
    /* For each call or pass of its kind */
    HM_WORK_NODE = 160,
    HM_WORK_ITERATION = 298,
    HM_WORK_PASS = 378,
    HM_WORK_SETUP = 234,
    HM_WORK_SNAPSHOT = 220,
    HM_WORK_ROW = 87,
    HM_WORK_EXAMINE = 78,
    HM_WORK_RESTRICT = 23,
    HM_WORK_ROUNDING_ROW = 66,
    /* For each variable, row or slot of the basis */
    HM_WORK_BRANCHING = 39,
    HM_WORK_COST = 60,
    HM_WORK_DUAL_BOUND = 74,
    HM_WORK_START = 40,
    HM_WORK_PRICE = 25,
    HM_WORK_SCAN = 5,
    HM_WORK_SLOT = 41,
    HM_WORK_COLUMN = 60,
    HM_WORK_BASIS_ROW = 46,
    HM_WORK_RATIO = 37,
    HM_WORK_IMPLICATION = 26,
    /* For each entry of a matrix */
    HM_WORK_DENSE = 7,
    HM_WORK_SPARSE = 7,
    HM_WORK_UPDATE = 7,
    HM_WORK_GATHER = 54,
    HM_WORK_ACTIVITY = 33,
    HM_WORK_TIGHTEN = 55,
    HM_WORK_STALE = 7,
    /* For four bytes of a snapshot */
    HM_WORK_COPY = 6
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
