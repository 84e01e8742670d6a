/* Blocks have 2**order bits. Up to order 6, a word holds whole blocks and all are done at once;
 * each such order is compiled on its own, so that its masks are constants. */
#include "words.h"

#ifndef WINNOW_LOOPS_H
#define WINNOW_LOOPS_H
#define BLOCKS(length, order) (((size_t)(length) + ((size_t)1 << (order)) - 1) >> (order))
#define FIRST_BITS(order) (~0ull / (~0ull >> (64 - (1 << (order)))))       /* bit 0 of each block */
#define CHECK_BITS(order) (0x100010116 & ~0ull >> (64 - (1 << (order))))   /* bits 1, 2, 4, ... */
#define FOR_SMALL_ORDERS(function, ...)          \
    switch (order) {                             \
    case 3: FN(function)(3, __VA_ARGS__); return; \
    case 4: FN(function)(4, __VA_ARGS__); return; \
    case 5: FN(function)(5, __VA_ARGS__); return; \
    case 6: FN(function)(6, __VA_ARGS__); return; \
    }

/* Leaves each block's parity in its bit 0, and bit i of its syndrome in its bit 2**i. */
static inline u64 checks(u64 word, int order)
{
    for (int i = 0; i < order; i++)
        word ^= word >> (1 << i) & ~0ull / ((1ull << (1 << i)) + 1);
    return word;
}
#endif

/* The check bits of a word's odd blocks, whose flags are the lowest of `flags`. */
INLINE u64 FN(odd_checks)(int order, u64 flags)
{
    return FN(scatter)(flags, FIRST_BITS(order)) * CHECK_BITS(order);
}

/* The parities of the blocks in eight words. */
INLINE u64 FN(eight_parities)(int order, const u64 *key)
{
#if LEVEL == AVX512
    __m512i words = _mm512_loadu_si512(key), first = _mm512_set1_epi64(FIRST_BITS(order));
    for (int step = 1; step < 1 << order; step *= 2)
        words ^= _mm512_srli_epi64(words, step);
    return order == 3   ? _mm512_test_epi8_mask(words, first)
           : order == 4 ? _mm512_test_epi16_mask(words, first)
           : order == 5 ? _mm512_test_epi32_mask(words, first)
                        : _mm512_test_epi64_mask(words, first);
#else
    u64 words[8], result = 0;
    for (int i = 0; i < 8; i++)
        words[i] = checks(key[i], order);
    for (int i = 0; i < 8; i++)
        result |= FN(gather)(words[i], FIRST_BITS(order)) << (i << (6 - order));
    return result;
#endif
}

INLINE void FN(small_parities)(int order, const u64 *key, size_t count, u64 *out)
{
    size_t bytes = 64 >> order, whole = count / 8;
    for (size_t i = 0; i < whole; i++) {
        u64 result = FN(eight_parities)(order, key + 8 * i);
        memcpy((char *)out + i * bytes, &result, bytes);
    }
    if (count % 8) {
        u64 rest[8] = {0};
        memcpy(rest, key + 8 * whole, count % 8 * 8);
        u64 result = FN(eight_parities)(order, rest);
        memcpy((char *)out + whole * bytes, &result, bytes);
    }
}

INLINE void FN(large_parities)(size_t span, const u64 *key, size_t count, u64 *out)
{
    size_t whole = count / span;
    for (size_t first = 0; first <= whole; first += 64) {
        u64 result = 0, rest = 0;
        size_t some = whole - first < 64 ? whole - first : 64;
        for (size_t block = 0; block < some; block++) {
            u64 sum = 0;
            for (size_t i = 0; i < span; i++)
                sum ^= key[(first + block) * span + i];
            result |= (u64)(__builtin_popcountll(sum) & 1) << block;
        }
        if (some < 64) {
            for (size_t i = whole * span; i < count; i++)
                rest ^= key[i];
            result |= (u64)(ones(rest) & 1) << some;
        }
        *out++ = result;
    }
}

KERNEL void FN(parities)(const u64 *key, size_t length, int order, u64 *out)
{
    FOR_SMALL_ORDERS(small_parities, key, WORDS(length), out)
    switch (order) { /* short loops are worth unrolling */
    case 7: FN(large_parities)(2, key, WORDS(length), out); break;
    case 8: FN(large_parities)(4, key, WORDS(length), out); break;
    case 9: FN(large_parities)(8, key, WORDS(length), out); break;
    default: FN(large_parities)((size_t)1 << (order - 6), key, WORDS(length), out);
    }
}

INLINE void FN(small_syndromes)(int order, const u64 *key, size_t count, const u64 *odd, u64 *out)
{
    Writer writer = {(char *)out, 0, 0};
    size_t group = 1 << order; /* this many words share one word of flags */
    for (size_t first = 0; first < count; first += group) {
        u64 sums[64], flags = *odd++;
        size_t some = count - first < group ? count - first : group;
        for (size_t i = 0; i < some; i++)
            sums[i] = checks(key[first + i], order);
        for (size_t i = 0; i < some; i++, flags >>= 64 >> order) {
            u64 mask = FN(odd_checks)(order, flags);
            put_few(&writer, FN(gather)(sums[i], mask), ones(mask));
        }
    }
    finish(&writer);
}

KERNEL void FN(syndromes)(const u64 *key, size_t length, int order, const u64 *odd, u64 *out)
{
    size_t count = WORDS(length);
    if (order < 6)
        FOR_SMALL_ORDERS(small_syndromes, key, count, odd, out)
    Writer writer = {(char *)out, 0, 0};
    size_t span = (size_t)1 << (order - 6);
    for (size_t group = 0; group < WORDS(BLOCKS(length, order)); group++)
        for (u64 rest = odd[group]; rest; rest &= rest - 1) {
            size_t first = (64 * group + lowest(rest)) * span;
            size_t some = count - first < span ? count - first : span;
            u64 sum = 0, high = 0;
            for (size_t i = 0; i < some; i++) {
                sum ^= key[first + i];
                high ^= i & -(u64)(__builtin_popcountll(key[first + i]) & 1);
            }
            put_few(&writer, high << 6 | FN(gather)(checks(sum, 6), CHECK_BITS(6)), order);
        }
    finish(&writer);
}

KERNEL void FN(flip)(u64 *key, size_t length, int order, const u64 *odd, const u64 *difference,
                     size_t difference_words)
{
    size_t at = 0;
    for (size_t group = 0; group < WORDS(BLOCKS(length, order)); group++)
        for (u64 rest = odd[group]; rest; rest &= rest - 1, at += order) {
            u64 value = 0;
            if (at / 64 + 1 < difference_words) {
                memcpy(&value, (const char *)difference + at / 8, 8);
                value >>= at % 8;
            } else if (at / 64 < difference_words)
                value = difference[at / 64] >> at % 64;
            size_t position = (64 * group + lowest(rest)) << order | (value & ((1u << order) - 1));
            if (position < length)
                key[position / 64] ^= 1ull << position % 64;
        }
}

INLINE void FN(small_discard)(int order, const u64 *key, size_t count, const u64 *odd, u64 *out)
{
    LongWriter writer = {(char *)out, 0, 0};
    size_t group = 1 << order;
    for (size_t first = 0; first < count; first += group) {
        u64 flags = *odd++;
        size_t stop = count - first < group ? count : first + group;
        for (size_t i = first; i < stop; i++, flags >>= 64 >> order) {
            u64 keep = ~(FIRST_BITS(order) | FN(odd_checks)(order, flags));
            put_many(&writer, FN(gather)(key[i], keep), ones(keep));
        }
    }
    finish_many(&writer);
}

INLINE void FN(put_words)(LongWriter *writer, const u64 *restrict words, size_t count)
{
    if (!count)
        return;
    put_many(writer, words[0], 64);
    char *restrict at = writer->base + writer->length / 8;
    unsigned fill = writer->length % 8;
    for (size_t i = 1; i < count; i++) {
        u64 word = words[i - 1] >> 1 >> (63 - fill) | words[i] << fill;
        memcpy(at + 8 * (i - 1), &word, 8);
    }
    writer->last = words[count - 1] >> 56;
    writer->length += 64 * (count - 1);
}

/* One block of `count` words. Words 1, 2, 4, ... of an odd one begin with a check bit. */
INLINE void FN(discard_block)(LongWriter *writer, const u64 *key, size_t count, unsigned is_odd)
{
    put_many(writer, FN(gather)(key[0], ~(1 | (CHECK_BITS(6) & -(u64)is_odd))), 63 - 6 * is_odd);
    if (count > 8 && !is_odd) {
        FN(put_words)(writer, key + 1, count - 1);
        return;
    }
#pragma GCC unroll 3
    for (size_t i = 1; i < count; i *= 2) {
        put_many(writer, key[i] >> is_odd, 64 - is_odd);
        FN(put_words)(writer, key + i + 1, (2 * i < count ? 2 * i : count) - i - 1);
    }
}

INLINE void FN(large_discard)(size_t span, const u64 *key, size_t count, const u64 *odd, u64 *out)
{
    LongWriter writer = {(char *)out, 0, 0};
    size_t whole = count / span;
    for (size_t block = 0; block < whole; block++)
        FN(discard_block)(&writer, key + block * span, span, odd[block / 64] >> block % 64 & 1);
    if (count % span)
        FN(discard_block)(&writer, key + whole * span, count % span, odd[whole / 64] >> whole % 64 & 1);
    finish_many(&writer);
}

KERNEL void FN(discard)(const u64 *key, size_t length, int order, const u64 *odd, u64 *out)
{
    FOR_SMALL_ORDERS(small_discard, key, WORDS(length), odd, out)
    switch (order) {
    case 7: FN(large_discard)(2, key, WORDS(length), odd, out); break;
    case 8: FN(large_discard)(4, key, WORDS(length), odd, out); break;
    case 9: FN(large_discard)(8, key, WORDS(length), odd, out); break;
    default: FN(large_discard)((size_t)1 << (order - 6), key, WORDS(length), odd, out);
    }
}

INLINE void FN(small_restore)(int order, Reader kept, size_t count, const u64 *odd, const u64 *parities,
                              Reader syndromes, u64 *out)
{
    size_t group = 1 << order;
    for (size_t first = 0; first < count; first += group) {
        u64 flags = *odd++, hers = *parities++;
        size_t stop = count - first < group ? count : first + group;
        for (size_t i = first; i < stop; i++, flags >>= 64 >> order, hers >>= 64 >> order) {
            u64 mask = FN(odd_checks)(order, flags), keep = ~(FIRST_BITS(order) | mask);
            u64 word = FN(scatter)(take(&kept, ones(keep)), keep);
            word |= (checks(word, order) & mask) ^ FN(scatter)(take(&syndromes, ones(mask)), mask);
            out[i] = word | ((checks(word, order) & FIRST_BITS(order)) ^ FN(scatter)(hers, FIRST_BITS(order)));
        }
    }
}

KERNEL void FN(restore)(Reader kept, size_t length, int order, const u64 *odd, const u64 *parities,
                        Reader syndromes, u64 *out)
{
    size_t count = WORDS(length);
    FOR_SMALL_ORDERS(small_restore, kept, count, odd, parities, syndromes, out)
    size_t span = (size_t)1 << (order - 6);
    for (size_t block = 0; block * span < count; block++, out += span) {
        size_t some = count - block * span < span ? count - block * span : span;
        unsigned is_odd = odd[block / 64] >> block % 64 & 1;
        u64 sum = out[0] = FN(scatter)(take(&kept, 63 - 6 * is_odd), ~(1 | (CHECK_BITS(6) & -(u64)is_odd)));
        if (is_odd) {
            u64 syndrome = take(&syndromes, order), high = syndrome >> 6;
            for (size_t i = 1; i < some; i++) {
                unsigned check = !(i & (i - 1));
                sum ^= out[i] = take(&kept, 64 - check) << check;
                high ^= i & -(u64)(ones(out[i]) & 1);
            }
            u64 low = (checks(sum, 6) & CHECK_BITS(6)) ^ FN(scatter)(syndrome, CHECK_BITS(6));
            out[0] |= low, sum ^= low;
            for (size_t i = 1; i < some; i *= 2, high >>= 1)
                out[i] |= high & 1, sum ^= high & 1;
        } else
            for (size_t i = 1; i < some; i++)
                sum ^= out[i] = take(&kept, 64);
        out[0] |= (ones(sum) ^ parities[block / 64] >> block % 64) & 1;
    }
}
