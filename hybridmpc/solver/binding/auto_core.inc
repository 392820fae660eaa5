/* The auto search as one translation unit, so that the compiler can inline across its files.
 * The including file names the entry point HM_ENTRY. */
#define HM_VECTORS
#define HM_LINKAGE static

#include "../core/auto/basis.c"
#include "../core/auto/branching.c"
#include "../core/auto/completion.c"
#include "../core/auto/dual.c"
#include "../core/auto/kernels.c"
#include "../core/auto/primal.c"
#include "../core/auto/proof.c"
#include "../core/auto/propagation.c"
#include "../core/auto/relaxation.c"
#include "../core/auto/search.c"
#include "../core/auto/snapshot.c"
#include "../core/auto/working_set.c"
#include "../core/auto/workspace.c"

void HM_ENTRY(const hm_problem *problem, const hm_settings *settings, const hm_memory *memory,
              const hm_real *theta, const unsigned char *guess, hm_real *x, hm_result *result) {
    hm_auto_solve(problem, settings, memory, theta, guess, x, result);
}
