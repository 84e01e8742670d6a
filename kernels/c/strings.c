/* Counting, selecting and searching in packed words. fallback/strings.py says what each does. */
#define FORMS (NEON | AVX2_PLAIN | AVX2 | AVX512)
#include "binding.h"
#define LOOPS "strings_loops.h"
#include "each_form.h"

static PyObject *py_count(PyObject *self, PyObject *args)
{
    BUFFER words = {0};
    if (!PyArg_ParseTuple(args, "y*", &words))
        return NULL;
    REQUIRE(holds(&words, 0, 8));
    return PyLong_FromSize_t(CHOSEN(count)(words.buf, words.len / 8)); /* too quick to yield the GIL */
}

static PyObject *py_mirror_bytes(PyObject *self, PyObject *args)
{
    BUFFER words = {0};
    if (!PyArg_ParseTuple(args, "w*", &words))
        return NULL;
    REQUIRE(holds(&words, 0, 8));
    WITHOUT_GIL(CHOSEN(mirror_bytes)(words.buf, words.len / 8));
    Py_RETURN_NONE;
}

static PyObject *py_select(PyObject *self, PyObject *args)
{
    BUFFER words = {0}, mask = {0}, out = {0};
    if (!PyArg_ParseTuple(args, "y*y*w*", &words, &mask, &out))
        return NULL;
    size_t count = words.len / 8;
    REQUIRE(holds(&words, count, 8) && holds(&mask, count, 8));
    REQUIRE(holds(&out, WORDS(CHOSEN(count)(mask.buf, count)) + 1, 8));
    WITHOUT_GIL(CHOSEN(select)(words.buf, mask.buf, count, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_draw(PyObject *self, PyObject *args)
{
    BUFFER mask = {0}, numbers = {0};
    Py_ssize_t length, wanted;
    if (!PyArg_ParseTuple(args, "w*nny*", &mask, &length, &wanted, &numbers))
        return NULL;
    REQUIRE(0 <= wanted && wanted <= length && length <= MAX_BITS);
    REQUIRE(holds(&mask, WORDS(length), 8) && holds(&numbers, 0, 4));
    WITHOUT_GIL(wanted = CHOSEN(draw)(mask.buf, length, wanted, numbers.buf, numbers.len / 4));
    return PyLong_FromSsize_t(wanted);
}

static PyObject *py_landmarks(PyObject *self, PyObject *args)
{
    BUFFER words = {0}, out = {0};
    Py_ssize_t length;
    int pattern, rarity;
    size_t found;
    if (!PyArg_ParseTuple(args, "y*niiw*", &words, &length, &pattern, &rarity, &out))
        return NULL;
    REQUIRE(0 <= length && length <= MAX_BITS && 1 <= rarity && rarity <= 16);
    REQUIRE(holds(&words, WORDS(length), 8) && holds(&out, 0, 8));
    WITHOUT_GIL(found = CHOSEN(landmarks)(words.buf, length, pattern, rarity, out.buf, out.len / 8));
    return PyLong_FromSize_t(found);
}

static PyObject *py_coincidences(PyObject *self, PyObject *args)
{
    BUFFER earlier = {0}, later = {0}, both = {0}, alone = {0};
    if (!PyArg_ParseTuple(args, "y*y*w*w*", &earlier, &later, &both, &alone))
        return NULL;
    size_t count = earlier.len / 8, lags = both.len / 8;
    REQUIRE(holds(&earlier, count, 8) && holds(&later, count + WORDS(lags) + 1, 8));
    REQUIRE(holds(&both, lags, 8) && holds(&alone, lags, 8));
    u64 *shifted = PyMem_Malloc(later.len);
    if (!shifted)
        return PyErr_NoMemory();
    WITHOUT_GIL(CHOSEN(coincidences)(earlier.buf, count, later.buf, lags, shifted, both.buf, alone.buf));
    PyMem_Free(shifted);
    Py_RETURN_NONE;
}

static PyObject *py_patterns(PyObject *self, PyObject *args)
{
    BUFFER words = {0}, out = {0};
    int width;
    if (!PyArg_ParseTuple(args, "y*iw*", &words, &width, &out))
        return NULL;
    REQUIRE(1 <= width && width <= 24 && holds(&words, 0, 8) && holds(&out, (size_t)1 << width, 8));
    WITHOUT_GIL(CHOSEN(patterns)(words.buf, words.len / 8, width, out.buf));
    Py_RETURN_NONE;
}

MODULE(_strings, EXPORT(count), EXPORT(mirror_bytes), EXPORT(select), EXPORT(draw), EXPORT(landmarks),
       EXPORT(coincidences), EXPORT(patterns))
