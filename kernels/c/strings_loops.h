#include "words.h"

KERNEL void FN(mirror_bytes)(u64 *words, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        u64 w = words[i];
        w = (w & 0x5555555555555555) << 1 | (w >> 1 & 0x5555555555555555);
        w = (w & 0x3333333333333333) << 2 | (w >> 2 & 0x3333333333333333);
        words[i] = (w & 0x0f0f0f0f0f0f0f0f) << 4 | (w >> 4 & 0x0f0f0f0f0f0f0f0f);
    }
}

KERNEL void FN(select)(const u64 *words, const u64 *mask, size_t count, u64 *out)
{
    Writer writer = {(char *)out, 0, 0};
    for (size_t i = 0; i < count; i++) {
        u64 value = FN(gather)(words[i], mask[i]);
        unsigned all = ones(mask[i]), low = all < 32 ? all : 32;
        put_few(&writer, (u32)value, low);
        put_few(&writer, value >> 32, all - low);
    }
    finish(&writer);
}

KERNEL size_t FN(draw)(u64 *mask, size_t length, size_t wanted, const u32 *numbers, size_t count)
{
    u64 span = length > 1 ? ~0ull >> __builtin_clzll(length - 1) : 0;
    for (size_t i = 0; i < count && wanted; i++) {
        u64 position = numbers[i] & span;
        if (position >= length)
            continue;
        wanted -= ~mask[position / 64] >> position % 64 & 1;
        mask[position / 64] |= 1ull << position % 64;
    }
    return wanted;
}

KERNEL size_t FN(landmarks)(const u64 *words, size_t length, unsigned pattern, unsigned rarity,
                            int64_t *out, size_t capacity)
{
    enum { BATCH = 64 };
    size_t count = WORDS(length), found = 0;
    for (size_t first = 0; first < count; first += BATCH) {
        u64 bits[BATCH + 2] = {0}, changes[BATCH + 1], match[BATCH], matched = 0;
        memcpy(bits, words + first, 8 * (count - first < BATCH + 2 ? count - first : BATCH + 2));
        for (size_t i = 0; i <= BATCH; i++)
            changes[i] = bits[i] ^ (bits[i] >> 1 | bits[i + 1] << 63);
        for (size_t i = 0; i < BATCH; i++)
            match[i] = pattern & 1 ? changes[i] : ~changes[i];
        for (unsigned step = 1; step < rarity; step++) {
            u64 invert = (u64)(pattern >> step & 1) - 1;
            for (size_t i = 0; i < BATCH; i++)
                match[i] &= (changes[i] >> step | changes[i + 1] << (64 - step)) ^ invert;
        }
        for (size_t i = 0; i < BATCH; i++)
            matched |= (u64)(match[i] != 0) << i;
        for (; matched; matched &= matched - 1)
            for (u64 rest = match[lowest(matched)]; rest; rest &= rest - 1) {
                size_t position = 64 * (first + lowest(matched)) + lowest(rest);
                if (position + rarity >= length)
                    return found;
                if (found < capacity)
                    out[found] = position;
                found++;
            }
    }
    return found;
}

/* `shifted` has room for count + WORDS(lags) words, and `later` holds one more than that. */
KERNEL void FN(coincidences)(const u64 *earlier, size_t count, const u64 *later, size_t lags,
                             u64 *shifted, int64_t *both, int64_t *alone)
{
    for (unsigned shift = 0; shift < 64 && shift < lags; shift++) {
        for (size_t i = 0; i < count + WORDS(lags); i++)
            shifted[i] = later[i] >> shift | later[i + 1] << 1 << (63 - shift);
        size_t in_window = FN(count)(shifted, count);
        for (size_t lag = shift; lag < lags; lag += 64) {
            const u64 *window = shifted + lag / 64;
            size_t total = 0;
#pragma GCC unroll 4
            for (size_t i = 0; i < count; i++)
                total += ones(earlier[i] & window[i]);
            both[lag] += total;
            alone[lag] += in_window;
            in_window = in_window + ones(window[count]) - ones(window[0]);
        }
    }
}

KERNEL void FN(patterns)(const u64 *words, size_t count, unsigned width, int64_t *out)
{
    u64 mask = (1ull << width) - 1;
    for (size_t i = 0; i + 1 < count; i++)
        for (unsigned half = 0; half < 2; half++) {
            u64 window = half ? words[i] >> 32 | words[i + 1] << 32 : words[i];
#pragma GCC unroll 32
            for (unsigned shift = 0; shift < 32; shift++)
                out[window >> shift & mask]++;
        }
}
