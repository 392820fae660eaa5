/* The branching rule. The first binary that needs a branch determines the branching candidates:
 * itself alone where presolve has put the binaries in time order, and else all of its priority.
 *
 * Among several, pseudo-costs decide. A binary's pseudo-cost, down or up, is the mean rise of
 * the bound per unit of change in its past branches. At a share s of its range, it scores
 *
 *     (s * pseudo-cost down) * ((1 - s) * pseudo-cost up). */
#include "tree.h"

HM_LINKAGE void hm_update_pseudo_cost(hm_tree *tree, int b, int upper, hm_real share,
                                      hm_real gain) {
    if (HM_USES_PSEUDO_COSTS && share > HM_MIN_SHARE && gain < HM_HUGE) {
        tree->gain_sum[2 * b + upper] += gain / share;
        tree->gain_count[2 * b + upper] += 1;
    }
}

HM_LINKAGE int hm_choose_branch(hm_tree *tree, int *upper_first) {
    hm_qp *qp = &tree->qp;
    int binaries = HM_USES_RELAXATIONS ? qp->problem->binaries : 0, found = 0;

    /* Find the first binary that is fractional and cannot be rounded. */
    hm_charge(qp,
              HM_WORK(COST, qp->n) + HM_WORK(BRANCHING, binaries * (1 + 2 * HM_USES_PSEUDO_COSTS)));
    hm_begin_rounding(qp);
    while (found < binaries && !hm_needs_branch(qp, found))
        found++;
    if (found == binaries)
        return HM_NONE;

    /* Score its candidates. Pseudo-costs are relative to their mean, which an untried one gets. */
    int end = HM_USES_PSEUDO_COSTS ? qp->problem->candidates_end[found] : 0;
    if (end > found + 1) {
        hm_real total = 0, samples = 0, best = -1;
        for (int k = 0; k < 2 * binaries; k++) {
            total += tree->gain_sum[k];
            samples += tree->gain_count[k];
        }
        hm_real mean = total > 0 ? total / samples : 1;
        for (int b = found; b < end; b++) {
            if (!hm_needs_branch(qp, b))
                continue;
            int j = qp->first_binary + b;
            hm_real share = (qp->value[j] - qp->lb[j]) / (qp->ub[j] - qp->lb[j]), score = 1;
            for (int upper = 0; upper < 2; upper++) {
                int k = 2 * b + upper;
                hm_real rate =
                    tree->gain_count[k] > 0 ? tree->gain_sum[k] / tree->gain_count[k] / mean : 1;
                score *= hm_max(rate * (upper ? 1 - share : share), HM_MIN_SCORE);
            }
            found = score > best ? b : found;
            best = hm_max(score, best);
        }
    }

    /* The nearer bound is explored first, unless the binary is all but at it. Then the rows have
     * refused to round it there, as at a boundary that belongs to the other side. */
    int j = qp->first_binary + found;
    hm_real down = qp->value[j] - qp->lb[j], up = qp->ub[j] - qp->value[j];
    *upper_first = down > up;
    if (HM_ALL_BUT_INTEGER > 0 && hm_min(down, up) < HM_ALL_BUT_INTEGER * (down + up))
        *upper_first = !*upper_first;
    return found;
}
