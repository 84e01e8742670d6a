/* Belief propagation over Winnow's blocks. fallback/soft.py is its definition. */
#define FORMS (NEON | AVX2_PLAIN)
#include "binding.h"
#include "words.h"

typedef int16_t i16;
typedef int32_t i32;

#define UNIT_SHIFT 2       /* a belief counts 32nds of a bit, and the upper half of a float 128ths */
#define SUREST (30 * 32)   /* keeps a product of four odds a normal float */
#define LIMIT (400 * 32)   /* keeps a belief and two messages within 16 bits */
#define CERTAIN (400 * 32) /* the belief of padding */
#define NOISE 0x1p-21f     /* the rounding error of a sum, relative to its largest term */
#define HOPELESS 1e12f     /* the total weight of a block too doubtful to say anything */
#define HAS_SYNDROME 2 /* a target is a parity, plus this flag, plus 4 times a syndrome */
#define MIN_ORDER 3
#define MAX_ORDER 16
#define MAX_LANES 16
#define LEAST_ROOM (1 << 17) /* positions of ones that are listed at a time */

/* Blocks of one size that share no bit. */
typedef struct {
    i16 *beliefs;
    u32 padding;          /* the position of the last belief */
    const u32 *positions; /* NULL when the blocks lie in order */
    const u32 *targets;
    i16 *messages;
    float *urgency;
    size_t blocks;
    int order;
} Layer;

typedef struct {
    void *beliefs, *messages, *odds, *even, *misses[2]; /* a vector for each bit of a block */
    u32 *positions;                                     /* eight of each block, and then the next eight */
    u32 *due[2];                                        /* the blocks without and with a syndrome */
} Scratch;

/* For each byte, the places of its ones. The key's bits never index it. */
static struct {
    u32 places[8], count;
} ONES_OF[256];

__attribute__((constructor)) static void fill_ones_of(void)
{
    for (int byte = 0; byte < 256; byte++)
        for (int place = 0; place < 8; place++)
            if (byte >> place & 1)
                ONES_OF[byte].places[ONES_OF[byte].count++] = place;
}

#define LOOPS "soft_loops.h"
#include "each_form.h"

static PyObject *py_update(PyObject *self, PyObject *args)
{
    BUFFER beliefs = {0}, positions = {0}, targets = {0}, messages = {0}, urgency = {0};
    int order;
    float threshold, growth;
    if (!PyArg_ParseTuple(args, "w*y*iy*w*w*ff", &beliefs, &positions, &order, &targets, &messages, &urgency,
                          &threshold, &growth))
        return NULL;
    size_t blocks = targets.len / 4, count = beliefs.len / 2, updated;
    REQUIRE(MIN_ORDER <= order && order <= MAX_ORDER && blocks < (size_t)MAX_BITS >> order);
    REQUIRE(0 < count && count < (size_t)MAX_BITS && holds(&beliefs, count, 2));
    REQUIRE(holds(&targets, blocks, 4) && holds(&urgency, blocks, 4) && holds(&messages, blocks << order, 2));
    REQUIRE(positions.len ? holds(&positions, blocks << order, 4) : blocks << order < count);

    /* The odd 64 bytes keep the arrays out of each other's cache sets. */
    size_t array = ((size_t)2 * MAX_LANES << order) + 64, list = 4 * (blocks + 2 * MAX_LANES);
    char *memory = malloc(64 + 8 * array + 2 * list);
    if (!memory)
        return PyErr_NoMemory();
    char *at = memory + -(uintptr_t)memory % 64;
    Scratch scratch = {at, at + array, at + 2 * array, at + 3 * array, {at + 4 * array, at + 5 * array},
                       (u32 *)(at + 6 * array), {(u32 *)(at + 8 * array), (u32 *)(at + 8 * array + list)}};
    Layer layer = {beliefs.buf, count - 1, positions.len ? positions.buf : NULL, targets.buf, messages.buf,
                   urgency.buf, blocks, order};
    WITHOUT_GIL(updated = CHOSEN(update)(layer, scratch, threshold, growth));
    free(memory);
    return PyLong_FromSize_t(updated);
}

static PyObject *py_below(PyObject *self, PyObject *args)
{
    BUFFER beliefs = {0}, levels = {0}, out = {0};
    if (!PyArg_ParseTuple(args, "y*y*w*", &beliefs, &levels, &out))
        return NULL;
    size_t length = beliefs.len / 2, count = levels.len / 2;
    REQUIRE(length < (size_t)MAX_BITS && holds(&beliefs, length, 2));
    REQUIRE(count <= 64 && holds(&levels, count, 2) && holds(&out, (count + 1) * WORDS(length), 8));
    WITHOUT_GIL(CHOSEN(below)(beliefs.buf, length, levels.buf, count, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_locate(PyObject *self, PyObject *args)
{
    BUFFER mask = {0}, numbers = {0};
    if (!PyArg_ParseTuple(args, "y*w*", &mask, &numbers))
        return NULL;
    size_t words = mask.len / 8, count = numbers.len / 4;
    REQUIRE(words < WORDS(MAX_BITS) && holds(&mask, words, 8) && holds(&numbers, count, 4));
    size_t room = count + LEAST_ROOM;
    u32 *places = malloc(4 * room);
    if (!places)
        return PyErr_NoMemory();
    WITHOUT_GIL(CHOSEN(locate)(mask.buf, words, numbers.buf, count, places, room));
    free(places);
    Py_RETURN_NONE;
}

MODULE(_soft, EXPORT(update), EXPORT(below), EXPORT(locate))
