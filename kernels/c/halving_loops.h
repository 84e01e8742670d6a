/* Positions come from arrays, so these loops check each one as they go. */

/* The parity of the half that ends at `middle`, in words that lie `stride` apart. */
INLINE u64 FN(half_parity)(const u64 *words, size_t stride, size_t middle)
{
    size_t start = middle & (middle - 1);
    if (middle % 64)
        return parity(words[start / 64 * stride] << (64 - middle % 64) >> (64 - (middle - start)));
    u64 sum = 0;
    for (size_t i = start / 64; i < middle / 64; i++)
        sum ^= words[i * stride];
    return parity(sum);
}

KERNEL int FN(half_parities)(const u64 *keys, size_t words, const u32 *middles, size_t count,
                             uint8_t *out)
{
    for (size_t i = 0; i < count; i++) {
        if (middles[i] / 64 >= words)
            return 0;
        out[i] = FN(half_parity)(keys, 1, middles[i]);
    }
    return 1;
}

KERNEL void FN(begin)(const u64 *key, size_t length, int order, const u64 *odd, Cell *cells)
{
    size_t size = (size_t)1 << order;
    u64 starts = order < 6 ? ~0ull / ((1ull << size) - 1) : 1;
    for (size_t word = 0; word < WORDS(length); word++)
        cells[word] = (Cell){key[word], 64 * word & (size - 1) ? 0 : starts, 0};
    if (length % 64)
        cells[length / 64].starts &= (1ull << length % 64) - 1;
    for (size_t word = 0; 64 * word * size < length; word++)
        for (u64 rest = odd[word]; rest; rest &= rest - 1) {
            size_t start = (64 * word + lowest(rest)) * size;
            if (start < length)
                cells[start / 64].odd |= 1ull << start % 64;
        }
}

/* Stretches are aligned, so the word in which a long one starts is found by clearing low bits. */
INLINE size_t FN(start_of)(const Cell *cells, size_t position)
{
    size_t word = position / 64;
    u64 starts = cells[word].starts & ~0ull >> (63 - position % 64);
    while (!starts && word)
        starts = cells[word &= word - 1].starts;
    return 64 * word + highest(starts | 1);
}

INLINE size_t FN(end_of)(const Searches *all, size_t start)
{
    size_t word = start / 64;
    u64 starts = all->cells[word].starts & ~1ull << start % 64;
    while (!starts && ++word < all->words)
        starts = all->cells[word].starts;
    return 64 * word + (starts ? lowest(starts) : 0);
}

/* A flag for each stretch of one bit that starts in this word. */
INLINE u64 FN(singles)(const Searches *all, size_t word)
{
    u64 starts = all->cells[word].starts, next = word + 1 < all->words ? all->cells[word + 1].starts : 1;
    return starts & (starts >> 1 | next << 63);
}

INLINE void FN(toggle_odd)(const Searches *all, size_t start, u64 whether)
{
    all->cells[start / 64].odd ^= whether << start % 64;
    mark(all->busy, start / 64);
}

/* Cuts the stretch that holds `middle`. If the stretches that now make up Alice's half do not
 * add up to her parity, the oddness lies in the other part. */
INLINE void FN(cut)(const Searches *all, size_t middle, u64 hers)
{
    Cell *cells = all->cells;
    size_t start = FN(start_of)(cells, middle - 1);
    u64 wrong = hers ^ FN(half_parity)(&cells->key, 3, middle) ^ FN(half_parity)(&cells->odd, 3, middle);
    cells[middle / 64].starts |= 1ull << middle % 64;
    FN(toggle_odd)(all, start, wrong);
    FN(toggle_odd)(all, middle, wrong);
}

/* Flips bits of one pass. Returns 0 if one of them was known to be right. */
INLINE int FN(flip)(const Searches *all, size_t pass, const u32 *places, size_t count)
{
    u64 contradiction = 0;
    for (size_t i = 0; i < count; i++) {
        if (places[i] >= all->length)
            return 0;
        __builtin_prefetch(all->cells + (pass * all->span + places[i]) / 64, 1);
    }
    for (size_t i = 0; i < count; i++) {
        size_t position = pass * all->span + places[i], word = position / 64;
        all->cells[word].key ^= 1ull << position % 64;
        FN(toggle_odd)(all, FN(start_of)(all->cells, position), 1);
        contradiction |= (FN(singles)(all, word) & all->cells[word].odd) >> position % 64;
    }
    return !(contradiction & 1);
}

/* Flips bits that one pass has singled out, in the order of every pass. */
INLINE int FN(correct)(const Searches *all, size_t found_in, const u32 *found, size_t count)
{
    u32 places[BATCH];
    int fits = FN(flip)(all, found_in, found, count);
    memcpy(places, found, 4 * count);
    for (size_t pass = found_in; fits && pass > 0; pass--) {
        for (size_t shuffle = 2 * pass; shuffle-- > 2 * pass - 2;)
            for (size_t i = 0; i < count; i++)
                places[i] = came_from(all->traces + shuffle, places[i]);
        fits = FN(flip)(all, pass - 1, places, count);
    }
    memcpy(places, found, 4 * count);
    for (size_t pass = found_in + 1; fits && pass < all->passes; pass++) {
        for (size_t shuffle = 2 * pass - 2; shuffle < 2 * pass; shuffle++)
            for (size_t i = 0; i < count; i++)
                places[i] = goes_to(all->traces + shuffle, places[i]);
        fits = FN(flip)(all, pass, places, count);
    }
    return fits;
}

/* Corrects the odd single bits of one pass. No correction makes another, short of a contradiction. */
INLINE int FN(correct_pass)(const Searches *all, size_t pass)
{
    size_t first = pass * all->span / 64, stop = first + all->span / 64, count = 0;
    u32 found[BATCH];
    for (size_t part = first / 64; part < WORDS(stop); part++)
        for (u64 rest = all->busy[part]; rest; rest &= rest - 1) {
            size_t word = 64 * part + lowest(rest);
            if (word < first || word >= stop)
                continue;
            for (u64 wrong = all->cells[word].odd & FN(singles)(all, word); wrong; wrong &= wrong - 1)
                found[count++] = 64 * (word - first) + lowest(wrong);
            if (count > BATCH - 64) {
                if (!FN(correct)(all, pass, found, count))
                    return 0;
                count = 0;
            }
        }
    return FN(correct)(all, pass, found, count);
}

KERNEL Py_ssize_t FN(advance)(const Searches *all, const u32 *middles, const uint8_t *hers, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (!middles[i] || middles[i] / 64 >= all->words)
            return -1;
        FN(cut)(all, middles[i], hers[i] & 1);
    }
    for (size_t pass = 0; pass < all->passes; pass++)
        if (!FN(correct_pass)(all, pass))
            return -1;
    size_t open = 0;
    for (size_t part = 0; part < WORDS(all->words); part++) {
        u64 still = 0;
        for (u64 rest = all->busy[part]; rest; rest &= rest - 1) {
            size_t word = 64 * part + lowest(rest);
            u64 odd = word < all->words ? all->cells[word].odd : 0;
            still |= (u64)(odd != 0) << word % 64;
            open += ones(odd);
        }
        all->busy[part] = still;
    }
    return open;
}

/* Returns the number of middles, of which it writes as many as fit. */
KERNEL size_t FN(middles)(const Searches *all, int depth, u32 *out, size_t room)
{
    size_t count = 0;
    for (size_t part = 0; part < WORDS(all->words); part++)
        for (u64 rest = all->busy[part]; rest; rest &= rest - 1) {
            size_t word = 64 * part + lowest(rest);
            for (u64 odd = word < all->words ? all->cells[word].odd : 0; odd; odd &= odd - 1) {
                size_t start = 64 * word + lowest(odd), end = FN(end_of)(all, start);
                int order = highest(2 * (end - start) - 1);
                size_t step = (size_t)1 << (order > depth ? order - depth : 0);
                for (size_t middle = start + step; middle < end; middle += step, count++)
                    if (count < room)
                        out[count] = middle;
            }
        }
    return count;
}
