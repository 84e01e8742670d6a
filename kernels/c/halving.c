/* The binary searches of BINARY and Cascade. fallback/halving.py says what each function does. */
#define FORMS AVX2_PLAIN
#include "binding.h"
#include "shuffle_trace.h"

#define BATCH 320 /* bits that are corrected together, so that their cache misses overlap */
#define MAX_PASSES 24

typedef struct {
    u64 key, starts, odd;
} Cell;

typedef struct {
    Cell *cells;
    u64 *busy;
    size_t words, length, span, passes;
    const Trace *traces; /* two lead from each pass to the next */
} Searches;

#define LOOPS "halving_loops.h"
#include "each_form.h"

static PyObject *py_half_parities(PyObject *self, PyObject *args)
{
    BUFFER keys = {0}, middles = {0}, out = {0};
    int fits;
    if (!PyArg_ParseTuple(args, "y*y*w*", &keys, &middles, &out))
        return NULL;
    size_t count = middles.len / 4;
    REQUIRE(holds(&keys, 0, 8) && holds(&middles, count, 4) && holds(&out, count, 1));
    WITHOUT_GIL(fits = CHOSEN(half_parities)(keys.buf, keys.len / 8, middles.buf, count, out.buf));
    REQUIRE(fits);
    Py_RETURN_NONE;
}

static PyObject *py_record(PyObject *self, PyObject *args)
{
    BUFFER out = {0};
    Py_ssize_t length;
    unsigned long long state;
    if (!PyArg_ParseTuple(args, "nKw*", &length, &state, &out))
        return NULL;
    REQUIRE(0 <= length && length < MAX_BITS && holds(&out, sizeof(Record) / 8, 8));
    WITHOUT_GIL(make_record(length, state, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_begin(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, odd = {0}, cells = {0};
    Py_ssize_t length;
    int order;
    if (!PyArg_ParseTuple(args, "y*niy*w*", &key, &length, &order, &odd, &cells))
        return NULL;
    REQUIRE(0 < length && length < MAX_BITS && 0 <= order && order < 32);
    REQUIRE(holds(&key, WORDS(length), 8) && holds(&cells, 3 * WORDS(length), 8));
    REQUIRE(holds(&odd, WORDS(((length - 1) >> order) + 1), 8));
    WITHOUT_GIL(CHOSEN(begin)(key.buf, length, order, odd.buf, cells.buf));
    Py_RETURN_NONE;
}

static int cells_fit(const Py_buffer *cells, const Py_buffer *busy)
{
    size_t words = cells->len / sizeof(Cell);
    return words < WORDS(MAX_BITS) && holds(cells, 3 * words, 8) && holds(busy, WORDS(words), 8);
}

static PyObject *py_advance(PyObject *self, PyObject *args)
{
    BUFFER cells = {0}, busy = {0}, records = {0}, middles = {0}, hers = {0};
    Py_ssize_t length, span, open;
    if (!PyArg_ParseTuple(args, "w*w*y*nny*y*", &cells, &busy, &records, &length, &span, &middles, &hers))
        return NULL;
    REQUIRE(64 <= span && !(span & (span - 1)) && 0 < length && length <= span);
    size_t words = cells.len / sizeof(Cell), passes = 64 * words / span;
    REQUIRE(cells_fit(&cells, &busy) && 0 < passes && passes <= MAX_PASSES && 64 * words % span == 0);
    REQUIRE(holds(&records, 2 * (passes - 1) * sizeof(Record) / 8, 8) && holds(&middles, hers.len, 4));
    Trace traces[2 * (MAX_PASSES - 1)];
    for (size_t i = 0; i < 2 * (passes - 1); i++)
        traces[i] = make_trace(length, (const Record *)records.buf + i);
    Searches all = {cells.buf, busy.buf, words, length, span, passes, traces};
    WITHOUT_GIL(open = CHOSEN(advance)(&all, middles.buf, hers.buf, hers.len));
    return PyLong_FromSsize_t(open);
}

static PyObject *py_middles(PyObject *self, PyObject *args)
{
    BUFFER cells = {0}, busy = {0}, out = {0};
    int depth;
    size_t count;
    if (!PyArg_ParseTuple(args, "y*y*iw*", &cells, &busy, &depth, &out))
        return NULL;
    REQUIRE(cells_fit(&cells, &busy) && depth > 0 && holds(&out, 0, 4));
    Searches all = {.cells = cells.buf, .busy = busy.buf, .words = cells.len / sizeof(Cell)};
    WITHOUT_GIL(count = CHOSEN(middles)(&all, depth, out.buf, out.len / 4));
    REQUIRE(holds(&out, count, 4));
    return PyLong_FromSize_t(count);
}

MODULE(_halving, EXPORT(half_parities), EXPORT(record), EXPORT(begin), EXPORT(advance), EXPORT(middles))
