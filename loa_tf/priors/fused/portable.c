/* The kernels for any CPU: SSE2, NEON, or whatever the compiler makes of 4-float vectors. */

#define LANES 4
#define TARGET
#define ENTRY(name) name##_portable
#include "kernel.h"
#include "ridges.h"
