/* Groups of up to 64 bits. A vector holds whole groups, and all are done at once.
 *
 * The steps take a batch of 64 words at a time, which has a whole number of words of flags. */
#define PER_WORD (64 >> order) /* groups */
#define EACH_VECTOR for (int i = 0; i < BATCH; i += LANES)
#define AT(words) (*(Vector *)((words) + i))

/* The flags of the vector that starts at word i of a batch, each in bit 0 of its group. */
INLINE Vector FN(spread)(const u64 *flags, int i, int order)
{
    Vector word = (Vector){0} + (flags[i >> order] >> (i * PER_WORD % 64));
    word = word >> FN(lanes)() * PER_WORD & FIELD(6 - order);
    UNROLL(3)
    for (int step = 1; step < PER_WORD; step *= 2)
        word |= word << step * ((1 << order) - 1);
    return word & FIRST_BITS(order);
}

INLINE Vector FN(group_parities)(Vector words, int order)
{
    UNROLL(6)
    for (int step = 1; step < 1 << order; step *= 2)
        words ^= words >> step;
    return words & FIRST_BITS(order);
}

INLINE void FN(batch_parities)(int order, const u64 *key, u64 *out)
{
    for (int flag_word = 0; flag_word < PER_WORD; flag_word++, key += 1 << order) {
        Vector all = {0};
        UNROLL(4)
        for (int i = 0; i < 1 << order; i += LANES) {
            Vector word = FN(group_parities)(AT(key), order);
            UNROLL(3)
            for (int step = 1; step < PER_WORD; step *= 2)
                word |= word >> step * ((1 << order) - 1);
            all |= (word & FIELD(6 - order)) << (FN(lanes)() + i) * PER_WORD;
        }
        u64 flags = 0;
        for (int lane = 0; lane < LANES; lane++)
            flags |= all[lane];
        out[flag_word] = flags;
    }
}

/* The running gaps that are left if only the syndromes stay, or only what `discard` keeps. */
INLINE Vector FN(syndrome_gaps)(Vector odd, int order)
{
    return FN(running)((FIRST_BITS(order) << order) - (FN(filled)(odd, order) & order * FIRST_BITS(order)), order);
}

INLINE Vector FN(kept_gaps)(Vector odd, int order)
{
    return FN(running)(FIRST_BITS(order) + (FN(filled)(odd, order) & order * FIRST_BITS(order)), order);
}

INLINE Vector FN(joined_bits)(Vector gaps, int order) { return 64 - (gaps >> (64 - (1 << order))); }

INLINE void FN(batch_syndromes)(int order, const u64 *key, const u64 *flags, size_t some, Writer *writer)
{
    u64 values[BATCH], counts[BATCH];
    EACH_VECTOR {
        Vector odd = FN(spread)(flags, i, order), gaps = FN(syndrome_gaps)(odd, order);
        AT(values) = FN(join)(FN(syndrome_each)(AT(key), order) & FN(filled)(odd, order), gaps, order);
        AT(counts) = FN(joined_bits)(gaps, order);
    }
    for (size_t i = 0; i < some; i += 2) /* two words' syndromes fit in one */
        put(writer, values[i] | values[i + 1] << counts[i], counts[i] + counts[i + 1]);
}

INLINE void FN(batch_discard)(int order, const u64 *key, const u64 *flags, size_t some, Writer *writer)
{
    u64 values[BATCH], counts[BATCH];
    EACH_VECTOR {
        Vector odd = FN(spread)(flags, i, order), whole = FN(filled)(odd, order), gaps = FN(kept_gaps)(odd, order);
        Vector kept = (FN(data_each)(AT(key), order) & whole) | (AT(key) & ~(whole | FIRST_BITS(order))) >> 1;
        AT(values) = FN(join)(kept, gaps, order);
        AT(counts) = FN(joined_bits)(gaps, order);
    }
    for (size_t i = 0; i < some; i++)
        put(writer, values[i], counts[i]);
}

INLINE void FN(batch_restore)(int order, Reader *kept, const u64 *flags, const u64 *parities, Reader *syndromes,
                              u64 *out)
{
    u64 odd[BATCH], counts[BATCH], told[BATCH];
    EACH_VECTOR {
        AT(odd) = FN(spread)(flags, i, order);
        AT(counts) = FN(joined_bits)(FN(kept_gaps)(AT(odd), order), order);
    }
    for (int i = 0; i < BATCH; i += 2) {
        unsigned first = 64 - PER_WORD - counts[i], second = 64 - PER_WORD - counts[i + 1];
        out[i] = take(kept, counts[i]);
        out[i + 1] = take(kept, counts[i + 1]);
        told[i] = take(syndromes, first + second);
        told[i + 1] = told[i] >> first;
    }
    EACH_VECTOR {
        Vector whole = FN(filled)(AT(odd), order), data = FN(split)(AT(out), FN(kept_gaps)(AT(odd), order), order);
        Vector word = (FN(data_bits_each)(data, order) & whole) | (data << 1 & ~(whole | FIRST_BITS(order)));
        Vector hers = FN(split)(AT(told), FN(syndrome_gaps)(AT(odd), order), order);
        Vector checks = FN(check_bits_each)(~(Vector){0}, order) & whole;
        word |= (FN(checks_each)(word, order) ^ FN(check_bits_each)(hers, order)) & checks;
        AT(out) = word | (FN(group_parities)(word, order) ^ FN(spread)(parities, i, order));
    }
}

/* `some` words and zeros after them, copied to `spare` if they are fewer than `wanted`. */
INLINE const u64 *FN(padded)(const u64 *words, size_t some, size_t wanted, u64 *spare)
{
    return some >= wanted ? words : memcpy(memset(spare, 0, 8 * wanted), words, 8 * some);
}

#define EACH_BATCH                                                          \
    for (size_t first = 0, some; some = smaller(count - first, BATCH), first < count; first += some)
#define KEY_BATCH FN(padded)(key + first, some, BATCH, spare)
#define FLAG_BATCH(flags) FN(padded)(flags + (first >> order), WORDS(some * PER_WORD), PER_WORD, spare_##flags)

INLINE void FN(small_parities)(int order, const u64 *key, size_t count, u64 *out)
{
    u64 spare[BATCH], last[8];
    EACH_BATCH {
        FN(batch_parities)(order, KEY_BATCH, some == BATCH ? out + (first >> order) : last);
        if (some < BATCH)
            memcpy(out + (first >> order), last, 8 * WORDS(some * PER_WORD));
    }
}

INLINE void FN(small_syndromes)(int order, const u64 *key, size_t count, const u64 *odd, u64 *out)
{
    u64 spare[BATCH], spare_odd[8];
    Writer writer = {out, 0, 0};
    EACH_BATCH FN(batch_syndromes)(order, KEY_BATCH, FLAG_BATCH(odd), some, &writer);
    finish(&writer);
}

INLINE void FN(small_discard)(int order, const u64 *key, size_t count, const u64 *odd, u64 *out)
{
    u64 spare[BATCH], spare_odd[8];
    Writer writer = {out, 0, 0};
    EACH_BATCH FN(batch_discard)(order, KEY_BATCH, FLAG_BATCH(odd), some, &writer);
    finish(&writer);
}

INLINE void FN(small_restore)(int order, Reader kept, size_t count, const u64 *odd, const u64 *parities,
                              Reader syndromes, u64 *out)
{
    u64 last[BATCH], spare_odd[8], spare_parities[8];
    EACH_BATCH {
        u64 *words = some == BATCH ? out + first : last;
        FN(batch_restore)(order, &kept, FLAG_BATCH(odd), FLAG_BATCH(parities), &syndromes, words);
        if (some < BATCH)
            memcpy(out + first, last, 8 * some);
    }
}
