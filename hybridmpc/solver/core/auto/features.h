/* The techniques of this build. An export sets those that its problem cannot use to zero, and the
 * compiler then drops their code. */
#ifndef HM_FEATURES_H
#define HM_FEATURES_H

#ifndef HM_CHOSEN_FEATURES
#define HM_USES_BINARIES 1
#define HM_USES_GROUPS 1    /* completion of cost-free binaries */
#define HM_USES_RIVALS 1    /* pseudo-costs */
#define HM_USES_SNAPSHOTS 1 /* saved nodes */
#define HM_USES_RAYS 1      /* the proof that a cost is unbounded */
#define HM_USES_GUESS 1
#endif

#endif
