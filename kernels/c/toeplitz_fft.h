/* The additive FFT on rows, its transpose and the inverse of that, on the first `count` points only.
 *
 * Point i is the sum of the BASIS elements for the bits of i. The points are the leaves of a tree in
 * which node n of any depth has the children 2n and 2n + 1. A node holds a polynomial a + s_k b, its
 * halves being a and b. On the points of its first child s_k is twiddles[n], and on those of the
 * second it is one more, so one product gives both children. Sizes and counts are in vectors. */
#define SMALL_LAYERS 6
#define SMALL (PER_ROW << SMALL_LAYERS) /* a whole node of this size goes layer by layer, without calls */

INLINE void FN(butterflies)(Direction direction, Vector *v, size_t half, size_t count, u64 twiddle)
{
    for (size_t i = 0; i < count; i++) {
        Vector a = v[i], b = v[half + i];
        if (direction == TO_VALUES) {
            a ^= FN(times)(b, twiddle);
            b ^= a;
        } else if (direction == TO_WEIGHTS) {
            b ^= FN(times)(a, twiddle);
            a ^= b;
        } else {
            a ^= b;
            b ^= FN(times)(a, twiddle);
        }
        v[i] = a, v[half + i] = b;
    }
}

INLINE void FN(small_node)(Direction direction, Vector *v, size_t node, const u64 *twiddles)
{
    UNROLL(6)
    for (int layer = 0; layer < SMALL_LAYERS; layer++) {
        int depth = direction == TO_SUMS ? SMALL_LAYERS - 1 - layer : layer;
        size_t half = SMALL / 2 >> depth;
        for (size_t i = 0; i < 1u << depth; i++)
            FN(butterflies)(direction, v + 2 * half * i, half, half, twiddles[(node << depth) + i]);
    }
}

/* From `terms` coefficients to `count` values. */
KERNEL void FN(to_values)(Vector *v, size_t size, size_t terms, size_t count, size_t node, const u64 *twiddles)
{
    size_t half = size / 2;
    if (size == SMALL && terms == size)
        return FN(small_node)(TO_VALUES, v, node, twiddles);
    if (size == PER_ROW)
        return;
    size_t paired = beyond(terms, half);
    terms -= paired;
    FN(butterflies)(TO_VALUES, v, half, paired, twiddles[node]);
    if (count > half) {
        /* Where b is zero, both children get a. */
        memcpy(v + half + paired, v + paired, (terms - paired) * sizeof(Vector));
        FN(to_values)(v + half, half, terms, count - half, 2 * node + 1, twiddles);
    }
    FN(to_values)(v, half, terms, smaller(count, half), 2 * node, twiddles);
}

/* From `count` weights to `terms` sums: to_values transposed. */
KERNEL void FN(to_sums)(Vector *v, size_t size, size_t terms, size_t count, size_t node, const u64 *twiddles)
{
    size_t half = size / 2;
    if (size == SMALL && count == size)
        return FN(small_node)(TO_SUMS, v, node, twiddles);
    if (size == PER_ROW)
        return;
    size_t paired = beyond(terms, half);
    terms -= paired;
    FN(to_sums)(v, half, terms, smaller(count, half), 2 * node, twiddles);
    if (count > half) {
        FN(to_sums)(v + half, half, terms, count - half, 2 * node + 1, twiddles);
        for (size_t i = paired; i < terms; i++)
            v[i] ^= v[half + i];
    } else
        memset(v + half, 0, paired * sizeof(Vector));
    FN(butterflies)(TO_SUMS, v, half, paired, twiddles[node]);
}

/* From `count` sums to `count` weights. The rest of the node receives the further sums of those
 * weights, which its parent needs. */
KERNEL void FN(to_weights)(Vector *v, size_t size, size_t count, size_t node, const u64 *twiddles)
{
    size_t half = size / 2;
    if (size == SMALL && count == size)
        return FN(small_node)(TO_WEIGHTS, v, node, twiddles);
    if (size == PER_ROW)
        return;
    u64 twiddle = twiddles[node];
    if (count > half) {
        FN(butterflies)(TO_WEIGHTS, v, half, count - half, twiddle);
        FN(to_weights)(v + half, half, count - half, 2 * node + 1, twiddles);
        /* Where b was not given, the second child's further sums stand in for it. */
        for (size_t i = count - half; i < half; i++) {
            Vector a = v[i];
            v[i] ^= v[half + i];
            v[half + i] ^= FN(times)(a, twiddle);
        }
        FN(to_weights)(v, half, half, 2 * node, twiddles);
    } else { /* the second child has no weights, so b is a times the twiddle */
        for (size_t i = 0; i < count; i++)
            v[half + i] = FN(times)(v[i], twiddle);
        FN(to_weights)(v, half, count, 2 * node, twiddles);
        for (size_t i = count; i < half; i++)
            v[half + i] = FN(times)(v[i], twiddle);
    }
}
#undef SMALL
#undef SMALL_LAYERS
