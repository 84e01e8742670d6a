/* The shuffle between passes. fallback/shuffle.py is its definition. */
#include "binding.h"

#define GOLDEN 0x9E3779B97F4A7C15
#define MIX(z) (z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9, z = (z ^ z >> 27) * 0x94D049BB133111EB, z ^= z >> 31)
#define FIRST_TURN 192 /* the numbers before it make the plan */

typedef struct {
    u64 state;
    size_t tiles;
    u32 rows[64], columns[64], offsets[64];
} Plan;

static inline u64 number(u64 state, u64 index)
{
    u64 z = state + (index + 1) * GOLDEN;
    return MIX(z);
}

static inline size_t below(u64 state, u64 index, u64 limit) { return (number(state, index) >> 32) * limit >> 32; }

static void swap_in(u32 *order, size_t start, size_t stop, u64 state, u64 index)
{
    for (size_t i = start; i < stop; i++) {
        size_t j = below(state, index++, i + 1);
        order[i] = i;
        order[i] = order[j];
        order[j] = i;
    }
}

static Plan make_plan(size_t length, u64 state)
{
    Plan plan = {state, length / 4096};
    swap_in(plan.rows, 0, 64, state, 0);
    swap_in(plan.columns, 0, 64, state, 64);
    for (int row = 0; row < 64; row++)
        plan.offsets[row] = below(state, 128 + row, plan.tiles);
    return plan;
}

typedef enum { FORWARD, BACKWARD } Way;

static inline void move(u64 *before, u64 *after, Way way)
{
    if (way == FORWARD)
        *after = *before;
    else
        *before = *after;
}

#define LOOPS "shuffle_loops.h"
#include "each_path.h"

static void shuffle(const u64 *key, size_t length, u64 state, u64 *out)
{
    Plan plan = make_plan(length, state);
    ON_PATH(shuffle_tiles)(key, &plan, out);
    u64 index = FIRST_TURN + 8 * plan.tiles;
    for (size_t word = 64 * plan.tiles; word < WORDS(length); word++)
        out[word] = key[word];
    for (size_t i = 4096 * plan.tiles; i < length; i++) {
        size_t j = below(state, index++, i + 1);
        u64 differ = (key[i / 64] >> i % 64 ^ out[j / 64] >> j % 64) & 1; /* bit i is still key's */
        out[j / 64] ^= differ << j % 64;
        out[i / 64] ^= differ << i % 64;
    }
}

static void unshuffle(u64 *key, size_t length, u64 state, u64 *out)
{
    Plan plan = make_plan(length, state);
    for (size_t i = length; i-- > 4096 * plan.tiles;) {
        size_t j = below(state, FIRST_TURN + 8 * plan.tiles + i % 4096, i + 1);
        u64 differ = (key[i / 64] >> i % 64 ^ key[j / 64] >> j % 64) & 1;
        key[j / 64] ^= differ << j % 64;
        key[i / 64] ^= differ << i % 64;
    }
    for (size_t word = 64 * plan.tiles; word < WORDS(length); word++)
        out[word] = key[word];
    ON_PATH(unshuffle_tiles)(key, &plan, out);
}

static void permutation(size_t length, u64 state, u32 *out)
{
    Plan plan = make_plan(length, state);
    ON_PATH(tile_positions)(&plan, out);
    swap_in(out, 4096 * plan.tiles, length, state, FIRST_TURN + 8 * plan.tiles);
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

static PyObject *py_permutation(PyObject *self, PyObject *args)
{
    BUFFER out = {0};
    Py_ssize_t length;
    unsigned long long state;
    if (!PyArg_ParseTuple(args, "nKw*", &length, &state, &out))
        return NULL;
    REQUIRE(0 <= length && length < MAX_BITS && holds(&out, length, 4));
    WITHOUT_GIL(permutation(length, state, out.buf));
    Py_RETURN_NONE;
}

MODULE(_shuffle, EXPORT(shuffle), EXPORT(unshuffle), EXPORT(permutation))
