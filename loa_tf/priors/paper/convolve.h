/* A complex convolution of one row, and its gradient by the kernel.
 *
 * Along the row, a tile of SPAN outputs is collect(expand(inputs) * weigh(taps)), where * is taken point by point.
 * For 3 taps that is Winograd's F(4, 3), which has 6 products in place of 12. Its points are 0, +-A, +-B and
 * infinity; A B = 1 keeps the rounding small. Other sizes have a point for each output and tap.
 */

#define A 0.70710678f
#define B 1.41421356f
#define POINTS(size) ((size) == 3 ? 6 : SPAN * (size))
#define GROUP 4 /* output channels whose sums stay in registers */

/* ---- The transforms. Their inputs are `from` vectors apart, and their outputs `to`. ---- */

/* The share of tap dx in point q. */
INLINE double weigh(int size, int q, int dx) {
    static const double shares[6][3] = {
        {1, 0, 0},
        {-2 / 3., -2 / 3. * A, -1 / 3.}, {-2 / 3., 2 / 3. * A, -1 / 3.},
        {1 / 6., B / 6., 1 / 3.}, {1 / 6., -B / 6., 1 / 3.},
        {0, 0, 1},
    };
    return size == 3 ? shares[q][dx] : q % size == dx;
}

INLINE void expand(int size, const vec *x, ptrdiff_t from, vec *m, ptrdiff_t to) {
    if (size != 3) {
        FOR(j, SPAN) FOR(dx, size) m[(j * size + dx) * to] = x[(j + dx - size / 2) * from];
        return;
    }
    vec d[6];
    UNROLL(j, 6) d[j] = x[(j - 1) * from];
    vec even_a = d[4] - 2 * d[2], odd_a = d[3] - 2 * d[1], even_b = d[4] - 0.5f * d[2], odd_b = d[3] - 0.5f * d[1];
    m[0] = d[0] - 2.5f * d[2] + d[4], m[to] = even_a + A * odd_a, m[2 * to] = even_a - A * odd_a;
    m[3 * to] = even_b + B * odd_b, m[4 * to] = even_b - B * odd_b, m[5 * to] = d[1] - 2.5f * d[3] + d[5];
}

INLINE void collect(int size, const vec *m, ptrdiff_t from, vec *y, ptrdiff_t to) {
    if (size != 3) {
        FOR(j, SPAN) y[j * to] = (vec){0};
        FOR(j, SPAN) FOR(dx, size) y[j * to] += m[(j * size + dx) * from];
        return;
    }
    vec even_a = m[from] + m[2 * from], odd_a = A * (m[from] - m[2 * from]), first = m[0];
    vec even_b = m[3 * from] + m[4 * from], odd_b = B * (m[3 * from] - m[4 * from]), last = m[5 * from];
    y[0] = first + even_a + even_b, y[to] = odd_a + odd_b;
    y[2 * to] = 0.5f * even_a + 2 * even_b, y[3 * to] = last + 0.5f * odd_a + 2 * odd_b;
}

/* The transpose of `collect`. */
INLINE void spread(int size, const vec *y, ptrdiff_t from, vec *m, ptrdiff_t to) {
    if (size != 3) {
        FOR(j, SPAN) FOR(dx, size) m[(j * size + dx) * to] = y[j * from];
        return;
    }
    vec d[4];
    UNROLL(j, 4) d[j] = y[j * from];
    vec even_a = d[0] + 0.5f * d[2], odd_a = d[1] + 0.5f * d[3], even_b = d[0] + 2 * d[2], odd_b = d[1] + 2 * d[3];
    m[0] = d[0], m[to] = even_a + A * odd_a, m[2 * to] = even_a - A * odd_a;
    m[3 * to] = even_b + B * odd_b, m[4 * to] = even_b - B * odd_b, m[5 * to] = d[3];
}

/* ---- Kernels, to and from the points ---- */

/* An adjoint stage flips, transposes and conjugates its kernel. */
INLINE void pack(const Sweep *s, const Stage *stage, float *taps, const float *kernel, int adjoint) {
    const int size = s->job->size, last = size * size - 1;
    FOR(q, s->points) FOR(o, stage->out) FOR(i, stage->in) FOR(dy, size) {
        double re = 0, im = 0;
        FOR(dx, size) {
            ptrdiff_t t = dy * size + dx;
            const float *w = kernel + 2 * (adjoint ? ((last - t) * stage->out + o) * stage->in + i
                                                   : (t * stage->in + i) * stage->out + o);
            re += weigh(size, q, dx) * w[0], im += weigh(size, q, dx) * w[1];
        }
        *taps++ = re, *taps++ = adjoint ? -im : im;
    }
}

INLINE void unpack(const Sweep *s, const Stage *layer, double *by_kernel) {
    const ptrdiff_t size = s->job->size, count = 2 * layer->in * layer->out;
    FOR(n, size * size * count) by_kernel[n] = 0;
    FOR(q, s->points) FOR(dy, size) FOR(n, count) {
        double sum = total(layer->sums[(q * size + dy) * count + n]);
        FOR(dx, size) by_kernel[(dy * size + dx) * count + n] += weigh(size, q, dx) * sum;
    }
}

/* ---- Rows ---- */

/* Call `function(..., o, group)` over the output channels. A constant `group` keeps the sums in registers. */
#define BY_GROUPS(channels, function, ...)                                        \
    for (int o = 0; o < (channels);)                                              \
        if (o + GROUP <= (channels)) function(__VA_ARGS__, o, GROUP), o += GROUP; \
        else function(__VA_ARGS__, o, 1), o++

/* s->plain becomes row y of the stage's ring. */
static TARGET void transform_row(const Sweep *s, const Stage *stage, int y) {
    const ptrdiff_t parts = 2 * stage->out, tile = s->points * parts, step = s->step, size = s->job->size;
    FOR(k, s->job->jets) {
        vec *in = s->plain + k * s->jet, *out = post_row(s, stage, y) + k * s->tiles * tile;
        extend(s, in, parts);
        FOR(t, s->tiles) FOR(c, parts) expand(size, in + t * SPAN * step + c, step, out + t * tile + c, parts);
    }
}

INLINE void convolve(const Sweep *s, const Stage *stage, int y, int size, ptrdiff_t inputs, int o, int group) {
    const ptrdiff_t outputs = stage->out, tiles = s->tiles, points = POINTS(size), step = s->step;
    const vec *rows[2 * SPAN + 1];
    FOR(dy, size) rows[dy] = post_row(s, stage - 1, y + dy - size / 2);
    vec *out = pre_row(s, stage, y) + 2 * o, products[POINTS(2 * SPAN + 1)][2 * GROUP];
    FOR(k, s->job->jets) FOR(t, tiles) {
        FOR(q, points) {
            vec re[GROUP] = {{0}}, im[GROUP] = {{0}};
            FOR(part, 1 + k / 2) { /* the kernel times component k, and its e2 part times component k - 2 */
                const float *taps = stage->taps[part] + 2 * (q * outputs + o) * inputs * size;
                const ptrdiff_t at = 2 * (((k - 2 * part) * tiles + t) * points + q) * inputs;
                FOR(i, inputs) FOR(dy, size) {
                    const vec a = rows[dy][at + 2 * i], b = rows[dy][at + 2 * i + 1];
                    UNROLL(g, group) {
                        const float *w = taps + 2 * ((g * inputs + i) * size + dy);
                        re[g] += a * w[0], im[g] += b * w[0], re[g] -= b * w[1], im[g] += a * w[1];
                    }
                }
            }
            UNROLL(g, group) products[q][2 * g] = re[g], products[q][2 * g + 1] = im[g];
        }
        FOR(c, 2 * group) collect(size, (vec *)products + c, 2 * GROUP, out + k * s->jet + t * SPAN * step + c, step);
    }
}

/* Row y of the stage's convolution, from the ring of the stage before it. Constant arguments unroll the loops. */
static TARGET void convolve_row(const Sweep *s, const Stage *stage, int y) {
    if (s->job->size != 3) BY_GROUPS(stage->out, convolve, s, stage, y, s->job->size, stage->in);
    else if (stage->in == 1) BY_GROUPS(stage->out, convolve, s, stage, y, 3, 1);
    else BY_GROUPS(stage->out, convolve, s, stage, y, 3, stage->in);
}

INLINE void correlate(const Sweep *s, const Stage *layer, const vec *in, const vec *delta, vec *sums, int o, int group) {
    const ptrdiff_t stride = 2 * s->points * layer->in, step = s->step;
    vec re[GROUP] = {{0}}, im[GROUP] = {{0}};
    FOR(n, s->job->jets * s->tiles) {
        const vec a = in[n * stride], b = in[n * stride + 1];
        UNROLL(g, group) {
            const vec c = delta[n * step + 2 * (o + g)], d = delta[n * step + 2 * (o + g) + 1];
            re[g] += a * c, im[g] -= b * c, re[g] += b * d, im[g] += a * d;
        }
    }
    UNROLL(g, group) sums[2 * (o + g)] += re[g], sums[2 * (o + g) + 1] += im[g];
}

/* Add the last jet component of conj(input) * s->plain, over row y, to the layer's sums. */
static TARGET void correlate_row(const Sweep *s, const Stage *layer, int y) {
    const ptrdiff_t size = s->job->size, jets = s->job->jets, tiles = s->tiles, step = s->step;
    const ptrdiff_t point = jets * tiles * step + 2; /* 2 spare vectors keep the points in different cache sets */
    FOR(k, jets) FOR(t, tiles) FOR(c, step) {
        const vec *from = s->plain + (jets - 1 - k) * s->jet + t * SPAN * step + c;
        spread(size, from, step, s->spread + (k * tiles + t) * step + c, point);
    }
    FOR(dy, size) {
        const vec *row = post_row(s, layer - 1, y + dy - size / 2);
        FOR(q, s->points) FOR(i, layer->in) {
            vec *sums = layer->sums + 2 * ((q * size + dy) * layer->in + i) * layer->out;
            BY_GROUPS(layer->out, correlate, s, layer, row + 2 * (q * layer->in + i), s->spread + q * point, sums);
        }
    }
}
