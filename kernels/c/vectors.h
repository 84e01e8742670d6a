/* Vectors of words in one form: counting their ones, and moving their bits together and apart.
 * Nothing here branches on the bits or indexes by them. */
#include "words.h"

#ifndef Vector
#define Vector FN(Vector)
#define LANES (WIDTH / 8)
#define FIELD(order) (~0ull >> (64 - (1 << (order)))) /* a field has 2**order bits */
#define FIRST_BITS(order) (~0ull / FIELD(order))       /* bit 0 of each field */
#define LOW_HALVES(order) (FIRST_BITS(order) * FIELD((order) - 1))
#endif

typedef u64 Vector __attribute__((vector_size(WIDTH), aligned(1), may_alias));

INLINE Vector FN(lanes)(void)
{
    static const u64 numbers[8] = {0, 1, 2, 3, 4, 5, 6, 7};
    return *(const Vector *)numbers;
}

/* Fills each field whose bit 0 is set, and which is otherwise empty. */
INLINE Vector FN(filled)(Vector firsts, int order) { return (firsts << 1 << ((1 << order) - 1)) - firsts; }

/* Field k holds the sum of the fields up to k, and none may overflow. */
INLINE Vector FN(running)(Vector counts, int order)
{
    UNROLL(3)
    for (int shift = 1 << order; shift < 64; shift *= 2)
        counts += counts << shift;
    return counts;
}

/* Closes the gaps at the tops of fields of a byte or more. `gaps` holds their running lengths. */
INLINE Vector FN(join)(Vector fields, Vector gaps, int order)
{
    Vector joined = fields & FIELD(order);
    UNROLL(7)
    for (int at = 1 << order; at < 64; at += 1 << order)
        joined |= (fields & FIELD(order) << at) >> (gaps >> (at - (1 << order)) & 255);
    return joined;
}

/* Opens the gaps again. They are left holding the bits that follow. */
INLINE Vector FN(split)(Vector joined, Vector gaps, int order)
{
    Vector fields = joined & FIELD(order);
    UNROLL(7)
    for (int at = 1 << order; at < 64; at += 1 << order)
        fields |= joined << (gaps >> (at - (1 << order)) & 255) & FIELD(order) << at;
    return fields;
}

/* The bits under `mask`, moved together at the low end of each word, and their number. */
INLINE Vector FN(gather)(Vector words, Vector mask, Vector *count)
{
    Vector gaps = ~mask;
    words &= mask;
    UNROLL(3)
    for (int order = 1; order <= 3; order++) { /* each upper half moves down by the lower's gap */
        Vector low = words & LOW_HALVES(order), high = words ^ low;
        UNROLL(3)
        for (int digit = 0; digit < order; digit++) {
            Vector moving = high & FN(filled)(gaps >> digit & FIRST_BITS(order), order);
            high = (high ^ moving) | moving >> (1 << digit);
        }
        words = low | high;
        gaps = (gaps & LOW_HALVES(order)) + (gaps >> (1 << (order - 1)) & LOW_HALVES(order));
    }
    gaps = FN(running)(gaps, 3);
    *count = 64 - (gaps >> 56);
    return FN(join)(words, gaps, 3);
}

/* The ones in each byte. */
INLINE Vector FN(byte_ones)(Vector words)
{
#if FORM == NEON
    return (Vector)vcntq_u8((uint8x16_t)words);
#elif FORM == AVX2_PLAIN || FORM == AVX2
    __m256i table = _mm256_broadcastsi128_si256(_mm_setr_epi8(0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4));
    return (Vector)_mm256_shuffle_epi8(table, (__m256i)(words & LOW_HALVES(3))) +
           (Vector)_mm256_shuffle_epi8(table, (__m256i)(words >> 4 & LOW_HALVES(3)));
#else
    words -= words >> 1 & LOW_HALVES(1);
    words = (words & LOW_HALVES(2)) + (words >> 2 & LOW_HALVES(2));
    return (words + (words >> 4)) & LOW_HALVES(3);
#endif
}

/* The ones that two strings have in common. */
INLINE size_t FN(common)(const u64 *a, const u64 *b, size_t count)
{
    size_t total = 0, i = 0;
#if FORM != AVX512 /* which has an instruction for it, and the compiler finds that */
    Vector sums = {0};
    while (i + LANES <= count) {
        Vector bytes = {0}; /* none overflows in 31 steps */
        for (size_t stop = i + 31 * LANES < count ? i + 31 * LANES : count - LANES + 1; i < stop; i += LANES)
            bytes += FN(byte_ones)(*(const Vector *)(a + i) & *(const Vector *)(b + i));
        bytes = (bytes & LOW_HALVES(4)) + (bytes >> 8 & LOW_HALVES(4));
        sums += FN(running)(bytes, 4) >> 48;
    }
    for (int lane = 0; lane < LANES; lane++)
        total += sums[lane];
#endif
    for (; i < count; i++)
        total += ones(a[i] & b[i]);
    return total;
}

KERNEL __attribute__((unused)) size_t FN(count)(const u64 *words, size_t count) { return FN(common)(words, words, count); }
