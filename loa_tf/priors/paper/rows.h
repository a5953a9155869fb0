/* How a sweep of the paper's regulariser holds an image row, in the strips of vectors.h.
 *
 * Jets. Every number is a + b e1 + c e2 + d e1 e2 with e1^2 = e2^2 = 0, cut to its first 1, 2 or 4
 * components. The same code thus gives the gradient, its derivative along e1, and that one's along e2.
 *
 * A plain row is (jet, position, channel, real or imaginary), with SPAN spare positions at both ends.
 * A transformed row is (jet, tile, point, channel, real or imaginary): see convolve.h.
 */

#include "../fused/vectors.h"

#define SPAN 4 /* positions a tile; no kernel's radius is larger */

typedef struct {
    int in, out;        /* channels */
    int ring;           /* transformed rows kept */
    float *taps[2];     /* the kernel and its e2 part: (point, out, in, dy, 2) */
    vec *pre;           /* plain rows before the pointwise step: a ring if an adjoint needs them, or else one */
    vec *post;          /* a ring of transformed rows after it */
    vec *sums;          /* the kernel's gradient, strip by strip: (point, dy, in, out, 2) */
} Stage;

typedef struct {
    const Job *job;
    ptrdiff_t tiles, length, points; /* tiles and positions a strip, and points a tile */
    ptrdiff_t step, jet;             /* vectors a position, and a jet component, of a plain row */
    vec *plain, *spread, *zeros;     /* two rows to work in, and the transformed row beyond the border */
    flags *inside;                   /* for each position, the strips in which it is a pixel */
    Stage *stages;
} Sweep;

INLINE vec *pre_row(const Sweep *s, const Stage *stage, int y) {
    int kept = stage - s->stages < s->job->depth ? y % stage->ring : 0;
    return stage->pre + kept * s->job->jets * s->jet;
}

INLINE vec *post_row(const Sweep *s, const Stage *stage, int y) {
    if (y < 0 || y >= s->job->height) return s->zeros;
    return stage->post + y % stage->ring * s->job->jets * s->points * s->tiles * 2 * stage->out;
}

/* From a row of complex pixels, or from NULL for zeros, to channel 0 of a plain row. */
INLINE void load_row(const Sweep *s, vec *row, const float *pixels) {
    FOR(at, s->length) row[at * s->step] = row[at * s->step + 1] = (vec){0};
    for (ptrdiff_t lane = 0, x = 0; pixels && lane < LANES; lane++)
        for (ptrdiff_t at = 0; at < s->length && x < s->job->width; at++, x++)
            UNROLL(part, 2) row[at * s->step + part][lane] = pixels[2 * x + part];
}

INLINE void store_row(const Sweep *s, const vec *row, float *pixels) {
    for (ptrdiff_t lane = 0, x = 0; lane < LANES; lane++)
        for (ptrdiff_t at = 0; at < s->length && x < s->job->width; at++, x++)
            UNROLL(part, 2) pixels[2 * x + part] = row[at * s->step + part][lane];
}

/* Continue each strip of a plain row into its neighbours, and the outer two into zeros. */
INLINE void extend(const Sweep *s, vec *row, ptrdiff_t parts) {
    flags lane;
    FOR(n, LANES) lane[n] = n;
    const ptrdiff_t step = s->step, strip = s->length * step;
    FOR(x, s->job->size / 2) FOR(c, parts) {
        vec *before = row - (x + 1) * step + c, *first = row + x * step + c;
        *before = where(lane > 0, *(unaligned *)((float *)(before + strip) - 1));
        first[strip] = where(lane < LANES - 1, *(unaligned *)((float *)first + 1));
    }
}
