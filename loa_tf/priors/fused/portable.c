/* The kernel for any CPU: SSE2, NEON, or whatever the compiler makes of 4-float vectors. */

#define LANES 4
#define TARGET
#define ENTRY run_portable
#include "kernel.h"
