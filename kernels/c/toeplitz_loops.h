/* The hash in one form: bits to rows, the three transforms around the products, rows to bits. */
#define LANES (WIDTH / 8)
#define PER_ROW (ROW / LANES)
#define Vector FN(Vector)
typedef u64 Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

#include "toeplitz_field.h"
#include "toeplitz_basis.h"
#include "toeplitz_fft.h"

/* The row of chunks at any bit position. */
INLINE void FN(read_row)(u64 *restrict row, Bits bits, ptrdiff_t start)
{
    if (start < 0 || start + ROW_BITS + CHUNK_BITS > bits.length) {
        for (int i = 0; i < ROW; i++)
            row[i] = chunk_at(bits, start + i * CHUNK_BITS);
        return;
    }
    const Chunk *chunks = (const Chunk *)bits.words + (size_t)start / CHUNK_BITS;
    for (int i = 0; i < ROW; i++)
        row[i] = (u32)(((u64)chunks[i + 1] << CHUNK_BITS | chunks[i]) >> (size_t)start % CHUNK_BITS);
}

/* The vector that starts `shift` words into `v`. */
INLINE Vector FN(window)(const Vector *v, int shift)
{
#if FORM == AVX512 /* a load across two recent stores would stall */
    Vector lanes = {0, 1, 2, 3, 4, 5, 6, 7};
    return (Vector)_mm512_permutex2var_epi64((__m512i)v[0], (__m512i)(lanes + shift), (__m512i)v[1]);
#else
    return *(const Vector *)((const u64 *)v + shift);
#endif
}

/* Multiplies a row of the key by a row of weights. A chunk that leaves one end of the row belongs
 * to the next power of y, and so comes in at the other end times the point. */
INLINE void FN(multiply_row)(Vector *key, const u64 *weights, u64 point)
{
    Vector extended[2 * PER_ROW];
    for (int i = 0; i < PER_ROW; i++) {
        extended[i] = key[i];
        extended[PER_ROW + i] = FN(times)(key[i], point);
    }
    for (int i = 0; i < PER_ROW; i++) {
        FN(Wide) sum = {0};
        UNROLL(8)
        for (int shift = 0; shift < ROW; shift++)
            FN(add_product)(&sum, FN(window)(extended + i, shift), weights[ROW - 1 - shift]);
        key[i] = FN(reduce)(sum);
    }
}

/* Leaves the first out_rows of the middle product where the key was. */
KERNEL void FN(middle_product)(const Work *work)
{
    Vector *key = (Vector *)work->key, *seed = (Vector *)work->seed;
    size_t size = PER_ROW * work->size, count = PER_ROW * work->seed_rows;
    size_t key_terms = PER_ROW * work->key_rows, out_terms = PER_ROW * work->out_rows;
    u64 *twiddles = work->twiddles;

    twiddles[0] = 0;
    for (size_t bit = 0, known = 1; known < work->size / 2; bit++, known *= 2)
        for (size_t i = 0; i < known; i++)
            twiddles[known + i] = twiddles[i] ^ BASIS[bit + 1];

    FN(convert)(TO_WEIGHTS, seed, count, PER_ROW);
    FN(to_weights)(seed, size, count, 0, twiddles);
    FN(convert)(TO_VALUES, key, key_terms, PER_ROW);
    FN(to_values)(key, size, key_terms, count, 0, twiddles);
    for (size_t i = 0; i < work->seed_rows; i++)
        FN(multiply_row)(key + PER_ROW * i, work->seed + ROW * i, twiddles[i / 2] ^ i % 2);
    FN(to_sums)(key, size, out_terms, count, 0, twiddles);
    FN(convert)(TO_SUMS, key, out_terms, PER_ROW);
}

KERNEL void FN(hash)(Bits key, Bits seed, size_t length, const Work *work, u64 *out)
{
    Bits head = {key.words, key.length - length};
    ptrdiff_t key_rows = work->key_rows, out_rows = work->out_rows;
    for (ptrdiff_t i = 1; i <= key_rows; i++) {
        FN(read_row)(work->key + ROW * (key_rows - i), head, (i - 1) * ROW_BITS);
        /* The diagonals above the main one wrap round to the end of the seed. */
        FN(read_row)(work->seed + ROW * (key_rows - i), seed, seed.length - i * ROW_BITS);
    }
    for (ptrdiff_t i = 0; i < out_rows; i++)
        FN(read_row)(work->seed + ROW * (key_rows + i), seed, i * ROW_BITS);

    FN(middle_product)(work);

    /* The seed is spent, so its room takes the part of the key that I passes through. */
    u64 *tail = work->seed, *product = work->key;
    for (ptrdiff_t i = 0; i < out_rows; i++)
        FN(read_row)(tail + ROW * i, key, head.length + i * ROW_BITS);
    for (size_t i = 0; i * CHUNK_BITS < length; i++) /* a product of chunks is two chunks long */
        ((Chunk *)out)[i] = tail[i] ^ product[i + 1] ^ product[i] >> CHUNK_BITS;
}
#undef LANES
#undef PER_ROW
#undef Vector
