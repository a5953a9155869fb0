/* The penalty of arrays.py: log det(1 + G) for each block of pixels, and its gradient.
 *
 * A vector holds the same number of several blocks, so the small matrices need no shuffling. They are doubles,
 * since G spans the square of the signal-to-noise ratio.
 */

#include <math.h>
#include <string.h>

#include "../fused/vectors.h"

#define BLOCKS (LANES / 2)

typedef double wide __attribute__((vector_size(8 * BLOCKS), may_alias));

/* g += z zᵀ below the diagonal and on it, for `size` rows z of `n` numbers. */
INLINE void add_products(wide *g, const wide *z, int size, int n) {
    for (int i = 0; i < size; i += 2) for (int j = 0; j <= i; j += 2) {
        wide sums[2][2][2] = {0};
        for (int p = 0; p < n; p += 2) UNROLL(q, 2) UNROLL(a, 2) UNROLL(b, 2)
            sums[q][a][b] += z[(i + a) * n + p + q] * z[(j + b) * n + p + q];
        UNROLL(a, 2) UNROLL(b, 2) g[(i + a) * size + j + b] += sums[0][a][b] + sums[1][a][b];
    }
}

/* The lower half of g becomes the mean of what it would be under every common phase of the frames. */
INLINE void make_circular(wide *g, int size) {
    for (int i = 0; i < size; i += 2) for (int j = 0; j <= i; j += 2) {
        wide *top = g + i * size + j, *bottom = top + size;
        top[0] = bottom[1] = (top[0] + bottom[1]) / 2;
        bottom[0] = (bottom[0] - top[1]) * (i == j ? 0 : 0.5), top[1] = -bottom[0];
    }
}

/* Turn the lower half of g into that of -g⁻¹ by Gauss and Jordan's sweeps, and return the sum of log det g. */
INLINE double invert(wide *g, wide *column, int size) {
    double logs = 0;
    wide product = (wide){0} + 1;
    FOR(k, size) {
        FOR(i, size) column[i] = i < k ? g[k * size + i] : g[i * size + k];
        const wide inverse = 1 / column[k];
        FOR(i, size) {
            const wide factor = column[i] * inverse;
            FOR(j, i + 1) g[i * size + j] -= factor * column[j];
        }
        FOR(i, size) *(i < k ? g + k * size + i : g + i * size + k) = column[i] * inverse;
        g[k * size + k] = -inverse, product *= column[k];
        if (k % 16 == 15 || k == size - 1) FOR(lane, BLOCKS) logs += log(product[lane]), product[lane] = 1;
    }
    return logs;
}

/* out -= g z, for a whole matrix g. */
INLINE void subtract_product(wide *out, const wide *g, const wide *z, int size, int n) {
    for (int i = 0; i < size; i += 2) for (int p = 0; p < n; p += 4) {
        wide sums[2][4] = {0};
        FOR(j, size) UNROLL(a, 2) UNROLL(q, 4) sums[a][q] += g[(i + a) * size + j] * z[j * n + p + q];
        UNROLL(a, 2) UNROLL(q, 4) out[(i + a) * n + p + q] -= sums[a][q];
    }
}

TARGET int ENTRY(blocks)(const BlockJob *job) {
    const int side = job->side, n = (side * side + 3) / 4 * 4, size = 2 * job->length, rows = 2 * job->frames;
    const int starts = job->frames - job->length + 1;
    const ptrdiff_t across = (job->width + side - 1) / side, plane = 2 * job->height * job->width;
    const double spread = job->scale * job->scale * side * side * starts;
    char *memory = malloc((2 * rows * n + size * size + size + n + 1) * sizeof(wide));
    if (!memory) return -1;
    wide *z = (wide *)aligned(memory), *out = z + rows * n, *g = out + rows * n, *column = g + size * size;
    ptrdiff_t(*places)[BLOCKS] = (void *)(column + size); /* of each pixel in a frame, or -1 */

    for (ptrdiff_t first = job->first * across, last = job->last * across; first < last; first += BLOCKS) {
        memset(z, 0, (2 * rows * n + size * size) * sizeof(wide));
        FOR(lane, BLOCKS) {
            const ptrdiff_t top = (first + lane) / across * side, left = (first + lane) % across * side;
            FOR(dy, side) FOR(dx, side) {
                const ptrdiff_t y = top + dy - job->down, x = left + dx - job->right;
                const ptrdiff_t pixel = (y + (y < 0) * job->height) * job->width + x + (x < 0) * job->width;
                const int inside = first + lane < last && top + dy < job->height && left + dx < job->width;
                places[dy * side + dx][lane] = inside ? 2 * pixel : -1;
            }
        }
        FOR(t, job->frames) FOR(p, side * side) UNROLL(lane, BLOCKS) if (places[p][lane] >= 0) UNROLL(part, 2)
            ((double *)(z + (2 * t + part) * n + p))[lane] = job->x[t * plane + places[p][lane] + part];

        FOR(t, starts) add_products(g, z + 2 * t * n, size, n);
        if (job->circular) make_circular(g, size);
        FOR(i, size) FOR(j, i + 1) g[i * size + j] = g[i * size + j] * (1 / spread) + (double)(i == j);
        *job->value += job->weight * spread / 2 * invert(g, column, size);
        if (job->circular) make_circular(g, size);
        FOR(i, size) FOR(j, i + 1) g[j * size + i] = g[i * size + j] *= job->weight;
        FOR(t, starts) subtract_product(out + 2 * t * n, g, z + 2 * t * n, size, n);

        FOR(t, job->frames) FOR(p, side * side) UNROLL(lane, BLOCKS) if (places[p][lane] >= 0) UNROLL(part, 2)
            job->gradient[t * plane + places[p][lane] + part] += (float)((double *)(out + (2 * t + part) * n + p))[lane];
    }
    free(memory);
    return 0;
}
