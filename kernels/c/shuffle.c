/* The shuffle between passes. fallback/shuffle.py is its definition. */
#define FORMS (AVX2_PLAIN | AVX512)
#include "binding.h"
#include "shuffle_trace.h"

typedef enum { FORWARD, BACKWARD } Way;

static inline void move(u64 *before, u64 *after, Way way)
{
    if (way == FORWARD)
        *after = *before;
    else
        *before = *after;
}

#define LOOPS "shuffle_loops.h"
#include "each_form.h"

static void shuffle(const u64 *key, size_t length, u64 state, u64 *out)
{
    Plan plan = make_plan(length, state);
    CHOSEN(shuffle_tiles)(key, &plan, out);
    for (size_t word = 64 * plan.tiles; word < WORDS(length); word++)
        out[word] = key[word];
    for (size_t i = 4096 * plan.tiles; i < length; i++) {
        size_t j = partner(&plan, i);
        u64 differ = (key[i / 64] >> i % 64 ^ out[j / 64] >> j % 64) & 1; /* bit i is still key's */
        out[j / 64] ^= differ << j % 64;
        out[i / 64] ^= differ << i % 64;
    }
}

static void unshuffle(u64 *key, size_t length, u64 state, u64 *out)
{
    Plan plan = make_plan(length, state);
    for (size_t i = length; i-- > 4096 * plan.tiles;) {
        size_t j = partner(&plan, i);
        u64 differ = (key[i / 64] >> i % 64 ^ key[j / 64] >> j % 64) & 1;
        key[j / 64] ^= differ << j % 64;
        key[i / 64] ^= differ << i % 64;
    }
    for (size_t word = 64 * plan.tiles; word < WORDS(length); word++)
        out[word] = key[word];
    CHOSEN(unshuffle_tiles)(key, &plan, out);
}

static void sources(size_t length, u64 state, const u32 *runs, size_t count, size_t size, Record *record, u32 *out)
{
    make_record(length, state, record);
    Trace trace = make_trace(length, record);
    CHOSEN(sources)(&trace, length, runs, count, size, out);
}

static PyObject *py_shuffle(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, out = {0};
    Py_ssize_t length;
    unsigned long long state;
    if (!PyArg_ParseTuple(args, "y*nKw*", &key, &length, &state, &out))
        return NULL;
    REQUIRE(0 <= length && length < MAX_BITS && holds(&key, WORDS(length), 8) && holds(&out, WORDS(length), 8));
    WITHOUT_GIL(shuffle(key.buf, length, state, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_unshuffle(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, out = {0};
    Py_ssize_t length;
    unsigned long long state;
    if (!PyArg_ParseTuple(args, "w*nKw*", &key, &length, &state, &out))
        return NULL;
    REQUIRE(0 <= length && length < MAX_BITS && holds(&key, WORDS(length), 8) && holds(&out, WORDS(length), 8));
    WITHOUT_GIL(unshuffle(key.buf, length, state, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_sources(PyObject *self, PyObject *args)
{
    BUFFER runs = {0}, out = {0};
    Py_ssize_t length, size;
    unsigned long long state;
    if (!PyArg_ParseTuple(args, "nKy*nw*", &length, &state, &runs, &size, &out))
        return NULL;
    size_t count = runs.len / 4;
    REQUIRE(0 <= length && length < MAX_BITS && 0 < size && size <= 1 << 24 && !(size & (size - 1)));
    REQUIRE(count < (size_t)MAX_BITS && holds(&runs, count, 4) && holds(&out, count * size, 4));
    Record *record = malloc(sizeof(Record));
    if (!record)
        return PyErr_NoMemory();
    WITHOUT_GIL(sources(length, state, runs.buf, count, size, record, out.buf));
    free(record);
    Py_RETURN_NONE;
}

MODULE(_shuffle, EXPORT(shuffle), EXPORT(unshuffle), EXPORT(sources))
