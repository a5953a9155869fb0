/* The kernels for any CPU: SSE2, NEON, or whatever the compiler makes of 4-float vectors. */

#ifndef LANES /* tests/cross sets 16, to check the layout of AVX-512 on a CPU without it */
#define LANES 4
#endif
#define TARGET
#define ENTRY(name) name##_portable
#include "../blocks/kernel.h"
#include "../paper/kernel.h"
#include "../ridges/kernel.h"
