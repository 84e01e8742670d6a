/* The bits of Hamming groups in a word, by shifts and masks. It is included once for single words
 * and once for vectors: T is the type, and OF(name) gives a function its name for that type.
 * A group has 2**order bits, up to 64. Its bit 0 pays for the parity, and bits 1, 2, 4, ... for
 * the syndrome. */

/* Leaves each group's parity in its bit 0, and bit i of its syndrome in its bit 2**i. */
INLINE T OF(checks)(T word, int order)
{
    UNROLL(6)
    for (int i = 0; i < order; i++)
        word ^= word >> (1 << i) & LOW_HALVES(i + 1);
    return word;
}

/* The syndrome of each group, at its low end. */
INLINE T OF(syndrome)(T word, int order)
{
    T checks = OF(checks)(word, order), digits = checks >> 1 & 3 * FIRST_BITS(order);
    UNROLL(4)
    for (int i = 2; i < order; i++)
        digits |= checks >> ((1 << i) - i) & FIRST_BITS(order) << i;
    return digits;
}

/* Bits 1, 2, 4, ... of each group, set so that they have this syndrome. */
INLINE T OF(check_bits)(T digits, int order)
{
    T word = (digits & 3 * FIRST_BITS(order)) << 1;
    UNROLL(4)
    for (int i = 2; i < order; i++)
        word |= (digits & FIRST_BITS(order) << i) << ((1 << i) - i);
    return word;
}

#define RUN(i, order) (FIRST_BITS(order) * (FIELD(i) - 1) << (1 << (i))) /* the bits between 2**i and twice that */

/* What an odd group keeps, at its low end. */
INLINE T OF(data)(T word, int order)
{
    T data = (word & RUN(1, order)) >> 3;
    UNROLL(4)
    for (int i = 2; i < order; i++)
        data |= (word & RUN(i, order)) >> (i + 2);
    return data;
}

/* The same bits, back in their places. */
INLINE T OF(data_bits)(T data, int order)
{
    T word = data << 3 & RUN(1, order);
    UNROLL(4)
    for (int i = 2; i < order; i++)
        word |= data << (i + 2) & RUN(i, order);
    return word;
}
#undef RUN
#undef T
#undef OF
