/* The kernel for x86-64 with AVX-512, whose 32 registers hold four vectors of pixels at a time. */

#ifdef __x86_64__
#define LANES 16
#define TILE 4
#define TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define ENTRY run_avx512
#include "kernel.h"
#endif
