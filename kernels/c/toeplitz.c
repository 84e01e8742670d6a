/* The modified Toeplitz hash in n log n steps. fallback/toeplitz.py is its definition.
 *
 * T times the key is the middle of a product of two polynomials over GF(2). Both are cut into
 * chunks of 32 bits, each kept in a word as an element of GF(2^64), where products of chunks fit
 * without reduction. Eight chunks make a row, and the rows are the coefficients of a polynomial
 * in y. Every step treats the words of a row alike, so vectors need no shuffles.
 *
 * What is wanted is out[i] = sum over j of seed[i + j] * key[j], with the key's rows reversed.
 * Take as many points p as the seed has rows, and find weights with seed[i] = sum of w(p) p^i.
 * Then out[i] = sum of w(p) key(p) p^i. So the key is evaluated, the seed's power sums are turned
 * into weights, and the products are turned back into power sums. */
#define FORMS (NEON | AVX2_PLAIN | AVX2 | AVX512)
#define USES_CLMUL 1
#include "binding.h"
#include <stddef.h>

#define ROW 8 /* words, and so chunks */
#define CHUNK_BITS 32
#define ROW_BITS (ROW * CHUNK_BITS)

/* Each squared, plus itself, is the one before (Cantor's basis). Enough for MAX_BITS. */
static const u64 BASIS[] = {
    0x0000000000000001, 0x19C9369F278ADC02, 0xA181E7D66F5FF794, 0x5DB84357CE785D08, 0xB973D466F5C9D0CA,
    0x521AC889831A075E, 0x033CE8BEDDC8A656, 0xB5846C4E07B91010, 0x4087B8CBB37A32EC, 0x00D0D3888C0AE17C,
    0xAFD5AC70237F2222, 0xE3F5AF99CC3AAAF8, 0x5A1DB3B16A0B58B8, 0x09947C54FE7EE248, 0x0E8EAF0E0068F544,
    0xA2A113500B4B4F5A, 0xE96F9805D6CE0BB0, 0x53496F8B5C9EDD4C, 0xAD325CB6F4AC2A9E, 0x4A8DCF8BD7EDE826,
    0xA3E9C552B6434210, 0x5FA92AD9C9BC7ED0, 0xA389F910CD7734DE, 0xE916F3DFCA4609D8, 0xF89578714BD28F96,
};

/* Coefficients to values at the points; power sums to weights of the points; weights to power sums. */
typedef enum { TO_VALUES, TO_WEIGHTS, TO_SUMS } Direction;

typedef u32 __attribute__((may_alias)) Chunk; /* to read and write words by halves */

typedef struct {
    const u64 *words;
    ptrdiff_t length;
} Bits;

typedef struct {
    size_t key_rows, out_rows, seed_rows;
    size_t size;     /* the power of two that holds seed_rows */
    u64 *key, *seed; /* `size` rows each */
    u64 *twiddles;   /* twiddles[i] is point 2i, and point 2i + 1 is one more */
} Work;

static inline size_t beyond(size_t a, size_t b) { return a > b ? a - b : 0; }

/* The chunk at any bit position; outside the string the bits are zero. */
static u32 chunk_at(Bits bits, ptrdiff_t start)
{
    if (start <= -CHUNK_BITS || start >= bits.length)
        return 0;
    if (start < 0)
        return chunk_at(bits, 0) << -start;
    size_t present = smaller(bits.length - start, CHUNK_BITS);
    u64 chunk = bits.words[start / 64] >> start % 64;
    if (start % 64 + present > 64)
        chunk |= bits.words[start / 64 + 1] << (64 - start % 64);
    return chunk & ((1ull << present) - 1);
}

#define LOOPS "toeplitz_loops.h"
#include "each_form.h"

/* Returns 0 if there is no memory for the work. */
static int hash(Bits key, Bits seed, size_t length, u64 *out)
{
    Work work = {
        .key_rows = (key.length - length) / ROW_BITS + 1,
        .out_rows = (CHUNK_BITS + length + ROW_BITS - 1) / ROW_BITS, /* one chunk early, for its upper half */
        .size = 1,
    };
    work.seed_rows = work.key_rows + work.out_rows;
    while (work.size < work.seed_rows)
        work.size *= 2;
    u64 *memory = malloc((2 * ROW * work.size + work.size / 2 + ROW) * sizeof(u64));
    if (!memory)
        return 0;
    work.key = memory + -(uintptr_t)memory / sizeof(u64) % ROW; /* a row to a cache line */
    work.seed = work.key + ROW * work.size;
    work.twiddles = work.seed + ROW * work.size;
    CHOSEN(hash)(key, seed, length, &work, out);
    free(memory);
    return 1;
}

static PyObject *py_hash_bits(PyObject *self, PyObject *args)
{
    BUFFER key = {0}, seed = {0}, out = {0};
    Py_ssize_t key_bits, length;
    int done;
    if (!PyArg_ParseTuple(args, "y*ny*nw*", &key, &key_bits, &seed, &length, &out))
        return NULL;
    REQUIRE(0 < key_bits && key_bits < MAX_BITS && 0 <= length && length <= key_bits);
    REQUIRE(holds(&key, WORDS(key_bits), 8) && holds(&seed, WORDS(key_bits - 1), 8) && holds(&out, WORDS(length), 8));
    WITHOUT_GIL(done = hash((Bits){key.buf, key_bits}, (Bits){seed.buf, key_bits - 1}, length, out.buf));
    if (!done)
        return PyErr_NoMemory();
    Py_RETURN_NONE;
}

MODULE(_toeplitz, EXPORT(hash_bits))
