/* Scans that pick out blocks and bits. */

/* Appends first + i for each one at place i of a byte. It writes eight numbers in any case. */
INLINE u32 *FN(append)(u32 *end, u32 first, unsigned byte)
{
    for (int i = 0; i < 8; i += LANES / 2)
        *(Uints *)(end + i) = *(const Uints *)(ONES_OF[byte].places + i) + first;
    return end + ONES_OF[byte].count;
}

/* A bit for each lane of a comparison. */
INLINE unsigned FN(flags)(Ints lanes)
{
#if FORM == AVX2_PLAIN
    return _mm256_movemask_ps((__m256)lanes);
#else
    lanes &= (Ints){1, 2, 4, 8};
    return lanes[0] | lanes[1] | lanes[2] | lanes[3];
#endif
}

/* Lists the blocks that are due, without and with a syndrome, and lets every urgency grow.
 * The last of each list is repeated, to fill its batch and the one that is fetched ahead. */
INLINE void FN(list_due)(Layer layer, float threshold, float growth, u32 *const due[2], size_t counts[2])
{
    u32 *ends[2] = {due[0], due[1]};
    size_t block = 0;
    for (; block + 8 <= layer.blocks; block += 8) {
        unsigned urgent = 0, hamming = 0;
        for (int i = 0; i < 8; i += LANES / 2) {
            Floats *urgency = (Floats *)(layer.urgency + block + i);
            urgent |= FN(flags)(*urgency >= threshold) << i;
            hamming |= FN(flags)((*(const Uints *)(layer.targets + block + i) & HAS_SYNDROME) != 0) << i;
            *urgency *= growth;
        }
        ends[0] = FN(append)(ends[0], block, urgent & ~hamming);
        ends[1] = FN(append)(ends[1], block, urgent & hamming);
    }
    for (; block < layer.blocks; block++) {
        if (layer.urgency[block] >= threshold)
            *ends[!!(layer.targets[block] & HAS_SYNDROME)]++ = block;
        layer.urgency[block] *= growth;
    }
    for (int kind = 0; kind < 2; kind++) {
        counts[kind] = ends[kind] - due[kind];
        for (int i = 0; counts[kind] && i < 2 * LANES; i++)
            ends[kind][i] = ends[kind][-1];
    }
}

/* A flag for each of 64 values that is less than `level`. */
INLINE u64 FN(less)(const Shorts *values, i16 level)
{
    u64 flags = 0;
#if FORM == AVX2_PLAIN
    for (int i = 0; i < 4; i += 2) {
        __m256i bytes = _mm256_packs_epi16((__m256i)(values[i] < level), (__m256i)(values[i + 1] < level));
        flags |= (u64)(u32)_mm256_movemask_epi8(_mm256_permute4x64_epi64(bytes, 0xD8)) << 16 * i;
    }
#else
    for (int i = 0; i < 8; i++) {
        Shorts bits = (values[i] < level) & (Shorts){1, 2, 4, 8, 16, 32, 64, 128};
        u64 halves[2];
        memcpy(halves, &bits, 16);
        flags |= (halves[0] | halves[1]) * 0x0001000100010001 >> 48 << 8 * i;
    }
#endif
    return flags;
}

KERNEL void FN(below)(const i16 *beliefs, size_t length, const i16 *levels, size_t count, u64 *out)
{
    /* A cache line of each row at a time: the rows may all fall in the same cache set. */
    enum { BATCH = 8, PER_WORD = 64 / LANES };
    for (size_t first = 0; first < WORDS(length); first += BATCH) {
        Shorts last[BATCH * PER_WORD], certainty[BATCH * PER_WORD];
        const Shorts *values = (const Shorts *)(beliefs + 64 * first);
        size_t some = smaller(WORDS(length) - first, BATCH);
        if (length - 64 * first < 64 * BATCH)
            values = memcpy(memset(last, 0, sizeof last), values, 2 * (length - 64 * first));
        for (int i = 0; i < BATCH * PER_WORD; i++)
            certainty[i] = FN(abs)(values[i]);
        for (size_t i = 0; i < some; i++)
            out[first + i] = FN(less)(values + i * PER_WORD, 0);
        for (size_t row = 0; row < count; row++)
            for (size_t i = 0; i < some; i++)
                out[(row + 1) * WORDS(length) + first + i] = FN(less)(certainty + i * PER_WORD, levels[row]);
    }
}

/* It may write 8 numbers too many. */
INLINE void FN(list_ones)(const u64 *mask, size_t first, size_t stop, u32 *end)
{
    for (size_t i = first; i < stop; i++) {
        u64 word = mask[i];
        if (ones(word) > 2)
            UNROLL(8)
            for (int part = 0; part < 64; part += 8)
                end = FN(append)(end, 64 * i + part, word >> part & 255);
        else {
            end[0] = 64 * i + lowest(word | 1ull << 63);
            end[1] = 64 * i + highest(word | 1);
            end += ones(word);
        }
    }
}

/* Lists as many ones at a time as there is `room` for, from the last. A position is never below
 * its number, so no later list takes it for one. */
KERNEL void FN(locate)(const u64 *mask, size_t words, u32 *numbers, size_t count, u32 *places, size_t room)
{
    size_t before = 0;
    for (size_t i = 0; i < words; i++)
        before += ones(mask[i]);
    for (size_t i = 0; i < count; i++)
        numbers[i] |= -(u32)(numbers[i] >= (u32)before);
    while (before && words) {
        size_t stop = words, found = 0;
        if (before + 64 + 8 <= room)
            words = 0, found = before;
        while (words && found + 64 + 8 <= room)
            found += ones(mask[--words]);
        FN(list_ones)(mask, words, stop, places);
        before -= found;
        for (size_t i = 0; i < count; i++) {
            u32 index = numbers[i] - before, listed = -(u32)(index < found);
            numbers[i] ^= (numbers[i] ^ places[index & listed]) & listed;
        }
    }
}
