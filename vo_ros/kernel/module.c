/* The binding to Python. It holds every argument to its function's signature, so the loops need no checks. */

#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "kernel.h"

#define LONGEST_SIDE 16384

static int has_type(const Py_buffer *buffer, char code) {
    const char given = buffer->format[strlen(buffer->format) - 1];
    return code == 'q' ? (given == 'q' || given == 'l') && buffer->itemsize == 8 : given == code;
}

/* Checks a buffer against the sizes in its part of a signature, and moves on to the end of that part. */
static int has_shape(const Py_buffer *buffer, const char **cursor, Call *call, char *bound) {
    int axis = 0;
    for (char *end; **cursor == ' '; *cursor = end) {
        const char first = (*cursor)[1];
        end = (char *)*cursor + 2;
        if (first == '<') {
            *bound = *end++;
            continue;
        }
        if (axis == buffer->ndim) return 0;
        const ptrdiff_t size = buffer->shape[axis++];
        if (first >= 'A' && SIZE(first) < 0) SIZE(first) = size;
        if (size != (first >= 'A' ? SIZE(first) : strtol(*cursor, &end, 10))) return 0;
        if ((first == 'H' || first == 'W') && (size < 4 || size > LONGEST_SIDE)) return 0;
    }
    return axis == buffer->ndim;
}

static int in_range(const Py_buffer *buffer, const int64_t *rows, ptrdiff_t count) {
    for (ptrdiff_t n = 0; n < buffer->shape[0]; n++)
        if (rows[n] < 0 || rows[n] >= count) return 0;
    return 1;
}

static PyObject *invoke(double (*function)(const Call *), const char *cursor, PyObject *const *given,
                        Py_ssize_t count) {
    Py_buffer buffers[MOST_ARGUMENTS] = {{0}};
    void *copies[MOST_ARGUMENTS] = {0};
    char bounds[MOST_ARGUMENTS] = {0};
    Call call;
    memset(call.sizes, -1, sizeof call.sizes);
    int sound = 1, index = 0;
    for (; sound && *cursor && index < count; index++, cursor += *cursor ? 2 : 0) {
        const int written = *cursor == '+';
        const char code = cursor[written];
        Py_buffer *buffer = buffers + index;
        cursor += written + 1;
        if (code == 's') {
            call.numbers[index] = PyFloat_AsDouble(given[index]);
            sound = !PyErr_Occurred();
            continue;
        }
        const int flags = PyBUF_FORMAT | (written ? PyBUF_WRITABLE | PyBUF_C_CONTIGUOUS : PyBUF_STRIDES);
        sound = !PyObject_GetBuffer(given[index], buffer, flags) && has_type(buffer, code) &&
                has_shape(buffer, &cursor, &call, bounds + index);
        call.arrays[index] = buffer->buf;
        if (sound && !PyBuffer_IsContiguous(buffer, 'C')) {
            call.arrays[index] = copies[index] = PyMem_Malloc(buffer->len + 1);
            sound = copies[index] && !PyBuffer_ToContiguous(copies[index], buffer, buffer->len, 'C');
        }
        if (!sound) break;
    }
    sound = sound && !*cursor && index == count;
    for (int i = 0; sound && i < index; i++)
        sound = !bounds[i] || in_range(buffers + i, call.arrays[i], call.sizes[bounds[i] - 'A']);
    const double result = sound ? function(&call) : NAN;
    for (int i = 0; i <= index && i < MOST_ARGUMENTS; i++) {
        PyMem_Free(copies[i]);
        if (buffers[i].obj) PyBuffer_Release(buffers + i);
    }
    if (!isnan(result)) return PyFloat_FromDouble(result);
    if (!PyErr_Occurred()) PyErr_SetString(PyExc_ValueError, "an array has the wrong size or type, or is out of range");
    return NULL;
}

#define BIND(name, signature)                                                                           \
    static PyObject *py_##name(PyObject *Py_UNUSED(module), PyObject *const *given, Py_ssize_t count) { \
        return invoke(name##_kernel, signature, given, count);                                          \
    }
#define LIST(name, signature) {#name, (PyCFunction)(void (*)(void))py_##name, METH_FASTCALL, signature},
FUNCTIONS(BIND)
static PyMethodDef functions[] = {FUNCTIONS(LIST){NULL, NULL, 0, NULL}};
static PyModuleDef definition = {.m_base = PyModuleDef_HEAD_INIT, .m_name = "_compiled", .m_methods = functions};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModule_Create(&definition); }
