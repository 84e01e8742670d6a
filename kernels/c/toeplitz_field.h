/* Vectors of elements of GF(2^64), modulo x^64 + x^4 + x^3 + x + 1.
 * A factor is always public: nothing branches on a vector or indexes by it. */

/* Unreduced products, which can be summed before one reduction. */
typedef struct {
#if FORM == PORTABLE
    Vector low, high;
#else
    Vector even, odd; /* the 128-bit products of the even and of the odd lanes */
#endif
} FN(Wide);

INLINE Vector FN(fold)(Vector low, Vector high)
{
    high ^= high >> 60 ^ high >> 61; /* its top bit is clear in any product */
    high ^= high << 1;               /* x^64 = (1 + x)(1 + x^3) */
    return low ^ high ^ high << 3;
}

#if FORM == PORTABLE
INLINE void FN(add_product)(FN(Wide) *sum, Vector v, u64 factor)
{
    Vector multiples[16];
    multiples[0] = (Vector){0};
    UNROLL(4)
    for (int bit = 1; bit < 16; bit *= 2) {
        UNROLL(8)
        for (int i = 0; i < bit; i++)
            multiples[bit + i] = multiples[i] ^ v;
        v = v << 1 ^ (-(v >> 63) & 0x1B);
    }
    sum->low ^= multiples[factor & 15];
    UNROLL(15)
    for (int shift = 4; shift < 64; shift += 4) {
        Vector multiple = multiples[factor >> shift & 15];
        sum->low ^= multiple << shift;
        sum->high ^= multiple >> (64 - shift);
    }
}

INLINE Vector FN(reduce)(FN(Wide) sum) { return FN(fold)(sum.low, sum.high); }

#elif FORM == NEON
/* In assembly, since compilers differ in how one function may use an optional instruction. */
INLINE void FN(add_product)(FN(Wide) *sum, Vector v, u64 factor)
{
    uint64x2_t even, odd, both = vdupq_n_u64(factor);
    __asm__(".arch_extension aes\n\t"
            "pmull %0.1q, %2.1d, %3.1d\n\t"
            "pmull2 %1.1q, %2.2d, %3.2d"
            : "=&w"(even), "=w"(odd)
            : "w"((uint64x2_t)v), "w"(both));
    sum->even ^= (Vector)even;
    sum->odd ^= (Vector)odd;
}

INLINE Vector FN(reduce)(FN(Wide) sum)
{
    uint64x2_t even = (uint64x2_t)sum.even, odd = (uint64x2_t)sum.odd;
    return FN(fold)((Vector)vzip1q_u64(even, odd), (Vector)vzip2q_u64(even, odd));
}

#elif FORM < AVX512
INLINE void FN(add_product)(FN(Wide) *sum, Vector v, u64 factor)
{
#if FORM == AVX2
    sum->even ^= (Vector)_mm256_clmulepi64_epi128((__m256i)v, _mm256_set1_epi64x(factor), 0);
    sum->odd ^= (Vector)_mm256_clmulepi64_epi128((__m256i)v, _mm256_set1_epi64x(factor), 1);
#else
    __m128i f = _mm_cvtsi64_si128(factor), a = {v[0], v[1]}, b = {v[2], v[3]};
    sum->even ^= (Vector)_mm256_set_m128i(_mm_clmulepi64_si128(b, f, 0), _mm_clmulepi64_si128(a, f, 0));
    sum->odd ^= (Vector)_mm256_set_m128i(_mm_clmulepi64_si128(b, f, 1), _mm_clmulepi64_si128(a, f, 1));
#endif
}

INLINE Vector FN(reduce)(FN(Wide) sum)
{
    __m256i even = (__m256i)sum.even, odd = (__m256i)sum.odd;
    return FN(fold)((Vector)_mm256_unpacklo_epi64(even, odd), (Vector)_mm256_unpackhi_epi64(even, odd));
}

#else
INLINE void FN(add_product)(FN(Wide) *sum, Vector v, u64 factor)
{
    sum->even ^= (Vector)_mm512_clmulepi64_epi128((__m512i)v, _mm512_set1_epi64(factor), 0);
    sum->odd ^= (Vector)_mm512_clmulepi64_epi128((__m512i)v, _mm512_set1_epi64(factor), 1);
}

INLINE Vector FN(reduce)(FN(Wide) sum)
{
    __m512i even = (__m512i)sum.even, odd = (__m512i)sum.odd;
    return FN(fold)((Vector)_mm512_unpacklo_epi64(even, odd), (Vector)_mm512_unpackhi_epi64(even, odd));
}
#endif

INLINE Vector FN(times)(Vector v, u64 factor)
{
    FN(Wide) product = {0};
    if (!factor) /* true of the first node of every layer, and the top ones are large */
        return (Vector){0};
    FN(add_product)(&product, v, factor);
    return FN(reduce)(product);
}
