/* The binary searches of BINARY and Cascade. fallback/halving.py says what each function does. */
#include "binding.h"

#define ORDER 31
#define ODD 32
#define CORRECTED 64
#define LISTED 128 /* only while `advance` runs */

typedef struct {
    u64 *keys;
    uint8_t *cells;
    const u32 *back, *forth;
    size_t length, span, total;
    u32 *list; /* longer stretches fill it from the front, single bits from the back */
    size_t longer, singles;
} Searches;

#define LOOPS "halving_loops.h"
#include "each_path.h"

static PyObject *py_half_parities(PyObject *self, PyObject *args)
{
    BUFFER keys = {0}, middles = {0}, out = {0};
    int fits;
    if (!PyArg_ParseTuple(args, "y*y*w*", &keys, &middles, &out))
        return NULL;
    size_t count = middles.len / 4;
    REQUIRE(holds(&keys, 0, 8) && holds(&middles, count, 4) && holds(&out, count, 1));
    WITHOUT_GIL(fits = ON_PATH(half_parities)(keys.buf, keys.len / 8, middles.buf, count, out.buf));
    REQUIRE(fits);
    Py_RETURN_NONE;
}

static PyObject *py_invert(PyObject *self, PyObject *args)
{
    BUFFER order = {0}, out = {0};
    int fits;
    if (!PyArg_ParseTuple(args, "y*w*", &order, &out))
        return NULL;
    size_t count = order.len / 4;
    REQUIRE(holds(&order, count, 4) && holds(&out, count, 4));
    WITHOUT_GIL(fits = ON_PATH(invert)(order.buf, count, out.buf));
    REQUIRE(fits);
    Py_RETURN_NONE;
}

static PyObject *py_advance(PyObject *self, PyObject *args)
{
    BUFFER keys = {0}, cells = {0}, back = {0}, forth = {0}, starts = {0}, hers = {0}, out = {0};
    Py_ssize_t length, span, left;
    if (!PyArg_ParseTuple(args, "w*w*y*y*nny*y*w*", &keys, &cells, &back, &forth, &length, &span,
                          &starts, &hers, &out))
        return NULL;
    size_t total = cells.len, count = starts.len / 4;
    REQUIRE(64 <= span && !(span & (span - 1)) && 0 <= length && length <= span);
    REQUIRE(total % span == 0 && total < (size_t)MAX_BITS && holds(&keys, total / 64, 8));
    REQUIRE(holds(&back, total, 4) && holds(&forth, total, 4) && holds(&out, total, 4));
    REQUIRE(holds(&starts, hers.len, 4));
    Searches all = {keys.buf, cells.buf, back.buf, forth.buf, length, span, total, out.buf, 0, 0};
    WITHOUT_GIL(left = ON_PATH(advance)(&all, starts.buf, count, hers.buf, hers.len));
    return PyLong_FromSsize_t(left);
}

MODULE(_halving, EXPORT(half_parities), EXPORT(invert), EXPORT(advance))
