/* The forms in which a kernel may be compiled, and those that this processor can run. */
#pragma once

/* One bit each, in the order of FORMS in paths.py. */
#define PORTABLE 1
#define NEON 2
#define AVX2_PLAIN 4 /* with BMI2's shifts, FMA and carry-less multiply, but never PEXT or PDEP */
#define AVX2 8       /* with one more instruction: PEXT, or else wide carry-less multiply */
#define AVX512 16    /* with GFNI and wide carry-less multiply: Ice Lake, Zen 4 and later */

#if defined(__x86_64__)
#include <cpuid.h>
#include <immintrin.h>
#define COMPILED (PORTABLE | (FORMS & (AVX2_PLAIN | AVX2 | AVX512)))

typedef struct {
    unsigned a, b, c, d;
} Leaf;

static inline Leaf leaf(unsigned number)
{
    Leaf found = {0, 0, 0, 0};
    __get_cpuid_count(number, 0, &found.a, &found.b, &found.c, &found.d);
    return found;
}

static inline int has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

static inline int runnable(int needs_clmul)
{
    Leaf old = leaf(1), new = leaf(7);
    unsigned saved, unused; /* which registers the system saves */
    if (!has_all(old.c, bit_OSXSAVE | bit_AVX | bit_FMA | bit_PCLMUL | bit_POPCNT))
        return PORTABLE;
    __asm__ volatile("xgetbv" : "=a"(saved), "=d"(unused) : "c"(0));
    if (!has_all(saved, 0x06) || !has_all(new.b, bit_AVX2 | bit_BMI | bit_BMI2))
        return PORTABLE;
    int avx512 = has_all(saved, 0xE6) &&
                 has_all(new.b, bit_AVX512F | bit_AVX512BW | bit_AVX512DQ | bit_AVX512VL) &&
                 has_all(new.c, bit_AVX512VBMI | bit_AVX512VPOPCNTDQ | bit_VPCLMULQDQ | bit_GFNI);
    int avx2 = !needs_clmul || has_all(new.c, bit_VPCLMULQDQ);
    return PORTABLE | AVX2_PLAIN | avx2 * AVX2 | avx512 * AVX512;
}

/* AMD's processors before Zen 3 (family 25), and Hygon's, run it as microcode. */
static inline int pext_is_slow(void)
{
    unsigned vendor = leaf(0).b, model = leaf(1).a, family = (model >> 8 & 15) + (model >> 20 & 255);
    return (!memcmp(&vendor, "Auth", 4) || !memcmp(&vendor, "Hygo", 4)) && family < 25;
}

#elif defined(__aarch64__)
#include <arm_neon.h>
#define COMPILED (PORTABLE | (FORMS & NEON))
#if defined(__APPLE__) || defined(__ARM_FEATURE_AES)
#define HAS_PMULL 1
#elif defined(__linux__)
#include <sys/auxv.h>
#define HAS_PMULL (getauxval(AT_HWCAP) & HWCAP_PMULL)
#else
#define HAS_PMULL 0
#endif
static inline int runnable(int needs_clmul) { return !needs_clmul || HAS_PMULL ? PORTABLE | NEON : PORTABLE; }
static inline int pext_is_slow(void) { return 0; }

#else
#define COMPILED PORTABLE
static inline int runnable(int needs_clmul) { return PORTABLE; }
static inline int pext_is_slow(void) { return 0; }
#endif
