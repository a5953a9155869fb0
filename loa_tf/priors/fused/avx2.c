/* The kernels for x86-64 with AVX2. */

#ifdef __x86_64__
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#define ENTRY(name) name##_avx2
#include "../blocks/kernel.h"
#include "../paper/kernel.h"
#include "../ridges/kernel.h"
#endif
