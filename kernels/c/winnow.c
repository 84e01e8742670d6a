/* The steps of a Winnow pass. fallback/winnow.py says what each does. */
#define FORMS (AVX2_PLAIN | AVX512)
#include "binding.h"

#define GROUPS(length, order) (((size_t)(length) + ((size_t)1 << (order)) - 1) >> (order))
#define BATCH 64 /* words */

#define LOOPS "winnow_loops.h"
#include "each_form.h"

static int key_fits(const Py_buffer *key, Py_ssize_t length, int order)
{
    return 3 <= order && order <= 24 && 0 <= length && length <= MAX_BITS && holds(key, WORDS(length), 8);
}

/* One flag for each group, and none set past the last. */
static int flags_fit(const Py_buffer *odd, Py_ssize_t length, int order)
{
    size_t groups = GROUPS(length, order);
    return holds(odd, WORDS(groups), 8) &&
           (groups % 64 == 0 || ((const u64 *)odd->buf)[groups / 64] >> groups % 64 == 0);
}

static PyObject *py_parities(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, out = {0};
    Py_ssize_t length;
    int order;
    if (!PyArg_ParseTuple(args, "y*niw*", &key, &length, &order, &out))
        return NULL;
    REQUIRE(key_fits(&key, length, order) && holds(&out, GROUPS(length, order) / 64 + 1, 8));
    WITHOUT_GIL(CHOSEN(parities)(key.buf, length, order, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_syndromes(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, odd = {0}, out = {0};
    Py_ssize_t length;
    int order;
    if (!PyArg_ParseTuple(args, "y*niy*w*", &key, &length, &order, &odd, &out))
        return NULL;
    REQUIRE(key_fits(&key, length, order) && flags_fit(&odd, length, order));
    REQUIRE(holds(&out, WORDS(CHOSEN(count)(odd.buf, WORDS(GROUPS(length, order))) * order) + 1, 8));
    WITHOUT_GIL(CHOSEN(syndromes)(key.buf, length, order, odd.buf, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_flip(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, odd = {0}, difference = {0};
    Py_ssize_t length;
    int order;
    if (!PyArg_ParseTuple(args, "w*niy*y*", &key, &length, &order, &odd, &difference))
        return NULL;
    REQUIRE(key_fits(&key, length, order) && flags_fit(&odd, length, order) && holds(&difference, 0, 8));
    Reader places = {difference.buf, difference.len / 8, 0};
    WITHOUT_GIL(CHOSEN(flip)(key.buf, length, order, odd.buf, places));
    Py_RETURN_NONE;
}

static PyObject *py_discard(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, odd = {0}, out = {0};
    Py_ssize_t length;
    int order;
    if (!PyArg_ParseTuple(args, "y*niy*w*", &key, &length, &order, &odd, &out))
        return NULL;
    REQUIRE(key_fits(&key, length, order) && flags_fit(&odd, length, order));
    REQUIRE(holds(&out, WORDS(length) + 1, 8));
    WITHOUT_GIL(CHOSEN(discard)(key.buf, length, order, odd.buf, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_restore(PyObject *self, PyObject *args)
{
    BUFFER kept = {0}, odd = {0}, parities = {0}, syndromes = {0}, out = {0};
    Py_ssize_t length;
    int order;
    if (!PyArg_ParseTuple(args, "y*niy*y*y*w*", &kept, &length, &order, &odd, &parities, &syndromes, &out))
        return NULL;
    REQUIRE(key_fits(&out, length, order) && holds(&kept, 0, 8) && holds(&syndromes, 0, 8));
    REQUIRE(flags_fit(&odd, length, order) && flags_fit(&parities, length, order));
    Reader left = {kept.buf, kept.len / 8, 0}, told = {syndromes.buf, syndromes.len / 8, 0};
    WITHOUT_GIL(CHOSEN(restore)(left, length, order, odd.buf, parities.buf, told, out.buf));
    Py_RETURN_NONE;
}

MODULE(_winnow, EXPORT(parities), EXPORT(syndromes), EXPORT(flip), EXPORT(discard), EXPORT(restore))
