/* The weights of the sets of flips in blocks that have a syndrome, by Walsh-Hadamard transforms.
 * Each step keeps a few rows in registers for `levels` levels of butterflies. */

/* Joins the spectra of the even and of the odd sets of neighbouring parts. The empty set is left
 * out: its weight of 1 would drown the others in rounding error. */
INLINE void FN(join_spectra)(Floats *even, Floats *odd, int from, int levels)
{
    UNROLL(3)
    for (int level = from; level < levels; level++)
        UNROLL(4)
        for (int k = 0; k < 1 << (levels - 1); k++) {
            int i = k + (k & -(1 << level)), j = i + (1 << level);
            Floats e1 = even[i], e2 = even[j], o1 = odd[i], o2 = odd[j];
            Floats e = e1 + e2 + e1 * e2, first = o1 + o1 * e2, second = o2 + o2 * e1;
            even[i] = e + o1 * o2, odd[i] = first + second;
            even[j] = e - o1 * o2, odd[j] = first - second;
        }
}

INLINE void FN(first_spectra)(const Shorts *odds, int half, size_t size, Floats *even, Floats *odd)
{
    for (size_t first = 0; first < size; first += 8) {
        Floats e[8], o[8];
        UNROLL(4)
        for (int i = 0; i < 8; i += 2) {
            Floats a = (Floats)FN(widen)(odds[first + i], half), b = (Floats)FN(widen)(odds[first + i + 1], half);
            e[i] = a * b, e[i + 1] = -e[i], o[i] = a + b, o[i + 1] = a - b;
        }
        FN(join_spectra)(e, o, 1, 3);
        UNROLL(8)
        for (int i = 0; i < 8; i++)
            even[first + i] = e[i], odd[first + i] = o[i];
    }
}

INLINE void FN(later_spectra)(size_t stride, int levels, size_t size, Floats *even, Floats *odd)
{
    for (size_t first = 0; first < size; first += stride << levels)
        for (size_t at = first; at < first + stride; at++) {
            Floats e[4], o[4];
            UNROLL(4)
            for (int i = 0; i < 1 << levels; i++)
                e[i] = even[at + i * stride], o[i] = odd[at + i * stride];
            FN(join_spectra)(e, o, 0, levels);
            UNROLL(4)
            for (int i = 0; i < 1 << levels; i++)
                even[at + i * stride] = e[i], odd[at + i * stride] = o[i];
        }
}

/* A transform in which `signs`, one for each level, move the result by the syndrome. */
INLINE void FN(butterflies)(Floats *values, const Floats *signs, int levels)
{
    UNROLL(3)
    for (int level = 0; level < levels; level++)
        UNROLL(4)
        for (int k = 0; k < 1 << (levels - 1); k++) {
            int i = k + (k & -(1 << level)), j = i + (1 << level);
            Floats x = values[i], y = values[j];
            values[i] = x + signs[level] * y, values[j] = x - signs[level] * y;
        }
}

INLINE void FN(later_butterflies)(size_t stride, int levels, size_t size, const Floats *signs, Floats *values)
{
    for (size_t first = 0; first < size; first += stride << levels)
        for (size_t at = first; at < first + stride; at++) {
            Floats held[4];
            UNROLL(4)
            for (int i = 0; i < 1 << levels; i++)
                held[i] = values[at + i * stride];
            FN(butterflies)(held, signs, levels);
            UNROLL(4)
            for (int i = 0; i < 1 << levels; i++)
                values[at + i * stride] = held[i];
        }
}

/* Leaves in `odd`, for each bit, the weight of the sets that miss the target by that bit's column.
 * All weights come out times the size of a block. */
INLINE FN(Weights) FN(weigh_syndromes)(const Shorts *odds, int half, int order, Uints parity, Uints syndrome,
                                       Floats *even, Floats *odd)
{
    size_t size = (size_t)1 << order;
    FN(first_spectra)(odds, half, size, even, odd);
    for (int level = 3; level + 2 <= order; level += 2)
        FN(later_spectra)((size_t)1 << level, 2, size, even, odd);
    if (order % 2 == 0)
        FN(later_spectra)(size / 2, 1, size, even, odd);

    Ints is_odd = parity != 0;
    Floats signs[MAX_ORDER], scale = ALL(Floats, (float)size);
    FN(Weights) weights = {.same = scale * FN(choose)(is_odd, odd[0], even[0]),
                           .differ = scale * FN(choose)(is_odd, even[0], odd[0])};
    for (int level = 0; level < order; level++)
        signs[level] = (Floats)((Uints)ALL(Floats, 1.0f) | syndrome >> level << 31);
    for (size_t first = 0; first < size; first += 8) {
        Floats same[8], differ[8];
        UNROLL(8)
        for (int i = 0; i < 8; i++) {
            Ints swap = ((Ints)even[first + i] ^ (Ints)odd[first + i]) & is_odd;
            same[i] = (Floats)((Ints)even[first + i] ^ swap), differ[i] = (Floats)((Ints)odd[first + i] ^ swap);
        }
        FN(butterflies)(same, signs, 3); /* only the first of them is wanted */
        FN(butterflies)(differ, signs, 3);
        even[first / 8] = same[0];
        UNROLL(8)
        for (int i = 0; i < 8; i++)
            odd[first + i] = differ[i];
    }
    for (int level = 3; level < order; level++)
        for (size_t i = 0; i < size >> (level + 1); i++)
            even[i] = even[2 * i] + signs[level] * even[2 * i + 1];
    for (int level = 3; level + 2 <= order; level += 2)
        FN(later_butterflies)((size_t)1 << level, 2, size, signs + level, odd);
    if (order % 2 == 0)
        FN(later_butterflies)(size / 2, 1, size, signs + order - 1, odd);

    /* The empty set comes back. */
    weights.meets = even[0] + (Floats)((Ints)scale & ((parity | syndrome) == 0));
    Floats empty = (Floats)((Ints)scale & is_odd);
    for (int lane = 0; lane < LANES / 2; lane++)
        ((float *)odd)[syndrome[lane] * (LANES / 2) + lane] += empty[lane];
    return weights;
}
