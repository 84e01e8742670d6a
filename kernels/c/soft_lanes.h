/* Vectors with one block in each 16-bit lane, and the operations that C has no operator for.
 *
 * The even lanes and the odd ones each make a vector of floats: the upper 16 bits of a float are
 * nearly its logarithm. That is good to a few percent, which costs no efficiency. */
#ifndef LANES
#define LANES (WIDTH / 2)
#define Shorts FN(Shorts)
#define Ints FN(Ints)
#define Uints FN(Uints)
#define Floats FN(Floats)
#define ALL(type, value) ((value) - (type){0})
#define EACH_HALF UNROLL(2) for (int half = 0; half < 2; half++)
typedef i16 Eight __attribute__((vector_size(16), aligned(2), may_alias));
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (Shorts){__VA_ARGS__})
#endif
#endif

typedef i16 Shorts __attribute__((vector_size(WIDTH), aligned(2), may_alias));
typedef i32 Ints __attribute__((vector_size(WIDTH), aligned(4), may_alias));
typedef u32 Uints __attribute__((vector_size(WIDTH), aligned(4), may_alias));
typedef float Floats __attribute__((vector_size(WIDTH), aligned(4), may_alias));

#if FORM == AVX2_PLAIN
INLINE Shorts FN(min)(Shorts a, Shorts b) { return (Shorts)_mm256_min_epi16((__m256i)a, (__m256i)b); }
INLINE Shorts FN(max)(Shorts a, Shorts b) { return (Shorts)_mm256_max_epi16((__m256i)a, (__m256i)b); }
INLINE Shorts FN(abs)(Shorts a) { return (Shorts)_mm256_abs_epi16((__m256i)a); }
INLINE Uints FN(least)(Uints a, Uints b) { return (Uints)_mm256_min_epu32((__m256i)a, (__m256i)b); }
INLINE Shorts FN(zip_low)(Shorts a, Shorts b) { return (Shorts)_mm256_unpacklo_epi16((__m256i)a, (__m256i)b); }
INLINE Shorts FN(zip_high)(Shorts a, Shorts b) { return (Shorts)_mm256_unpackhi_epi16((__m256i)a, (__m256i)b); }
INLINE Shorts FN(narrow)(Uints even, Uints odd)
{
    return (Shorts)_mm256_blend_epi16((__m256i)(even >> 16), (__m256i)odd, 0xAA);
}
#else
#if FORM == NEON
INLINE Shorts FN(min)(Shorts a, Shorts b) { return (Shorts)vminq_s16((int16x8_t)a, (int16x8_t)b); }
INLINE Shorts FN(max)(Shorts a, Shorts b) { return (Shorts)vmaxq_s16((int16x8_t)a, (int16x8_t)b); }
INLINE Shorts FN(abs)(Shorts a) { return (Shorts)vabsq_s16((int16x8_t)a); }
INLINE Uints FN(least)(Uints a, Uints b) { return (Uints)vminq_u32((uint32x4_t)a, (uint32x4_t)b); }
INLINE Shorts FN(narrow)(Uints even, Uints odd) { return (Shorts)vtrn2q_s16((int16x8_t)even, (int16x8_t)odd); }
#else
INLINE Shorts FN(min)(Shorts a, Shorts b) { return b ^ ((a ^ b) & (a < b)); }
INLINE Shorts FN(max)(Shorts a, Shorts b) { return b ^ ((a ^ b) & (a > b)); }
INLINE Shorts FN(abs)(Shorts a) { return (a ^ a >> 15) - (a >> 15); }
INLINE Uints FN(least)(Uints a, Uints b) { return b ^ ((a ^ b) & (Uints)(a < b)); }
INLINE Shorts FN(narrow)(Uints even, Uints odd) { return (Shorts)(even >> 16 | (odd & 0xFFFF0000)); }
#endif
INLINE Shorts FN(zip_low)(Shorts a, Shorts b) { return SHUFFLE(a, b, 0, 8, 1, 9, 2, 10, 3, 11); }
INLINE Shorts FN(zip_high)(Shorts a, Shorts b) { return SHUFFLE(a, b, 4, 12, 5, 13, 6, 14, 7, 15); }
#endif

/* The even or the odd lanes, as the upper halves of 32 bits. */
INLINE Uints FN(widen)(Shorts lanes, int half)
{
    if (half)
        return (Uints)lanes & 0xFFFF0000;
    return (Uints)lanes << 16;
}

INLINE Floats FN(choose)(Ints where, Floats yes, Floats no)
{
    return (Floats)(((Ints)yes & where) | ((Ints)no & ~where));
}

/* The bits of the greater. The floor is positive, and such floats are in the order of their bits. */
INLINE Uints FN(at_least)(Floats value, Floats floor)
{
#if FORM == AVX2_PLAIN
    return (Uints)_mm256_max_epi32((__m256i)value, (__m256i)floor);
#elif FORM == NEON
    return (Uints)vmaxq_s32((int32x4_t)value, (int32x4_t)floor);
#else
    return (Uints)FN(choose)((Ints)value > (Ints)floor, value, floor);
#endif
}

/* The odds against each belief's sign, which stay below 1, for `widen` to make floats of. */
INLINE Shorts FN(odds)(Shorts beliefs)
{
    const i16 nearly_one = (127 << 7) - 6;
    return nearly_one - (FN(min)(FN(abs)(beliefs), ALL(Shorts, SUREST)) << UNIT_SHIFT);
}

/* Within each eight lanes, exchanges rows and columns. */
INLINE void FN(transpose)(Shorts rows[8])
{
    UNROLL(3)
    for (int round = 0; round < 3; round++) {
        Shorts next[8];
        UNROLL(4)
        for (int i = 0; i < 4; i++) {
            next[2 * i] = FN(zip_low)(rows[i], rows[i + 4]);
            next[2 * i + 1] = FN(zip_high)(rows[i], rows[i + 4]);
        }
        UNROLL(8)
        for (int i = 0; i < 8; i++)
            rows[i] = next[i];
    }
}

/* Row j receives item j of each block, and the blocks start at these offsets. */
INLINE void FN(to_lanes)(const i16 *items, const size_t *starts, size_t size, Shorts *rows)
{
    for (size_t j = 0; j < size; j += 8, items += 8) {
        Shorts held[8];
        UNROLL(8)
        for (int i = 0; i < 8; i++)
#if FORM == AVX2_PLAIN
            held[i] = (Shorts)_mm256_set_m128i((__m128i) * (const Eight *)(items + starts[i + 8]),
                                               (__m128i) * (const Eight *)(items + starts[i]));
#else
            held[i] = *(const Shorts *)(items + starts[i]);
#endif
        FN(transpose)(held);
        UNROLL(8)
        for (int i = 0; i < 8; i++)
            rows[j + i] = held[i];
    }
}

INLINE void FN(from_lanes)(const Shorts *rows, const size_t *starts, size_t size, i16 *items)
{
    for (size_t j = 0; j < size; j += 8, items += 8) {
        Shorts held[8];
        UNROLL(8)
        for (int i = 0; i < 8; i++)
            held[i] = rows[j + i];
        FN(transpose)(held);
        UNROLL(8)
        for (int i = 0; i < 8; i++) {
#if FORM == AVX2_PLAIN
            *(Eight *)(items + starts[i]) = (Eight)_mm256_castsi256_si128((__m256i)held[i]);
            *(Eight *)(items + starts[i + 8]) = (Eight)_mm256_extracti128_si256((__m256i)held[i], 1);
#else
            *(Shorts *)(items + starts[i]) = held[i];
#endif
        }
    }
}
