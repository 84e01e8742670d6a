/* Belief propagation over Winnow's blocks. fallback/soft.py is its definition. */
#include "binding.h"

typedef int16_t i16;
typedef int32_t i32;

#define UNIT_SHIFT 18      /* a belief counts 32nds of a bit, and a float's exponent starts at bit 23 */
#define SUREST (30 * 32)   /* keeps a product of four odds a normal float */
#define LIMIT (1000 * 32)  /* keeps a belief within 16 bits */
#define CERTAIN (500 * 32) /* the belief of padding */
#define NOISE 0x1p-21f     /* the rounding error of a sum, relative to its largest term */
#define HOPELESS 1e12f     /* the total weight of a block too doubtful to say anything */
#define DOUBT_WEIGHT 0.03f
#define HAS_SYNDROME 2 /* a target is a parity, plus this flag, plus 4 times a syndrome */
#define MIN_ORDER 3
#define MAX_ORDER 16
#define BATCH_ORDER 9 /* so many bits go through each step together, to hide its latency */
#define MAX_BATCH (1 << (BATCH_ORDER - MIN_ORDER))

typedef struct {
    i16 *beliefs;
    u32 padding;          /* the position of the last belief */
    const u32 *positions; /* NULL when the blocks lie in order */
    const u32 *targets;
    i16 *messages;
    float *urgency;
    size_t blocks;
    int order;
} Group;

typedef struct {
    /* An item for each bit of a batch. */
    u32 *positions;
    i16 *beliefs;
    i32 *others; /* the belief without the block's own message */
    float *odds, *even, *odd;
    /* The blocks that are due, without and with a syndrome. Two batches of zeros follow each list. */
    u32 *due[2];
} Scratch;

/* Weights of the sets of flips to a block's hard decisions. */
typedef struct {
    u32 unmet;    /* the target, relative to the hard decisions */
    float meets;  /* of the sets that meet it */
    float same;   /* of all sets with its parity */
    float differ; /* of all sets with the other parity */
} Weights;

#define LOOPS "soft_loops.h"
#include "each_path.h"

static size_t update(Group group, Scratch scratch, float threshold, float growth)
{
    size_t plain = ON_PATH(list_due)(group, threshold, 0, scratch.due[0]);
    size_t hamming = ON_PATH(list_due)(group, threshold, HAS_SYNDROME, scratch.due[1]);
    ON_PATH(grow)(group.urgency, group.blocks, growth);
    __auto_type run = ON_PATH(update_due);
#ifdef __x86_64__
    if (level == AVX512 && group.order == 3) /* a block must fill a vector */
        run = update_due_avx2;
#endif
    run(group, scratch, plain, hamming);
    return plain + hamming;
}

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
    size_t array = ((size_t)4 << (order > BATCH_ORDER ? order : BATCH_ORDER)) + 64;
    size_t list = 64 * ((blocks + 2 * MAX_BATCH) / 16 + 1);
    char *room = aligned_alloc(64, 6 * array + 2 * list);
    if (!room)
        return PyErr_NoMemory();
    Scratch scratch = {(u32 *)room,
                       (i16 *)(room + array),
                       (i32 *)(room + 2 * array),
                       (float *)(room + 3 * array),
                       (float *)(room + 4 * array),
                       (float *)(room + 5 * array),
                       {(u32 *)(room + 6 * array), (u32 *)(room + 6 * array + list)}};
    Group group = {beliefs.buf, count - 1, positions.len ? positions.buf : NULL, targets.buf, messages.buf,
                   urgency.buf, blocks, order};
    WITHOUT_GIL(updated = update(group, scratch, threshold, growth));
    free(room);
    return PyLong_FromSize_t(updated);
}

static PyObject *py_below(PyObject *self, PyObject *args)
{
    BUFFER beliefs = {0}, levels = {0}, out = {0};
    if (!PyArg_ParseTuple(args, "y*y*w*", &beliefs, &levels, &out))
        return NULL;
    size_t length = beliefs.len / 2, count = levels.len / 2;
    REQUIRE(length < (size_t)MAX_BITS && holds(&beliefs, length, 2));
    REQUIRE(count <= 64 && holds(&levels, count, 2) && holds(&out, count * WORDS(length), 8));
    WITHOUT_GIL(ON_PATH(below)(beliefs.buf, length, levels.buf, count, out.buf));
    Py_RETURN_NONE;
}

static PyObject *py_locate(PyObject *self, PyObject *args)
{
    BUFFER mask = {0}, numbers = {0};
    if (!PyArg_ParseTuple(args, "y*w*", &mask, &numbers))
        return NULL;
    size_t words = mask.len / 8, count = numbers.len / 4;
    REQUIRE(words < WORDS(MAX_BITS) && holds(&mask, words, 8) && holds(&numbers, count, 4));
    int had_memory;
    WITHOUT_GIL(had_memory = ON_PATH(locate)(mask.buf, words, numbers.buf, count));
    if (!had_memory)
        return PyErr_NoMemory();
    Py_RETURN_NONE;
}

MODULE(_soft, EXPORT(update), EXPORT(below), EXPORT(locate))
