/* The Python face of the kernels: it checks every buffer, picks the build for this CPU, and releases the GIL. */

#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#include "job.h"

#ifdef __x86_64__
#include <xmmintrin.h>
#define FLUSH_DENORMALS 0x8040
#endif

typedef struct {
    const char *name;
    int (*paper)(const Job *);
    int (*ridges)(const RidgeJob *);
    int (*blocks)(const BlockJob *);
} Build;

static Build builds[3]; /* those that this CPU can run, fastest first */
static int build_count;

typedef struct {
    Py_buffer views[13];
    int count;
} Buffers;

/* The memory of an array of exactly this format and shape. A length of -1 is filled in. NULL on error. */
static void *borrow(Buffers *held, PyObject *array, const char *name, const char *format, int flags, int rank,
                    Py_ssize_t *shape) {
    Py_buffer *view = held->views + held->count;
    if (PyErr_Occurred() || PyObject_GetBuffer(array, view, PyBUF_RECORDS_RO | flags) < 0) return NULL;
    held->count++;
    if (strcmp(view->format, format) || (uintptr_t)view->buf % (*format == 'd' ? 8 : 4))
        return PyErr_Format(PyExc_TypeError, "%s must be aligned and of type '%s', not '%s'", name, format, view->format);
    if (!PyBuffer_IsContiguous(view, 'C')) return PyErr_Format(PyExc_ValueError, "%s must be C-contiguous", name);
    if (view->ndim != rank) return PyErr_Format(PyExc_ValueError, "%s must have %d axes", name, rank);
    for (int axis = 0; axis < rank; axis++) {
        if (shape[axis] < 0) shape[axis] = view->shape[axis];
        if (view->shape[axis] != shape[axis])
            return PyErr_Format(PyExc_ValueError, "axis %d of %s must have length %zd", axis, name, shape[axis]);
    }
    return view->buf;
}

static int within(Py_ssize_t value, Py_ssize_t low, Py_ssize_t high, const char *name) {
    if (!PyErr_Occurred() && (value < low || value > high))
        PyErr_Format(PyExc_ValueError, "%s must be from %zd to %zd, not %zd", name, low, high, value);
    return !PyErr_Occurred();
}

/* Give the buffers back. Returns whether all went well. */
static int release(Buffers *held) {
    while (held->count) PyBuffer_Release(held->views + --held->count);
    return !PyErr_Occurred();
}

static const Build *find_build(const char *name) {
    for (int i = 0; i < build_count; i++)
        if (!strcmp(name, builds[i].name)) return builds + i;
    PyErr_Format(PyExc_ValueError, "this CPU cannot run the build '%s'", name);
    return NULL;
}

/* Run the one job that is given. */
static void compute(const Build *build, const Job *paper, const RidgeJob *ridges, const BlockJob *blocks) {
    PyThreadState *thread = PyEval_SaveThread();
#ifdef FLUSH_DENORMALS
    unsigned state = _mm_getcsr();
    _mm_setcsr(state | FLUSH_DENORMALS); /* as TensorFlow's threads do, so that all threads round alike */
#endif
    int failed = paper ? build->paper(paper) : ridges ? build->ridges(ridges) : build->blocks(blocks);
#ifdef FLUSH_DENORMALS
    _mm_setcsr(state);
#endif
    PyEval_RestoreThread(thread);
    if (failed) PyErr_NoMemory();
}

static PyObject *run(PyObject *module, PyObject *args) {
    Job job = {0};
    Buffers held = {.count = 0};
    const char *name;
    PyObject *in[9] = {0}, *out[4];
    if (!PyArg_ParseTuple(args, "s(iiif)(nn)(OOOO)OOOO|OOOOO", &name, &job.depth, &job.filters, &job.size, &job.d,
                          &job.first, &job.last, out, out + 1, out + 2, out + 3, in, in + 1, in + 2, in + 3, in + 4,
                          in + 5, in + 6, in + 7, in + 8))
        return NULL;
    const Build *build = find_build(name);
    if (!build) return NULL;
    if (job.size % 2 == 0) return PyErr_Format(PyExc_ValueError, "the kernel size must be odd");
    if (!within(job.size, 1, 9, "the kernel size") || !within(job.depth, 1, 32, "the depth") ||
        !within(job.filters, 1, 256, "the number of filters"))
        return NULL;
    job.jets = in[8] ? 4 : in[5] ? 2 : 1;

    Py_ssize_t image[3] = {-1, -1, -1};
    Py_ssize_t weights = 2 * job.size * job.size * job.filters * (1 + (job.depth - 1) * job.filters);
    job.x[0] = borrow(&held, in[0], "x", "Zf", 0, 3, image);
    job.kernels[0] = borrow(&held, in[1], "kernels", "f", 0, 1, &weights);
    job.epsilon[0] = borrow(&held, in[2], "epsilon", "f", 0, 1, image);
    job.seed[0] = borrow(&held, in[3], "seed", "f", 0, 1, image);
    if (job.jets > 1) {
        job.seed[1] = borrow(&held, in[4], "the e1 part of seed", "f", 0, 1, image);
        job.x[1] = borrow(&held, in[5], "the e1 part of x", "Zf", 0, 3, image);
    }
    if (job.jets > 2) {
        job.x[2] = borrow(&held, in[6], "the e2 part of x", "Zf", 0, 3, image);
        job.kernels[2] = borrow(&held, in[7], "the e2 part of kernels", "f", 0, 1, &weights);
        job.epsilon[2] = borrow(&held, in[8], "the e2 part of epsilon", "f", 0, 1, image);
    }
    Py_ssize_t jets[4] = {job.jets, image[0], image[1], image[2]};
    job.value = borrow(&held, out[0], "value", "d", PyBUF_WRITABLE, 3, jets);
    job.by_x = borrow(&held, out[1], "by_x", "Zf", PyBUF_WRITABLE, 4, jets);
    job.by_kernels = borrow(&held, out[2], "by_kernels", "d", PyBUF_WRITABLE, 1, &weights);
    job.by_epsilon = borrow(&held, out[3], "by_epsilon", "d", PyBUF_WRITABLE, 2, image);

    if (within(image[1], 1, 1 << 20, "the height") && within(image[2], 1, 1 << 20, "the width") &&
        within(job.last, 0, image[0] * image[1], "the last row") && within(job.first, 0, job.last, "the first row")) {
        job.images = image[0], job.height = image[1], job.width = image[2];
        compute(build, &job, NULL, NULL);
    }
    return release(&held) ? Py_NewRef(Py_None) : NULL;
}

static PyObject *ridges(PyObject *module, PyObject *args) {
    double value = 0;
    RidgeJob job = {.value = &value};
    Buffers held = {.count = 0};
    const char *name;
    PyObject *gradient, *x, *taps, *mixing, *strengths, *choices = NULL, *brightness = NULL;
    if (!PyArg_ParseTuple(args, "si(nn)OOOOOf|(OO)", &name, &job.radius, &job.first, &job.last, &gradient, &x, &taps,
                          &mixing, &strengths, &job.scale, &choices, &brightness))
        return NULL;
    const Build *build = find_build(name);
    if (!build || !within(job.radius, 1, MOST_RADIUS, "the radius")) return NULL;

    Py_ssize_t image[2] = {-1, -1}, bank[3] = {2, -1, 2 * job.radius * (job.radius + 1)}, groups = -1;
    job.x = borrow(&held, x, "x", "Zf", 0, 2, image);
    job.gradient = borrow(&held, gradient, "gradient", "Zf", PyBUF_WRITABLE, 2, image);
    job.taps = borrow(&held, taps, "taps", "f", 0, 3, bank);
    job.strengths = borrow(&held, strengths, "strengths", "f", 0, 1, &groups);
    if (choices) {
        Py_ssize_t table[2] = {groups, -1};
        job.choices = borrow(&held, choices, "choices", "f", 0, 2, table);
        job.brightness = borrow(&held, brightness, "brightness", "f", 0, 2, (Py_ssize_t[]){table[1], 2});
        if (within(table[0], 4, MOST_RIDGES, "the number of experts") &&
            within(table[0] % 4, 0, 0, "the remainder of the experts by 4"))
            job.experts = table[0], groups = table[1];
    }
    job.mixing = borrow(&held, mixing, "mixing", "f", 0, 2, (Py_ssize_t[]){groups, 4 * bank[1]});

    if (within(image[0], 1, 1 << 20, "the height") && within(image[1], 1, 1 << 20, "the width") &&
        within(job.last, 0, image[0], "the last row") && within(job.first, 0, job.last, "the first row") &&
        within(bank[1], 4, MOST_RIDGES, "the number of filters") && within(groups, 4, MOST_RIDGES, "the number of groups") &&
        within(bank[1] % 4 + groups % 4, 0, 0, "the remainder of the filters and the groups by 4")) {
        job.height = image[0], job.width = image[1], job.filters = bank[1], job.groups = groups;
        compute(build, NULL, &job, NULL);
    }
    return release(&held) ? PyFloat_FromDouble(value) : NULL;
}

static PyObject *blocks(PyObject *module, PyObject *args) {
    double value = 0;
    BlockJob job = {.value = &value};
    Buffers held = {.count = 0};
    const char *name;
    PyObject *gradient, *x;
    if (!PyArg_ParseTuple(args, "s(iiiip)(nn)OOdd", &name, &job.side, &job.length, &job.down, &job.right, &job.circular,
                          &job.first, &job.last, &gradient, &x, &job.scale, &job.weight))
        return NULL;
    const Build *build = find_build(name);
    if (!build || !within(job.side, 1, 64, "the side")) return NULL;

    Py_ssize_t series[3] = {-1, -1, -1};
    job.x = borrow(&held, x, "x", "Zf", 0, 3, series);
    job.gradient = borrow(&held, gradient, "gradient", "Zf", PyBUF_WRITABLE, 3, series);

    if (within(series[0], 1, 1 << 10, "the number of frames") && within(job.length, 1, series[0], "the length") &&
        within(job.down, 0, series[1] - 1, "the shift down") && within(job.right, 0, series[2] - 1, "the shift across") &&
        within(job.last, 0, (series[1] + job.side - 1) / job.side, "the last row") &&
        within(job.first, 0, job.last, "the first row")) {
        job.frames = series[0], job.height = series[1], job.width = series[2];
        compute(build, NULL, NULL, &job);
    }
    return release(&held) ? PyFloat_FromDouble(value) : NULL;
}

static PyObject *list_builds(PyObject *module, PyObject *unused) {
    PyObject *names = PyTuple_New(build_count);
    for (int i = 0; names && i < build_count; i++) PyTuple_SetItem(names, i, PyUnicode_FromString(builds[i].name));
    return names;
}

static PyMethodDef methods[] = {
    {"run", run, METH_VARARGS, "Run the paper's kernel on a range of rows; _kernel.pyi has the arguments."},
    {"ridges", ridges, METH_VARARGS, "Run the ridge kernel on a range of rows, and return their R."},
    {"blocks", blocks, METH_VARARGS, "Add the gradient of some rows of blocks, and return their value."},
    {"builds", list_builds, METH_NOARGS, "The builds that this CPU can run, fastest first."},
    {NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernel", NULL, -1, methods};

PyMODINIT_FUNC PyInit__kernel(void) {
    build_count = 0;
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        builds[build_count++] = (Build){"avx512", paper_avx512, ridges_avx512, blocks_avx512};
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        builds[build_count++] = (Build){"avx2", paper_avx2, ridges_avx2, blocks_avx2};
#endif
    builds[build_count++] = (Build){"portable", paper_portable, ridges_portable, blocks_portable};
    return PyModule_Create(&definition);
}
