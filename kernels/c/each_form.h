/* Compiles the file named by LOOPS once for each form. In it, FORM is the form, FN(name) gives a
 * function its name in that form, KERNEL or INLINE starts its definition, and a vector has WIDTH
 * bytes. Afterwards CHOSEN(name) is the function in the form that is in use. */
#define KERNEL static TARGET
#define INLINE static inline __attribute__((always_inline)) TARGET
#define WIDTH (FORM == AVX512 ? 64 : FORM >= AVX2_PLAIN ? 32 : 16)
#define AVX2_FEATURES "avx2,bmi,bmi2,fma,pclmul,popcnt"

#define FORM PORTABLE
#define FN(name) name##_portable
#define TARGET
#include LOOPS
#undef FORM
#undef FN
#undef TARGET

#if COMPILED & NEON
#define FORM NEON
#define FN(name) name##_neon
#define TARGET
#include LOOPS
#undef FORM
#undef FN
#undef TARGET
#define IF_NEON(name) form == NEON ? name##_neon:
#else
#define IF_NEON(name)
#endif

#if COMPILED & AVX2_PLAIN
#define FORM AVX2_PLAIN
#define FN(name) name##_avx2_plain
#define TARGET __attribute__((target(AVX2_FEATURES)))
#include LOOPS
#undef FORM
#undef FN
#undef TARGET
#define IF_AVX2_PLAIN(name) form == AVX2_PLAIN ? name##_avx2_plain:
#else
#define IF_AVX2_PLAIN(name)
#endif

#if COMPILED & AVX2
#define FORM AVX2
#define FN(name) name##_avx2
#if USES_CLMUL
#define TARGET __attribute__((target(AVX2_FEATURES ",vpclmulqdq")))
#else
#define TARGET __attribute__((target(AVX2_FEATURES)))
#endif
#include LOOPS
#undef FORM
#undef FN
#undef TARGET
#define IF_AVX2(name) form == AVX2 ? name##_avx2:
#else
#define IF_AVX2(name)
#endif

#if COMPILED & AVX512
#define FORM AVX512
#define FN(name) name##_avx512
#define TARGET                                                                            \
    __attribute__((target(AVX2_FEATURES ",avx512f,avx512bw,avx512dq,avx512vl,avx512vbmi," \
                                        "avx512vpopcntdq,vpclmulqdq,gfni")))
#include LOOPS
#undef FORM
#undef FN
#undef TARGET
#define IF_AVX512(name) form == AVX512 ? name##_avx512:
#else
#define IF_AVX512(name)
#endif

#define CHOSEN(name) (IF_AVX512(name) IF_AVX2(name) IF_AVX2_PLAIN(name) IF_NEON(name) name##_portable)
