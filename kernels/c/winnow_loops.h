/* Groups have 2**order bits. Each short order is compiled on its own, so that its masks are
 * constants and its loops unroll. */
#include "vectors.h"

#define T u64
#define OF(name) FN(name)
#include "hamming.h"
#define T Vector
#define OF(name) FN(name##_each)
#include "hamming.h"

#include "winnow_large.h"
#include "winnow_small.h"

#define BY_ORDER(step, ...)                                            \
    switch (order) {                                                   \
    case 3: FN(small_##step)(3, __VA_ARGS__); break;                   \
    case 4: FN(small_##step)(4, __VA_ARGS__); break;                   \
    case 5: FN(small_##step)(5, __VA_ARGS__); break;                   \
    case 6: FN(small_##step)(6, __VA_ARGS__); break;                   \
    case 7: FN(large_##step)(2, __VA_ARGS__); break;                   \
    case 8: FN(large_##step)(4, __VA_ARGS__); break;                   \
    case 9: FN(large_##step)(8, __VA_ARGS__); break;                   \
    default: FN(large_##step)((size_t)1 << (order - 6), __VA_ARGS__); \
    }

KERNEL void FN(parities)(const u64 *key, size_t length, int order, u64 *out)
{
    BY_ORDER(parities, key, WORDS(length), out)
}

KERNEL void FN(syndromes)(const u64 *key, size_t length, int order, const u64 *odd, u64 *out)
{
    BY_ORDER(syndromes, key, WORDS(length), odd, out)
}

KERNEL void FN(discard)(const u64 *key, size_t length, int order, const u64 *odd, u64 *out)
{
    BY_ORDER(discard, key, WORDS(length), odd, out)
}

KERNEL void FN(restore)(Reader kept, size_t length, int order, const u64 *odd, const u64 *parities,
                        Reader syndromes, u64 *out)
{
    BY_ORDER(restore, kept, WORDS(length), odd, parities, syndromes, out)
}

KERNEL void FN(flip)(u64 *key, size_t length, int order, const u64 *odd, Reader difference)
{
    for (size_t word = 0; word < WORDS(GROUPS(length, order)); word++)
        for (u64 rest = odd[word]; rest; rest &= rest - 1) {
            size_t place = take(&difference, order) & ((1u << order) - 1);
            size_t position = (64 * word + lowest(rest)) << order | place;
            if (position < length)
                toggle(key, position);
        }
}
