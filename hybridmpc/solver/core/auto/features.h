/* The techniques of this build. An export sets those that its problem cannot use to zero, and the
 * compiler then drops their code. */
#ifndef HM_FEATURES_H
#define HM_FEATURES_H

#ifndef HM_CHOSEN_FEATURES
#define HM_USES_BINARIES 1
#define HM_USES_RELAXATIONS 1  /* without them, a QP is solved only once every binary is fixed */
#define HM_USES_ROUNDING 1     /* the rounding heuristic for cost-free binaries */
#define HM_USES_PSEUDO_COSTS 1 /* for a choice among several branching candidates */
#define HM_USES_PRIMAL 1       /* the primal method, for variables that have no near bounds */
#define HM_USES_COLUMNS 1      /* values in by_column: faster, but a second copy of A */
#define HM_USES_REFACTOR 1     /* without it, the repair is a cold start */
#define HM_USES_GUESS 1        /* a first incumbent from a guessed assignment */
#define HM_USES_SNAPSHOTS 1    /* without them, the second child of a branch starts cold */
#define HM_USES_PERTURBATION 1 /* against cycling, which a deadline ends as well */
#endif

/* Set only where branch_cut/ compiles qp/ for its own use: large, sparse relaxations, whose basis
 * is mostly zeros. */
#ifndef HM_LARGE
#define HM_LARGE 0
#endif

#endif
