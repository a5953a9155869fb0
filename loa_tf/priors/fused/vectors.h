/* What both kernels are made of. The including file sets LANES (floats a vector), TARGET and ENTRY(name).
 *
 * An image row is cut into LANES strips, and a vector holds the same position of every strip. A pixel's
 * neighbours are then whole vectors, and every load is aligned.
 */

#pragma once

#include <stdint.h>
#include <stdlib.h>

#include "job.h"

#define INLINE static inline __attribute__((always_inline)) TARGET
#define FOR(i, n) for (ptrdiff_t i = 0; i < (n); i++)
#define UNROLL(i, n) _Pragma("GCC unroll 16") FOR(i, n)

typedef float vec __attribute__((vector_size(4 * LANES), may_alias));
typedef float unaligned __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t flags __attribute__((vector_size(4 * LANES), may_alias));

INLINE vec where(flags condition, vec value) { return (vec)(condition & (flags)value); }

INLINE double total(vec v) {
    double sum = 0;
    FOR(lane, LANES) sum += v[lane];
    return sum;
}

/* The first whole vector in memory that has one to spare. */
INLINE vec *aligned(char *memory) { return (vec *)(memory + -(uintptr_t)memory % sizeof(vec)); }
