/* The steps between the convolutions, on jets. Each writes s->plain, with zeros beyond the image. */

/* Component k of the product of two jets. */
INLINE vec times(const vec *a, const vec *b, int k) {
    vec sum = a[0] * b[k];
    UNROLL(i, k + 1) if (i && (i & k) == i) sum += a[i] * b[k ^ i];
    return sum;
}

/* a(pre), or with `delta` its adjoint: a'(pre) delta. */
INLINE void activate(const Sweep *s, const vec *pre, const vec *delta, int jets) {
    const float d = s->job->d, curve = 0.5f / d;
    const ptrdiff_t jet = s->jet, step = s->step, length = s->length;
    vec *out = s->plain;
    FOR(x, length) {
        const flags inside = s->inside[x];
        for (ptrdiff_t at = x * step; at < (x + 1) * step; at++) {
            vec z[4], result[4];
            UNROLL(k, jets) z[k] = pre[k * jet + at];
            flags above = z[0] >= d, bent = (z[0] > -d) & ~above;
            vec ramp = where(bent, z[0] * curve + 0.5f);
            vec first = ramp + where(above, (vec){0} + 1), second = where(bent, (vec){0} + curve);
            if (delta) {
                vec slope[4] = {first}, back[4];
                UNROLL(k, jets) back[k] = delta[k * jet + at];
                UNROLL(k, jets) if (k) slope[k] = second * z[k];
                UNROLL(k, jets) result[k] = times(slope, back, k);
            } else {
                result[0] = d * ramp * ramp + where(above, z[0]);
                UNROLL(k, jets) if (k) result[k] = first * z[k];
                if (jets == 4) result[3] += second * z[1] * z[2];
            }
            UNROLL(k, jets) out[k * jet + at] = where(inside, result[k]);
        }
    }
}

/* seed g / sqrt(|g|^2 + epsilon^2). For a row of our own, also store R and its slope in epsilon. */
INLINE void normalise(const Sweep *s, const vec *g, ptrdiff_t image, int y, int own, int jets) {
    const Job *job = s->job;
    const ptrdiff_t jet = s->jet, step = s->step;
    vec epsilon[4], seed[4], value[4] = {{0}}, by_epsilon = {0}, *out = s->plain;
    UNROLL(k, jets) {
        epsilon[k] = (vec){0} + (job->epsilon[k] ? job->epsilon[k][image] : 0);
        seed[k] = (vec){0} + (job->seed[k] ? job->seed[k][image] : 0);
    }
    FOR(x, s->length) {
        const flags inside = s->inside[x];
        vec z[4], square[4] = {{0}}, inverse[4], scale[4], root = {0};
        FOR(c, step) {
            UNROLL(k, jets) z[k] = g[k * jet + x * step + c];
            UNROLL(k, jets) square[k] += times(z, z, k);
        }
        vec features = square[0];
        UNROLL(k, jets) square[k] += times(epsilon, epsilon, k);
        FOR(lane, LANES) root[lane] = __builtin_sqrtf(square[0][lane]);
        inverse[0] = where(inside, 1 / root);
        UNROLL(k, jets) if (k) z[k] = square[k] * inverse[0] * inverse[0], inverse[k] = -0.5f * z[k] * inverse[0];
        if (jets == 4) inverse[3] += 0.75f * z[1] * z[2] * inverse[0];
        value[0] += where(inside, features / (root + epsilon[0])); /* root - epsilon, without the cancellation */
        UNROLL(k, jets) if (k) value[k] += where(inside, times(square, inverse, k) - epsilon[k]);
        UNROLL(k, jets) scale[k] = times(seed, inverse, k);
        by_epsilon += where(inside, times(scale, epsilon, jets - 1) - seed[jets - 1]);
        FOR(c, step) {
            UNROLL(k, jets) z[k] = g[k * jet + x * step + c];
            UNROLL(k, jets) out[k * jet + x * step + c] = times(scale, z, k);
        }
    }
    if (!own) return;
    UNROLL(k, jets) job->value[(k * job->images + image) * job->height + y] = total(value[k]);
    job->by_epsilon[image * job->height + y] = total(by_epsilon);
}
