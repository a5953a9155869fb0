/* R(x) and the gradient of seed * R(x) by x, the kernels and epsilon, in one sweep down the image.
 *
 * Stages. Stage 0 loads a row, stages 1..depth are the convolutions, and the next `depth` are their
 * adjoints. Each trails the one before by the kernel's radius and keeps a ring of a few rows, so the
 * features never leave the cache. A row is planar: (jet, channel, real or imaginary, padded column).
 *
 * Jets. Every number is a + b e1 + c e2 + d e1 e2 with e1^2 = e2^2 = 0, cut to its first 1, 2 or 4
 * components. The same code thus gives the gradient, its derivative along e1, and that one's along e2.
 *
 * The including file sets LANES (floats a vector), TILE (vectors a register tile), TARGET and ENTRY.
 */

#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "job.h"

#define INLINE static inline __attribute__((always_inline)) TARGET
#define FOR(i, n) for (ptrdiff_t i = 0; i < (n); i++)
#define UNROLL(i, n) _Pragma("GCC unroll 16") FOR(i, n)
#define GROUP 4 /* output channels a register tile */

typedef float vec __attribute__((vector_size(4 * LANES), aligned(4), may_alias));
typedef int32_t flags __attribute__((vector_size(4 * LANES)));
#define AT(pointer) (*(vec *)(pointer))

typedef struct {
    int in, out, ring;   /* channels, and rows kept */
    float *taps[2];      /* the kernel and its e2 part: (tap, in, out, 3), see `pack` */
    float *pre, *post;   /* rings of rows, before and after the pointwise step */
    float *sums;         /* the kernel's gradient, lane by lane: (tap, in, out, 3, LANES) */
} Stage;

typedef struct {
    const Job *job;
    int columns;               /* the width, rounded up to whole tiles */
    ptrdiff_t plane, jet, row; /* strides */
    float *zeros, *inside;     /* the row beyond the border; 1 at the image's columns and 0 past them */
    Stage *stages;
} Sweep;

INLINE float *row_of(const Sweep *s, const Stage *stage, float *ring, int y) {
    return y < 0 || y >= s->job->height ? s->zeros : ring + y % stage->ring * s->row;
}

INLINE vec where(flags condition, vec value) { return (vec)(condition & (flags)value); }

INLINE double total(vec v) {
    double sum = 0;
    FOR(lane, LANES) sum += v[lane];
    return sum;
}

/* Component k of the product of two jets. */
INLINE vec times(const vec *a, const vec *b, int k) {
    vec sum = a[0] * b[k];
    UNROLL(i, k + 1) if (i && (i & k) == i) sum += a[i] * b[k ^ i];
    return sum;
}

/* ---- Convolutions. A complex product takes three real ones (Gauss's trick). ---- */

/* (a + ib)(c + id) = [c (a + b) - (c + d) b] + i [c (a + b) + (d - c) a]. The adjoint flips and conjugates. */
INLINE void pack(float *taps, const float *kernel, const Stage *stage, int count, int adjoint) {
    FOR(t, count) FOR(i, stage->in) FOR(o, stage->out) {
        const float *w = kernel + 2 * (adjoint ? ((count - 1 - t) * stage->out + o) * stage->in + i
                                               : (t * stage->in + i) * stage->out + o);
        float c = w[0], d = adjoint ? -w[1] : w[1];
        *taps++ = c, *taps++ = c + d, *taps++ = d - c;
    }
}

/* Channels o..o+group of jet component k of one row. A tile takes one of the three products at a time, so that
 * it can be wide: each weight that is loaded then serves TILE vectors. */
INLINE void convolve(const Sweep *s, const Stage *stage, float **rows, float *out, int k, int o, int group, int size) {
    const ptrdiff_t plane = s->plane, inputs = stage->in, outputs = stage->out;
    for (ptrdiff_t x = 0; x < s->columns; x += TILE * LANES) UNROLL(p, 3) {
        vec sum[GROUP][TILE];
        UNROLL(g, group) UNROLL(t, TILE) sum[g][t] = (vec){0};
        FOR(part, 1 + k / 2) FOR(dy, size) FOR(i, inputs) UNROLL(dx, size) {
            const float *re = rows[dy] + (k - 2 * part) * s->jet + 2 * i * plane + x + dx - size / 2, *im = re + plane;
            const float *w = stage->taps[part] + 3 * (((dy * size + dx) * inputs + i) * outputs + o) + p;
            vec term[TILE];
            UNROLL(t, TILE) term[t] = AT((p == 1 ? im : re) + t * LANES);
            UNROLL(t, TILE) if (p == 0) term[t] += AT(im + t * LANES);
            UNROLL(g, group) UNROLL(t, TILE) sum[g][t] += w[3 * g] * term[t];
        }
        UNROLL(g, group) UNROLL(t, TILE) {
            float *re = out + k * s->jet + 2 * (o + g) * plane + x + t * LANES, *im = re + plane;
            if (p == 0) AT(re) = AT(im) = sum[g][t];
            else if (p == 1) AT(re) -= sum[g][t];
            else AT(im) += sum[g][t];
        }
    }
}

/* Add conj(in) * delta over one row to the sums of `group` kernel entries; `unpack` finishes the product. */
INLINE void correlate(const Sweep *s, float *sums, const float *in, const float *delta, int group, int jets) {
    vec sum[GROUP][3];
    UNROLL(g, group) UNROLL(p, 3) sum[g][p] = AT(sums + (3 * g + p) * LANES);
    FOR(k, jets) for (int x = 0; x < s->columns; x += LANES) {
        vec a = AT(in + k * s->jet + x), b = AT(in + k * s->jet + s->plane + x);
        UNROLL(g, group) {
            const float *from = delta + (jets - 1 - k) * s->jet + 2 * g * s->plane + x;
            vec c = AT(from), d = AT(from + s->plane);
            sum[g][0] += a * c, sum[g][1] += b * d, sum[g][2] += (a - b) * (c + d);
        }
    }
    UNROLL(g, group) UNROLL(p, 3) AT(sums + (3 * g + p) * LANES) = sum[g][p];
}

INLINE void unpack(double *by_kernel, const float *sums) {
    double ac = total(AT(sums)), bd = total(AT(sums + LANES));
    by_kernel[0] = ac + bd, by_kernel[1] = total(AT(sums + 2 * LANES)) - ac + bd;
}

static TARGET void convolve_row(const Sweep *s, const Stage *stage, int y) {
    int size = s->job->size;
    float *rows[size], *out = row_of(s, stage, stage->pre, y);
    FOR(dy, size) rows[dy] = row_of(s, stage - 1, stage[-1].post, y + dy - size / 2);
    FOR(k, s->job->jets) for (int o = 0, group; o < stage->out; o += group) {
        group = o + GROUP <= stage->out ? GROUP : 1;
        if (size == 3) /* constant arguments let the compiler keep the tile in registers */
            group > 1 ? convolve(s, stage, rows, out, k, o, GROUP, 3) : convolve(s, stage, rows, out, k, o, 1, 3);
        else
            group > 1 ? convolve(s, stage, rows, out, k, o, GROUP, size) : convolve(s, stage, rows, out, k, o, 1, size);
    }
}

static TARGET void correlate_row(const Sweep *s, const Stage *layer, const float *delta, int y) {
    int size = s->job->size, jets = s->job->jets;
    FOR(dy, size) {
        const float *row = row_of(s, layer - 1, layer[-1].post, y + dy - size / 2) - size / 2;
        FOR(i, layer->in) FOR(dx, size) for (int o = 0, group; o < layer->out; o += group) {
            float *sums = layer->sums + (((dy * size + dx) * layer->in + i) * layer->out + o) * 3 * LANES;
            const float *in = row + 2 * i * s->plane + dx, *from = delta + 2 * o * s->plane;
            group = o + GROUP <= layer->out ? GROUP : 1;
            group > 1 ? correlate(s, sums, in, from, GROUP, jets) : correlate(s, sums, in, from, 1, jets);
        }
    }
}

/* ---- Pointwise steps ---- */

/* out = a(pre), or with `delta` its adjoint: out = a'(pre) delta. */
INLINE void activate(const Sweep *s, const float *pre, const float *delta, float *out, int jets) {
    const float d = s->job->d, curve = 0.5f / d;
    const ptrdiff_t jet = s->jet;
    FOR(c, 2 * s->job->filters) for (int x = 0; x < s->columns; x += LANES) {
        ptrdiff_t at = c * s->plane + x;
        vec z[4], result[4], inside = AT(s->inside + x);
        UNROLL(k, jets) z[k] = AT(pre + k * jet + at);
        flags above = z[0] >= d, bent = (z[0] > -d) & ~above;
        vec ramp = where(bent, z[0] * curve + 0.5f), second = where(bent, inside * curve);
        vec first = (ramp + where(above, inside)) * inside;
        if (delta) {
            vec slope[4] = {first}, back[4];
            UNROLL(k, jets) back[k] = AT(delta + k * jet + at);
            UNROLL(k, jets) if (k) slope[k] = second * z[k];
            UNROLL(k, jets) result[k] = times(slope, back, k);
        } else {
            result[0] = (d * ramp * ramp + where(above, z[0])) * inside;
            UNROLL(k, jets) if (k) result[k] = first * z[k];
            if (jets == 4) result[3] += second * z[1] * z[2];
        }
        UNROLL(k, jets) AT(out + k * jet + at) = result[k];
    }
}

/* out = seed g / sqrt(|g|^2 + epsilon^2). For a row of our own, also store R and its slope in epsilon. */
INLINE void normalise(const Sweep *s, const float *g, float *out, ptrdiff_t image, int y, int own, int jets) {
    const Job *job = s->job;
    vec epsilon[4], seed[4], value[4] = {{0}}, by_epsilon = {0};
    UNROLL(k, jets) {
        epsilon[k] = (vec){0} + (job->epsilon[k] ? job->epsilon[k][image] : 0);
        seed[k] = (vec){0} + (job->seed[k] ? job->seed[k][image] : 0);
    }
    for (int x = 0; x < s->columns; x += LANES) {
        vec z[4], square[4] = {{0}}, inverse[4], scale[4], root = {0}, inside = AT(s->inside + x);
        FOR(c, 2 * job->filters) {
            UNROLL(k, jets) z[k] = AT(g + k * s->jet + c * s->plane + x);
            UNROLL(k, jets) square[k] += times(z, z, k);
        }
        vec features = square[0];
        UNROLL(k, jets) square[k] += times(epsilon, epsilon, k);
        FOR(lane, LANES) root[lane] = __builtin_sqrtf(square[0][lane]);
        inverse[0] = inside / root;
        UNROLL(k, jets) if (k) z[k] = square[k] * inverse[0] * inverse[0], inverse[k] = -0.5f * z[k] * inverse[0];
        if (jets == 4) inverse[3] += 0.75f * z[1] * z[2] * inverse[0];
        value[0] += inside * features / (root + epsilon[0]); /* root - epsilon, without the cancellation */
        UNROLL(k, jets) if (k) value[k] += times(square, inverse, k) - inside * epsilon[k];
        UNROLL(k, jets) scale[k] = times(seed, inverse, k);
        by_epsilon += times(scale, epsilon, jets - 1) - inside * seed[jets - 1];
        FOR(c, 2 * job->filters) {
            UNROLL(k, jets) z[k] = AT(g + k * s->jet + c * s->plane + x);
            UNROLL(k, jets) AT(out + k * s->jet + c * s->plane + x) = times(scale, z, k);
        }
    }
    if (!own) return;
    UNROLL(k, jets) job->value[(k * job->images + image) * job->height + y] = total(value[k]);
    job->by_epsilon[image * job->height + y] = total(by_epsilon);
}

/* ---- The sweep ---- */

INLINE void split(float *restrict re, float *restrict im, const float *restrict pairs, ptrdiff_t width) {
    for (ptrdiff_t x = 0; x < width; x++) re[x] = pairs[2 * x], im[x] = pairs[2 * x + 1];
}

INLINE void join(float *restrict pairs, const float *restrict re, const float *restrict im, ptrdiff_t width) {
    for (ptrdiff_t x = 0; x < width; x++) pairs[2 * x] = re[x], pairs[2 * x + 1] = im[x];
}

/* Rows first..last of one image. The earlier stages also do the rows around them that later ones read. */
INLINE void sweep(const Sweep *s, ptrdiff_t image, int first, int last, int jets) {
    const Job *job = s->job;
    const int depth = job->depth, end = 2 * depth, radius = job->size / 2;
    for (int lead = first - end * radius; lead < last + end * radius; lead++) FOR(n, end + 1) {
        int y = lead - n * radius, own = y >= first && y < last;
        if (y < 0 || y >= job->height || y < first - (end - n) * radius) continue;
        const Stage *stage = s->stages + n, *mirror = s->stages + end - n;
        float *pre = row_of(s, stage, stage->pre, y), *post = row_of(s, stage, stage->post, y);
        ptrdiff_t at = 2 * (image * job->height + y) * job->width, whole = 2 * job->images * job->height * job->width;
        if (n == 0) {
            FOR(k, jets) if (job->x[k]) split(post + k * s->jet, post + k * s->jet + s->plane, job->x[k] + at, job->width);
            continue;
        }
        convolve_row(s, stage, y);
        if (n < depth) activate(s, pre, NULL, post, jets);
        else if (n == depth) normalise(s, pre, post, image, y, own, jets);
        else if (n < end) activate(s, row_of(s, mirror, mirror->pre, y), pre, post, jets);
        else FOR(k, jets) join(job->by_x + k * whole + at, pre + k * s->jet, pre + k * s->jet + s->plane, job->width);
        if (jets > 1 && own && n >= depth && n < end) correlate_row(s, mirror, post, y);
    }
}

INLINE float *take(float *memory, ptrdiff_t *used, ptrdiff_t floats) {
    float *start = memory ? memory + *used : NULL;
    *used += (floats + LANES - 1) / LANES * LANES;
    return start;
}

/* Point every buffer into `memory`, or with NULL only count. Returns the floats needed. */
INLINE ptrdiff_t lay_out(Sweep *s, float *memory) {
    const Job *job = s->job;
    ptrdiff_t used = LANES; /* a plane's left margin is the end of the plane before it */
    s->zeros = take(memory, &used, s->row), s->inside = take(memory, &used, s->plane);
    FOR(n, 2 * job->depth + 1) {
        Stage *stage = s->stages + n;
        stage->in = n <= 1 ? 1 : job->filters, stage->out = n == 2 * job->depth ? 1 : job->filters;
        stage->ring = 2 * (n < job->depth ? job->depth - n : 1) * (job->size / 2) + 1;
        stage->pre = take(memory, &used, stage->ring * s->row), stage->post = take(memory, &used, stage->ring * s->row);
        ptrdiff_t taps = 3 * job->size * job->size * stage->in * stage->out;
        FOR(part, 2) stage->taps[part] = take(memory, &used, taps);
        stage->sums = take(memory, &used, job->jets > 1 && n <= job->depth ? taps * LANES : 0);
    }
    return used;
}

TARGET int ENTRY(const Job *job) {
    Stage stages[2 * job->depth + 1];
    Sweep s = {.job = job, .stages = stages};
    s.columns = (job->width + TILE * LANES - 1) / (TILE * LANES) * (TILE * LANES);
    s.plane = s.columns + LANES, s.jet = 2 * job->filters * s.plane, s.row = job->jets * s.jet;
    float *memory = calloc(lay_out(&s, NULL) + 16, sizeof(float));
    if (!memory) return -1;
    lay_out(&s, memory + -(uintptr_t)memory % 64 / sizeof(float));
    FOR(x, job->width) s.inside[x] = 1;

    const int count = job->size * job->size;
    for (int n = 1, at = 0; n <= job->depth; at += 2 * count * stages[n].in * stages[n].out, n++)
        FOR(part, 2) if (job->kernels[2 * part]) {
            Stage *adjoint = stages + 2 * job->depth + 1 - n;
            pack(stages[n].taps[part], job->kernels[2 * part] + at, stages + n, count, 0);
            pack(adjoint->taps[part], job->kernels[2 * part] + at, adjoint, count, 1);
        }
    for (ptrdiff_t image = job->first / job->height; image * job->height < job->last; image++) {
        ptrdiff_t first = job->first - image * job->height, last = job->last - image * job->height;
        first = first < 0 ? 0 : first, last = last > job->height ? job->height : last;
        if (job->jets == 1) sweep(&s, image, first, last, 1);
        else if (job->jets == 2) sweep(&s, image, first, last, 2);
        else sweep(&s, image, first, last, 4);
    }
    if (job->jets > 1)
        for (int n = 1, at = 0; n <= job->depth; n++)
            FOR(entry, count * stages[n].in * stages[n].out)
                unpack(job->by_kernels + 2 * at++, stages[n].sums + 3 * LANES * entry);
    free(memory);
    return 0;
}
