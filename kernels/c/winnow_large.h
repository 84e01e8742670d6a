/* Groups of `span` whole words. Words 1, 2, 4, ... of an odd one begin with a check bit. */

INLINE void FN(large_parities)(size_t span, const u64 *key, size_t count, u64 *out)
{
    size_t whole = count / span;
    for (size_t first = 0; first <= whole; first += 64) {
        u64 result = 0, rest = 0;
        size_t some = smaller(whole - first, 64);
        for (size_t group = 0; group < some; group++) {
            u64 sum = 0;
            for (size_t i = 0; i < span; i++)
                sum ^= key[(first + group) * span + i];
            result |= parity(sum) << group;
        }
        if (some < 64) {
            for (size_t i = whole * span; i < count; i++)
                rest ^= key[i];
            result |= parity(rest) << some;
        }
        *out++ = result;
    }
}

INLINE u64 FN(large_syndrome)(const u64 *words, size_t count)
{
    u64 sum = 0, high = 0;
    for (size_t i = 0; i < count; i++) {
        sum ^= words[i];
        high ^= i & -parity(words[i]);
    }
    return high << 6 | FN(syndrome)(sum, 6);
}

INLINE void FN(large_syndromes)(size_t span, const u64 *key, size_t count, const u64 *odd, u64 *out)
{
    Writer writer = {out, 0, 0};
    for (size_t word = 0; 64 * word * span < count; word++)
        for (u64 rest = odd[word]; rest; rest &= rest - 1) {
            size_t first = (64 * word + lowest(rest)) * span;
            put(&writer, FN(large_syndrome)(key + first, smaller(count - first, span)), 6 + lowest(span));
        }
    finish(&writer);
}

INLINE void FN(put_words)(Writer *writer, const u64 *restrict words, size_t count)
{
    if (!count)
        return;
    u64 *restrict at = writer->at;
    unsigned fill = writer->fill;
    at[0] = writer->partial | words[0] << fill;
    for (size_t i = 1; i < count; i++)
        at[i] = words[i - 1] >> 1 >> (63 - fill) | words[i] << fill;
    writer->partial = words[count - 1] >> 1 >> (63 - fill);
    writer->at += count;
}

/* Returns the sum of the words. */
INLINE u64 FN(take_words)(Reader *reader, u64 *restrict out, size_t count)
{
    u64 sum = 0;
    if (reader->position / 64 + count >= reader->count) {
        for (size_t i = 0; i < count; i++)
            sum ^= out[i] = take(reader, 64);
        return sum;
    }
    const u64 *restrict words = reader->words + reader->position / 64;
    unsigned shift = reader->position % 64;
    for (size_t i = 0; i < count; i++)
        sum ^= out[i] = words[i] >> shift | words[i + 1] << 1 << (63 - shift);
    reader->position += 64 * count;
    return sum;
}

INLINE void FN(discard_group)(Writer *writer, const u64 *words, size_t count, int is_odd)
{
    if (!is_odd) {
        put(writer, words[0] >> 1, 63);
        FN(put_words)(writer, words + 1, count - 1);
        return;
    }
    put(writer, FN(data)(words[0], 6), 57);
    for (size_t i = 1; i < count; i *= 2) {
        put(writer, words[i] >> 1, 63);
        FN(put_words)(writer, words + i + 1, smaller(2 * i, count) - i - 1);
    }
}

INLINE void FN(restore_group)(Reader *kept, Reader *syndromes, int order, int is_odd, u64 hers, u64 *out,
                              size_t count)
{
    u64 sum = 0;
    if (is_odd) {
        out[0] = FN(data_bits)(take(kept, 57), 6);
        for (size_t i = 1; i < count; i *= 2) {
            sum ^= out[i] = take(kept, 63) << 1;
            sum ^= FN(take_words)(kept, out + i + 1, smaller(2 * i, count) - i - 1);
        }
        u64 missing = take(syndromes, order) ^ FN(large_syndrome)(out, count);
        out[0] |= FN(check_bits)(missing, 6);
        for (size_t i = 1, digits = missing >> 6; i < count; i *= 2, digits >>= 1)
            out[i] |= digits & 1, sum ^= digits & 1;
    } else {
        out[0] = take(kept, 63) << 1;
        sum = FN(take_words)(kept, out + 1, count - 1);
    }
    out[0] |= parity(sum ^ out[0]) ^ hers;
}

INLINE void FN(large_discard)(size_t span, const u64 *key, size_t count, const u64 *odd, u64 *out)
{
    Writer writer = {out, 0, 0};
    size_t whole = count / span;
    for (size_t group = 0; group < whole; group++)
        FN(discard_group)(&writer, key + group * span, span, bit(odd, group));
    if (count % span)
        FN(discard_group)(&writer, key + whole * span, count % span, bit(odd, whole));
    finish(&writer);
}

INLINE void FN(large_restore)(size_t span, Reader kept, size_t count, const u64 *odd, const u64 *parities,
                              Reader syndromes, u64 *out)
{
    size_t whole = count / span;
    int order = 6 + lowest(span);
    for (size_t group = 0; group < whole; group++, out += span)
        FN(restore_group)(&kept, &syndromes, order, bit(odd, group), bit(parities, group), out, span);
    if (count % span)
        FN(restore_group)(&kept, &syndromes, order, bit(odd, whole), bit(parities, whole), out, count % span);
}
