/* What every kernel module shares: the choice of a form, and checked access to Python's buffers.
 *
 * Each .c file is one module. It names its FORMS besides the portable one, holds the checks, and
 * includes its loops once for each form through each_form.h. The loops never touch Python. */
#pragma once
#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if !defined(__GNUC__) && !defined(__clang__)
#error "the C kernels need GCC or Clang"
#elif __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || SIZE_MAX < UINT64_MAX
#error "the C kernels are for little-endian machines with 64-bit addresses"
#endif

#ifndef USES_CLMUL
#define USES_CLMUL 0
#endif
#include "processor.h"

typedef unsigned long long u64; /* as the constants are: Clang mixes no other type with its vectors */
typedef uint32_t u32;

static int form = PORTABLE;

#define PRAGMA(words) _Pragma(#words)
#ifdef __clang__ /* which unrolls short loops of itself, and warns where it is told to and cannot */
#define UNROLL(times)
#else
#define UNROLL(times) PRAGMA(GCC unroll times)
#endif

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

#define MAX_BITS ((Py_ssize_t)1 << 32)
#define WORDS(bits) (((size_t)(bits) + 63) / 64)

/* A buffer that is released when it goes out of scope. Declare as: BUFFER key = {0}, out = {0}; */
#define BUFFER __attribute__((cleanup(release))) Py_buffer
static inline void release(Py_buffer *buffer)
{
    if (buffer->obj)
        PyBuffer_Release(buffer);
}

/* Whether the buffer is aligned for, and holds, `count` items of `size` bytes. */
static inline int holds(const Py_buffer *buffer, size_t count, size_t size)
{
    return (size_t)buffer->len / size >= count && (!buffer->len || (uintptr_t)buffer->buf % size == 0);
}

#define REQUIRE(condition) \
    if (!(condition))      \
    return PyErr_Format(PyExc_ValueError, "%s needs %s", __func__, #condition)

#define WITHOUT_GIL(statement) \
    Py_BEGIN_ALLOW_THREADS statement; \
    Py_END_ALLOW_THREADS

/* The forms that can run here, and those of them that are known to be slow here. */
static PyObject *py_forms(PyObject *self, PyObject *args)
{
    int forms = COMPILED & runnable(USES_CLMUL);
    return Py_BuildValue("ii", forms, !USES_CLMUL && pext_is_slow() ? forms & AVX2 : 0);
}

static PyObject *py_use_form(PyObject *self, PyObject *args)
{
    int wanted;
    if (!PyArg_ParseTuple(args, "i", &wanted))
        return NULL;
    REQUIRE(wanted > 0 && !(wanted & (wanted - 1)) && wanted & COMPILED & runnable(USES_CLMUL));
    form = wanted;
    Py_RETURN_NONE;
}

/* MODULE(_name, EXPORT(f), ...) makes each py_f the Python function f. */
#define EXPORT(name) {#name, py_##name, METH_VARARGS, NULL}
#define MODULE(name, ...)                                                                      \
    static PyMethodDef methods[] = {EXPORT(forms), EXPORT(use_form), __VA_ARGS__, {0}};        \
    static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, #name, NULL, 0, methods};   \
    PyMODINIT_FUNC PyInit_##name(void) { return PyModuleDef_Init(&definition); }
