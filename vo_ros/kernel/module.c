/* The Python side: takes contiguous buffers, and checks every size before a loop runs. It needs no NumPy headers. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

#define FLOAT ((Py_ssize_t)sizeof(float))
#define DOUBLE ((Py_ssize_t)sizeof(double))

static int sized(const Py_buffer *buffers, const Py_ssize_t *bytes, int count) {
    for (int i = 0; i < count; i++)
        if (buffers[i].len != bytes[i]) return 0;
    return 1;
}

static PyObject *finish(Py_buffer *buffers, int count, int sound) {
    for (int i = 0; i < count; i++) PyBuffer_Release(buffers + i);
    if (sound) Py_RETURN_NONE;
    PyErr_SetString(PyExc_ValueError, "an array has the wrong size or type, or an index is out of range");
    return NULL;
}

static PyObject *py_slide(PyObject *Py_UNUSED(module), PyObject *arguments) {
    enum { IMAGE, GRID, SOLVERS, SLOTS, AFFINE, SCORES, REACH, BUFFERS };
    Py_buffer b[BUFFERS];
    int height, width, rounds;
    float longest_step;
    if (!PyArg_ParseTuple(arguments, "y*iiy*y*y*ifw*w*w*", b + IMAGE, &height, &width, b + GRID, b + SOLVERS,
                          b + SLOTS, &rounds, &longest_step, b + AFFINE, b + SCORES, b + REACH))
        return NULL;
    const Py_ssize_t count = b[SCORES].len / FLOAT, samples = b[GRID].len / (3 * FLOAT);
    const Py_ssize_t bytes[] = {FLOAT * height * width, 3 * samples * FLOAT, b[SOLVERS].len, 8 * count,
                                6 * count * FLOAT,      count * FLOAT,       count * FLOAT};
    const int64_t *slots = b[SLOTS].buf;
    int sound = sized(b, bytes, BUFFERS) && height > 1 && width > 1 && height <= LONGEST_SIDE && width <= LONGEST_SIDE;
    sound = sound && samples >= 4 && samples <= MOST_SAMPLES;
    for (Py_ssize_t n = 0; sound && n < count; n++) {
        sound = slots[n] >= 0 && slots[n] < b[SOLVERS].len / (7 * samples * FLOAT);
        if (sound)
            slide_patch((EncodedImage){b[IMAGE].buf, width, height}, (float *)b[SOLVERS].buf + 7 * samples * slots[n],
                        b[GRID].buf, (int)samples, rounds, longest_step, (float *)b[AFFINE].buf + 6 * n,
                        (float *)b[SCORES].buf + n, (float *)b[REACH].buf + n);
    }
    return finish(b, BUFFERS, sound);
}

static PyObject *py_fit_pose(PyObject *Py_UNUSED(module), PyObject *arguments) {
    enum { POINTS, OBSERVED, SQRT_INFO, POSE, SQUARED, INFORMATION, SCRATCH, BUFFERS };
    Py_buffer b[BUFFERS];
    FitRules rules;
    if (!PyArg_ParseTuple(arguments, "y*y*y*ddddipw*w*w*w*", b + POINTS, b + OBSERVED, b + SQRT_INFO, &rules.nearest,
                          &rules.squared_width, &rules.settled, &rules.damping, &rules.rounds, &rules.near, b + POSE,
                          b + SQUARED, b + INFORMATION, b + SCRATCH))
        return NULL;
    const Py_ssize_t count = b[SQUARED].len / DOUBLE, row = count * DOUBLE;
    const Py_ssize_t bytes[] = {4 * row, 3 * row, 4 * row, 16 * DOUBLE, row, 36 * DOUBLE, row};
    const int sound = sized(b, bytes, BUFFERS);
    if (sound)
        fit_pose((Matches){b[POINTS].buf, b[OBSERVED].buf, b[SQRT_INFO].buf, count}, rules, b[POSE].buf,
                 b[SQUARED].buf, b[INFORMATION].buf, b[SCRATCH].buf);
    return finish(b, BUFFERS, sound);
}

static PyObject *py_accumulate(PyObject *Py_UNUSED(module), PyObject *arguments) {
    enum { POSES, BASES, PREDICTED, INVERSE_Z, RESIDUALS, SQRT_INFO, WEIGHTS, INPUTS, BUFFERS = INPUTS + 5 };
    Py_buffer b[BUFFERS], *out = b + INPUTS;
    Py_ssize_t fixed;
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*y*y*y*nw*w*w*w*w*", b + POSES, b + BASES, b + PREDICTED, b + INVERSE_Z,
                          b + RESIDUALS, b + SQRT_INFO, b + WEIGHTS, &fixed, out, out + 1, out + 2, out + 3, out + 4))
        return NULL;
    const Py_ssize_t poses = b[POSES].len / (16 * DOUBLE), count = b[BASES].len / (16 * DOUBLE);
    if (fixed < 0 || fixed > poses) return finish(b, BUFFERS, 0);
    const Py_ssize_t row = count * DOUBLE, table = poses * row, size = 6 * (poses - fixed);
    const Py_ssize_t bytes[] = {16 * poses * DOUBLE, 16 * row, 3 * table, table, 3 * table, 4 * table, table,
                                9 * row, 3 * row, size * size * DOUBLE, size * DOUBLE, 3 * size * row};
    const int sound = sized(b, bytes, BUFFERS);
    if (sound)
        accumulate((Linearization){b[POSES].buf, b[BASES].buf, b[PREDICTED].buf, b[INVERSE_Z].buf, b[RESIDUALS].buf,
                                   b[SQRT_INFO].buf, b[WEIGHTS].buf, poses, count},
                   fixed, (Blocks){out[0].buf, out[1].buf, out[2].buf, out[3].buf, out[4].buf});
    return finish(b, BUFFERS, sound);
}

static PyMethodDef functions[] = {
    {"slide", py_slide, METH_VARARGS, "See `slide_patch` in kernel.h."},
    {"fit_pose", py_fit_pose, METH_VARARGS, "See kernel.h."},
    {"accumulate", py_accumulate, METH_VARARGS, "See kernel.h."},
    {NULL, NULL, 0, NULL},
};

static PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_methods = functions};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModule_Create(&definition); }
