#include "vectors.h"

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
    Writer writer = {out, 0, 0};
#if FORM >= AVX2
    for (size_t i = 0; i < count; i++)
        put(&writer, _pext_u64(words[i], mask[i]), ones(mask[i]));
#else
    enum { BATCH = 32 };
    for (size_t first = 0; first < count; first += BATCH) {
        u64 values[BATCH], counts[BATCH];
        const u64 *bits = words + first, *flags = mask + first;
        size_t some = smaller(count - first, BATCH);
        if (some < BATCH) {
            bits = memcpy(memset(values, 0, sizeof values), bits, 8 * some);
            flags = memcpy(memset(counts, 0, sizeof counts), flags, 8 * some);
        }
        for (int i = 0; i < BATCH; i += LANES)
            *(Vector *)(values + i) =
                FN(gather)(*(const Vector *)(bits + i), *(const Vector *)(flags + i), (Vector *)(counts + i));
        for (size_t i = 0; i < some; i++)
            put(&writer, values[i], counts[i]);
    }
#endif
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
    enum { BATCH = 64, HELD = 4 };
    size_t count = WORDS(length), found = 0;
    for (size_t first = 0; first < count; first += BATCH) {
        u64 last[BATCH + 1], match[BATCH], matched = 0;
        const u64 *bits = words + first;
        if (count - first <= BATCH)
            bits = memcpy(memset(last, 0, sizeof last), bits, 8 * (count - first));
        Vector any = {0};
        for (int i = 0; i < BATCH; i += HELD / 2 * LANES) {
            /* Windows that start 32 bits apart, so that no pattern from their lower halves leaves them. */
            Vector changes[HELD], fits[HELD];
            for (int k = 0; k < HELD; k++) {
                changes[k] = *(const Vector *)((const char *)(bits + i + k / 2 * LANES) + k % 2 * 4);
                changes[k] ^= changes[k] >> 1;
                fits[k] = ~(Vector){0};
            }
            for (unsigned step = rarity; step--;)
                if (pattern >> step & 1)
                    for (int k = 0; k < HELD; k++)
                        fits[k] = fits[k] >> 1 & changes[k];
                else
                    for (int k = 0; k < HELD; k++)
                        fits[k] = fits[k] >> 1 & ~changes[k];
            for (int k = 0, at = i; k < HELD; k += 2, at += LANES) {
                Vector both = *(Vector *)(match + at) = (fits[k] & FIELD(5)) | fits[k + 1] << 32;
                any |= (both | -both) >> 63 << (FN(lanes)() + at);
            }
        }
        for (int lane = 0; lane < LANES; lane++)
            matched |= any[lane];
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
            both[lag] += FN(common)(earlier, window, count);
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
            UNROLL(32)
            for (unsigned shift = 0; shift < 32; shift++)
                out[window >> shift & mask]++;
        }
}
