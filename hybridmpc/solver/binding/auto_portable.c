/* For any processor. */
#define HM_ENTRY hm_auto_solve_portable
#include "auto_core.inc"
