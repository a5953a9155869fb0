/* The paper's R(x), and the gradient of seed * R(x) by x, the kernels and epsilon, in one sweep down the image.
 *
 * Stage 0 loads a row, stages 1..depth are the convolutions, and the next `depth` are their adjoints. Each trails
 * the one before by the kernel's radius and keeps a ring of a few rows, so the features never leave the cache.
 */

#include <string.h>

#include "rows.h"

#include "convolve.h"
#include "pointwise.h"

/* Rows first..last of one image. The earlier stages also do the rows around them that later ones read. */
INLINE void sweep(const Sweep *s, ptrdiff_t image, int first, int last, int jets) {
    const Job *job = s->job;
    const int depth = job->depth, end = 2 * depth, radius = job->size / 2;
    const int is_value_only = jets == 1 && job->seed[0][image] == 0; /* the gradient is zero, and needs no adjoints */
    for (int lead = first - end * radius; lead < last + end * radius; lead++) FOR(n, end + 1) {
        int y = lead - n * radius, own = y >= first && y < last;
        if (y < 0 || y >= job->height || y < first - (end - n) * radius) continue;
        const Stage *stage = s->stages + n, *mirror = s->stages + end - n;
        const vec *pre = n ? pre_row(s, stage, y) : NULL;
        ptrdiff_t at = 2 * (image * job->height + y) * job->width, whole = 2 * job->images * job->height * job->width;

        if (n > depth && is_value_only) {
            if (n == end) memset(job->by_x + at, 0, 2 * job->width * sizeof(float));
            continue;
        }
        if (n > 0) convolve_row(s, stage, y);
        if (n == 0) FOR(k, jets) load_row(s, s->plain + k * s->jet, job->x[k] ? job->x[k] + at : NULL);
        else if (n < depth) activate(s, pre, NULL, jets);
        else if (n == depth) normalise(s, pre, image, y, own, jets);
        else if (n < end) activate(s, pre_row(s, mirror, y), pre, jets);
        else FOR(k, jets) store_row(s, pre + k * s->jet, job->by_x + k * whole + at);
        if (jets > 1 && own && n >= depth && n < end) correlate_row(s, mirror, y);
        if (n < end) transform_row(s, stage, y);
    }
}

INLINE void *take(vec *memory, ptrdiff_t *used, ptrdiff_t vectors) {
    *used += vectors;
    return memory ? memory + *used - vectors : NULL;
}

/* Point every buffer into `memory`, or with NULL only count. Returns the vectors needed. */
INLINE ptrdiff_t lay_out(Sweep *s, vec *memory) {
    const Job *job = s->job;
    const ptrdiff_t radius = job->size / 2, plain = job->jets * s->jet, points = job->jets * s->points * s->tiles;
    ptrdiff_t used = SPAN * s->step; /* the spare positions before the first row */
    s->plain = take(memory, &used, plain), s->inside = take(memory, &used, s->length);
    s->spread = take(memory, &used, points * s->step + 2 * s->points);
    s->zeros = take(memory, &used, points * s->step);
    FOR(n, 2 * job->depth + 1) {
        Stage *stage = s->stages + n;
        stage->in = n <= 1 ? 1 : job->filters, stage->out = n % (2 * job->depth) ? job->filters : 1;
        stage->ring = 2 * (n < job->depth ? job->depth - n : 1) * radius + 1;
        stage->pre = n && n < job->depth ? take(memory, &used, stage->ring * plain) : s->plain;
        stage->post = take(memory, &used, stage->ring * points * 2 * stage->out);
        ptrdiff_t weights = s->points * job->size * stage->in * stage->out;
        FOR(part, 2) stage->taps[part] = take(memory, &used, 2 * weights / LANES + 1);
        stage->sums = take(memory, &used, job->jets > 1 && n <= job->depth ? 2 * weights : 0);
    }
    return used;
}

TARGET int ENTRY(paper)(const Job *job) {
    Stage stages[2 * job->depth + 1];
    Sweep s = {.job = job, .stages = stages, .points = POINTS(job->size)};
    s.tiles = (job->width + SPAN * LANES - 1) / (SPAN * LANES), s.length = SPAN * s.tiles;
    s.step = 2 * job->filters, s.jet = (s.length + 2 * SPAN) * s.step;
    char *memory = calloc(lay_out(&s, NULL) + 1, sizeof(vec));
    if (!memory) return -1;
    lay_out(&s, aligned(memory));
    FOR(x, job->width) s.inside[x % s.length][x / s.length] = -1;

    const int count = 2 * job->size * job->size;
    for (int n = 1, at = 0; n <= job->depth; at += count * stages[n].in * stages[n].out, n++)
        FOR(part, 2) if (job->kernels[2 * part]) {
            Stage *adjoint = stages + 2 * job->depth + 1 - n;
            pack(&s, stages + n, stages[n].taps[part], job->kernels[2 * part] + at, 0);
            pack(&s, adjoint, adjoint->taps[part], job->kernels[2 * part] + at, 1);
        }
    for (ptrdiff_t image = job->first / job->height; image * job->height < job->last; image++) {
        ptrdiff_t first = job->first - image * job->height, last = job->last - image * job->height;
        first = first < 0 ? 0 : first, last = last > job->height ? job->height : last;
        if (job->jets == 1) sweep(&s, image, first, last, 1);
        else if (job->jets == 2) sweep(&s, image, first, last, 2);
        else sweep(&s, image, first, last, 4);
    }
    if (job->jets > 1)
        for (int n = 1, at = 0; n <= job->depth; at += count * stages[n].in * stages[n].out, n++)
            unpack(&s, stages + n, job->by_kernels + at);
    free(memory);
    return 0;
}
