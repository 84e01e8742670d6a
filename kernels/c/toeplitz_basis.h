/* Between the powers of y and the basis in which the FFT works (Lin, Chung and Han).
 *
 * With s_0 = y and s_(k+1) = s_k^2 + s_k, basis polynomial i is the product of the s_k for the
 * bits k of i. When k is a power of two, s_k = y^(2^k) + y and s_(k+j) = s_j(s_k). So a polynomial
 * is expanded in powers of s_k, by XOR alone, and the rest is the same task twice over: across the
 * terms of that expansion, and within each. Degrees never change, so any number of rows will do.
 *
 * That is TO_VALUES. Power sums change basis by its transpose (TO_SUMS, the steps in reverse order)
 * and by the inverse of that (TO_WEIGHTS). Counts are in vectors, and a coefficient is `unit` of them. */

/* Long division by y^half + y^low: the remainder stays below `half` and the quotient above. */
INLINE void FN(divide)(Direction direction, Vector *v, size_t count, size_t half, size_t low)
{
    size_t gap = half - low;
    if (direction == TO_VALUES)
        for (size_t i = count; i-- > half;)
            v[i - gap] ^= v[i];
    else if (direction == TO_WEIGHTS)
        for (size_t i = count; i-- > half;)
            v[i] ^= v[i - gap];
    else
        for (size_t i = half; i < count; i++)
            v[i] ^= v[i - gap];
}

/* Expands up to 2^levels coefficients in powers of s_k. */
KERNEL void FN(expand)(Direction direction, Vector *v, size_t count, size_t unit, int levels, int k)
{
    size_t half = unit << (levels - 1);
    if (direction != TO_SUMS)
        FN(divide)(direction, v, count, half, half >> k);
    if (levels > k + 1) {
        FN(expand)(direction, v, smaller(count, half), unit, levels - 1, k);
        if (count > half)
            FN(expand)(direction, v + half, count - half, unit, levels - 1, k);
    }
    if (direction == TO_SUMS)
        FN(divide)(direction, v, count, half, half >> k);
}

/* What convert does to 16 coefficients, with all of them in registers. */
INLINE void FN(convert_16)(Direction direction, Vector *v, size_t unit)
{
    static const struct { int half, low; } steps[] = {{8, 2}, {4, 1}, {8, 4}, {2, 1}};
    for (size_t column = 0; column < unit; column++) {
        Vector held[16];
        UNROLL(16)
        for (int i = 0; i < 16; i++)
            held[i] = v[column + i * unit];
        UNROLL(4)
        for (int i = 0; i < 4; i++) {
            int step = direction == TO_SUMS ? 3 - i : i, half = steps[step].half;
            UNROLL(4)
            for (int first = 0; first < 16; first += 2 * half)
                FN(divide)(direction, held + first, 2 * half, half, steps[step].low);
        }
        UNROLL(16)
        for (int i = 0; i < 16; i++)
            v[column + i * unit] = held[i];
    }
}

KERNEL void FN(convert)(Direction direction, Vector *v, size_t count, size_t unit)
{
    if (count <= 2 * unit)
        return;
    if (count == 16 * unit) { /* a constant direction lets the steps unroll */
        if (direction == TO_VALUES)
            FN(convert_16)(TO_VALUES, v, unit);
        else if (direction == TO_WEIGHTS)
            FN(convert_16)(TO_WEIGHTS, v, unit);
        else
            FN(convert_16)(TO_SUMS, v, unit);
        return;
    }
    int levels = 2, k = 1;
    while (unit << levels < count)
        levels++;
    while (2 * k < levels)
        k *= 2;
    size_t term = unit << k;
    if (direction != TO_SUMS)
        FN(expand)(direction, v, count, unit, levels, k);
    FN(convert)(direction, v, count, term); /* across and within commute */
    for (size_t first = 0; first < count; first += term)
        FN(convert)(direction, v + first, smaller(term, count - first), unit);
    if (direction == TO_SUMS)
        FN(expand)(direction, v, count, unit, levels, k);
}
