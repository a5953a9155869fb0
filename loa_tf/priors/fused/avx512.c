/* The kernels for x86-64 with AVX-512. */

#ifdef __x86_64__
#define LANES 16
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define ENTRY(name) name##_avx512
#include "../blocks/kernel.h"
#include "../paper/kernel.h"
#include "../ridges/kernel.h"
#endif
