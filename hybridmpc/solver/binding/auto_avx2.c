/* Compiled with AVX2 and FMA, and called only where the processor has them. */
#define HM_ENTRY hm_auto_solve_avx2
#include "auto_core.inc"
