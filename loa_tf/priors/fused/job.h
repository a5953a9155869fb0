/* What module.c hands to a build of a prior's kernel.h. Complex arrays are (real, imaginary) pairs of floats. */

#include <stddef.h>

typedef struct {
    int jets;                    /* 1, 2 or 4: see paper/kernel.h */
    int height, width;           /* of one image */
    int depth, filters, size;    /* of the network; size is odd */
    float d;                     /* of the smoothed ReLU */
    ptrdiff_t first, last;       /* the rows to do, counted through the whole batch */
    const float *x[4];           /* jet of (images, height, width) complex; NULL is zero */
    const float *kernels[4];     /* jet of each layer's (size, size, in, out) complex, end to end */
    const float *epsilon[4];     /* jet of (images) */
    const float *seed[4];        /* jet of (images) */
    double *value;               /* out, (jets, images, height): R of each row */
    float *by_x;                 /* out, (jets, images, height, width) complex */
    double *by_epsilon;          /* out, (images, height), the last jet component */
    double *by_kernels;          /* out, like a kernel, the last jet component */
    ptrdiff_t images;
} Job;

#define MOST_RADIUS 4
#define MOST_RIDGES 64 /* filters of each parity, groups, and experts */

typedef struct {
    ptrdiff_t height, width;     /* of the image */
    ptrdiff_t first, last;       /* the rows to do */
    int radius, filters, groups; /* `filters` of each parity; they and `groups` are multiples of 4 */
    int experts;                 /* a multiple of 4 too; with 0, each group is an expert of its own */
    float scale;
    const float *x;              /* (height, width) complex */
    const float *taps;           /* (parity, filters, pairs) */
    const float *mixing;         /* (groups, real or imaginary, parity, filters) */
    const float *strengths;      /* (experts), or else (groups) */
    const float *choices;        /* (experts, groups) */
    const float *brightness;     /* (groups, real or imaginary), only with experts */
    float *gradient;             /* out, (height, width) complex */
    double *value;               /* out, R of these rows */
} RidgeJob;

typedef struct {
    ptrdiff_t frames, height, width;
    ptrdiff_t first, last; /* the rows of blocks to do */
    int side, length;      /* of a block, in pixels and in frames */
    int down, right;       /* the shift of the image under the grid, less than its sides */
    int circular;
    double scale, weight;
    const float *x;        /* (frames, height, width) complex */
    float *gradient;       /* added to, like x */
    double *value;         /* added to */
} BlockJob;

/* Each returns 0, or -1 if it is out of memory. */
int paper_portable(const Job *), paper_avx2(const Job *), paper_avx512(const Job *);
int ridges_portable(const RidgeJob *), ridges_avx2(const RidgeJob *), ridges_avx512(const RidgeJob *);
int blocks_portable(const BlockJob *), blocks_avx2(const BlockJob *), blocks_avx512(const BlockJob *);
