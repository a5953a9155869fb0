/* The ridge prior of arrays.py: R and its gradient in one sweep down the image, whose edges wrap.
 *
 * All that happens at a pixel is a chain of small matrix products, there and back. It is done for TILE positions
 * of the strips at a time, so nothing but a ring of input rows and one of gradient rows leaves the cache.
 */

#include <math.h>
#include <string.h>

#include "../fused/vectors.h"

#define TILE (LANES == 16 ? 4 : 2) /* 4 TILE sums stay in registers */
#define MOST_PAIRS (2 * MOST_RADIUS * (MOST_RADIUS + 1))

typedef vec Tile[TILE];

/* The sum of a group's logarithms, as one product. Its powers of two are counted apart, so it cannot overflow. */
typedef struct {
    vec mantissa;
    flags exponent;
} Product;

INLINE void multiply(Product *p, vec factor) {
    flags bits = (flags)(p->mantissa * factor);
    p->exponent += (bits >> 23) - 127, p->mantissa = (vec)((bits & 0x007fffff) | 0x3f800000);
}

/* out[i] = the sum over k of w[i * down + k * across] * in[k]. Inlined, its sums would not all get registers. */
static __attribute__((noinline)) TARGET void matrix_product(Tile *out, const float *w, ptrdiff_t down, ptrdiff_t across,
                                                            Tile *in, int rows, int count) {
    for (int i = 0; i < rows; i += 4, w += 4 * down) {
        Tile sums[4] = {0};
        FOR(k, count) UNROLL(n, 4) UNROLL(t, TILE) sums[n][t] += w[n * down + k * across] * in[k][t];
        UNROLL(n, 4) UNROLL(t, TILE) out[i + n][t] = sums[n][t];
    }
}

/* From each group's 1 + t to the slope of R along its t, in place. Each group is under a logarithm of its own. */
INLINE void lone_groups(const RidgeJob *job, Tile *pooled, Product *logs, const int groups) {
    FOR(k, groups) UNROLL(t, TILE) multiply(logs + k, pooled[k][t]), pooled[k][t] = job->strengths[k] / pooled[k][t];
}

/* The same under the experts' soft minima. */
INLINE void soft_minima(const RidgeJob *job, Tile *pooled, Product *logs, const int groups, const int experts) {
    Tile shares[MOST_RIDGES], sums[MOST_RIDGES];
    FOR(k, groups) UNROLL(t, TILE) pooled[k][t] = 1 / pooled[k][t];
    matrix_product(sums, job->choices, groups, 1, pooled, experts, groups);
    FOR(m, experts) UNROLL(t, TILE) multiply(logs + m, sums[m][t]), shares[m][t] = job->strengths[m] / sums[m][t];
    matrix_product(sums, job->choices, 1, groups, shares, groups, experts);
    FOR(k, groups) UNROLL(t, TILE) pooled[k][t] *= pooled[k][t] * sums[k][t];
}

/* One tile. `in` and `out` hold the real parts at its first pixel, in the rows about it; `plane` leads to the
 * imaginary parts. Only the pixels that are `inside` count. */
INLINE void ridge_tile(const RidgeJob *job, vec **in, vec **out, ptrdiff_t at, ptrdiff_t plane, const flags *inside,
                       Product *logs, const int radius, const int filters, const int groups, const int experts) {
    const int size = 2 * radius + 1, pairs = size * size / 2;
    Tile differences[2][MOST_PAIRS], responses[4 * MOST_RIDGES], squares[4 * MOST_RIDGES], slopes[MOST_RIDGES];
    Tile own[2]; /* the pixel's squares, and then the slopes along them */
#define BEFORE(rows, n) (rows[(n) / size] + at + part * plane + (n) % size - radius)
#define AFTER(rows, n) BEFORE(rows, size * size - 1 - (n))

    FOR(part, 2) {
        UNROLL(t, TILE) {
            const vec twice = 2 * BEFORE(in, pairs)[t];
            own[part][t] = BEFORE(in, pairs)[t] * BEFORE(in, pairs)[t];
            _Pragma("GCC unroll 40") FOR(n, pairs) {
                const vec a = BEFORE(in, n)[t], b = AFTER(in, n)[t];
                differences[0][n][t] = a + b - twice, differences[1][n][t] = a - b;
            }
        }
        FOR(parity, 2) matrix_product(responses + (2 * part + parity) * filters, job->taps + parity * filters * pairs, pairs,
                                      1, differences[parity], filters, pairs);
    }
    FOR(j, 4 * filters) UNROLL(t, TILE) squares[j][t] = responses[j][t] * responses[j][t];
    matrix_product(slopes, job->mixing, 4 * filters, 1, squares, groups, 4 * filters);
    FOR(k, groups) UNROLL(t, TILE) {
        if (experts) UNROLL(part, 2) slopes[k][t] += job->brightness[2 * k + part] * own[part][t];
        slopes[k][t] = 1 + where(inside[t], slopes[k][t]);
    }
    experts ? soft_minima(job, slopes, logs, groups, experts) : lone_groups(job, slopes, logs, groups);
    UNROLL(part, 2) UNROLL(t, TILE) own[part][t] = (vec){0};
    FOR(k, groups) UNROLL(t, TILE) {
        slopes[k][t] = where(inside[t], slopes[k][t]);
        if (experts) UNROLL(part, 2) own[part][t] += job->brightness[2 * k + part] * slopes[k][t];
    }
    matrix_product(squares, job->mixing, 1, 4 * filters, slopes, 4 * filters, groups);
    FOR(j, 4 * filters) UNROLL(t, TILE) responses[j][t] *= squares[j][t];
    FOR(part, 2) {
        FOR(parity, 2) matrix_product(differences[parity], job->taps + parity * filters * pairs, 1, pairs,
                                      responses + (2 * part + parity) * filters, pairs, filters);
        UNROLL(t, TILE) {
            vec centre = {0};
            _Pragma("GCC unroll 40") FOR(n, pairs) {
                const vec even = differences[0][n][t], odd = differences[1][n][t];
                BEFORE(out, n)[t] += even + odd, AFTER(out, n)[t] += even - odd, centre += even;
            }
            BEFORE(out, pairs)[t] += own[part][t] * BEFORE(in, pairs)[t] - 2 * centre;
        }
    }
}

/* Constant arguments unroll the loops. */
static TARGET void ridge_row(const RidgeJob *job, vec **in, vec **out, ptrdiff_t length, const flags *inside,
                             Product *logs) {
    const int r = job->radius;
#define TILES(...) \
    for (ptrdiff_t x = 0; x < length; x += TILE) ridge_tile(job, in, out, x + r, length + 2 * r, inside + x, logs, __VA_ARGS__)
    const int is_shipped = r == 2 && job->filters == 12;
    if (is_shipped && job->groups == 24 && job->experts == 8) TILES(2, 12, 24, 8);
    else if (is_shipped && job->groups == 16 && !job->experts) TILES(2, 12, 16, 0);
    else if (r == 1 && job->filters == 4 && job->groups == 4 && !job->experts) TILES(1, 4, 4, 0); /* plain.py */
    else if (r == 3) TILES(3, job->filters, job->groups, job->experts);
    else TILES(r, job->filters, job->groups, job->experts);
}

INLINE ptrdiff_t wrapped(ptrdiff_t i, ptrdiff_t n) { return (i % n + n) % n; }

TARGET int ENTRY(ridges)(const RidgeJob *job) {
    const ptrdiff_t r = job->radius, size = 2 * r + 1, width = job->width;
    const ptrdiff_t strip = (width + LANES - 1) / LANES, length = (strip + TILE - 1) / TILE * TILE;
    const ptrdiff_t plane = length + 2 * r, row = 2 * plane;
    char *memory = calloc(2 * size * row + length + plane + 1, sizeof(vec));
    if (!memory) return -1;
    vec *inputs = aligned(memory), *outputs = inputs + size * row;
    flags *inside = (flags *)(outputs + size * row), *column = inside + length;
    FOR(x, width) inside[x % strip][x / strip] = -1;
    FOR(x, plane) FOR(lane, LANES) column[x][lane] = 2 * wrapped(lane * strip + x - r, width);

    const int terms = job->experts ? job->experts : job->groups;
    double powers[MOST_RIDGES] = {0};
    Product logs[2][MOST_RIDGES]; /* of the rows about ours, and of ours */
    FOR(own, 2) FOR(k, terms) logs[own][k] = (Product){(vec){0} + 1, (flags){0}};
    const float scale = job->scale, inverse = 1 / scale;

    for (ptrdiff_t y = job->first - 3 * r; y < job->last + r; y++) {
        vec *in[2 * MOST_RADIUS + 1], *out[2 * MOST_RADIUS + 1];
        FOR(dy, size) in[dy] = inputs + wrapped(y + dy, size) * row, out[dy] = in[dy] + size * row;
        const float *pixels = job->x + 2 * wrapped(y + r, job->height) * width;
        FOR(x, plane) FOR(lane, LANES) UNROLL(part, 2)
            ((float *)(in[2 * r] + part * plane + x))[lane] = inverse * pixels[column[x][lane] + part];
        if (y < job->first - r) continue;

        ridge_row(job, in, out, length, inside, logs[y >= job->first && y < job->last]);
        FOR(k, terms) {
            FOR(lane, LANES) powers[k] += logs[1][k].exponent[lane];
            logs[0][k].exponent = logs[1][k].exponent = (flags){0};
        }
        if (y - r >= job->first) {
            float *gradient = job->gradient + 2 * (y - r) * width;
            memset(gradient, 0, 2 * width * sizeof(float));
            FOR(x, plane) FOR(lane, LANES) UNROLL(part, 2)
                gradient[column[x][lane] + part] += scale * ((float *)(out[0] + part * plane + x))[lane];
        }
        memset(out[0], 0, row * sizeof(vec));
    }
    FOR(k, terms) {
        double sum = powers[k] * log(2);
        FOR(lane, LANES) sum += log(logs[1][k].mantissa[lane]);
        *job->value += (job->experts ? -0.5 : 0.5) * scale * scale * job->strengths[k] * sum;
    }
    free(memory);
    return 0;
}
