/* The update of as many blocks as a vector has lanes. Row j holds bit j of each, so that no step
 * but the first and the last moves anything across lanes. */
#include "soft_lanes.h"

/* Weights of the sets of flips to each block's hard decisions. */
typedef struct {
    Floats meets;  /* of the sets that meet the target */
    Floats same;   /* of all sets with its parity */
    Floats differ; /* of all sets with the other parity */
} FN(Weights);

#include "soft_hamming.h"
#include "soft_scans.h"

/* Eight rows, one after the other: the same bits of neighbouring blocks lie in one word of the key.
 * These two are not inlined, because among other loops they would run out of registers. */
KERNEL __attribute__((noinline)) void FN(gather_eight)(const i16 *beliefs, const u32 *positions, Eight *rows)
{
    for (const u32 *at = positions; at < positions + 8; at++)
        UNROLL(2)
        for (int lane = 0; lane < LANES; lane += 8) {
            Eight row = {beliefs[at[8 * lane]]};
            UNROLL(7)
            for (int k = 1; k < 8; k++)
                row[k] = beliefs[at[8 * (lane + k)]];
            *rows++ = row;
        }
}

KERNEL __attribute__((noinline)) void FN(scatter_eight)(i16 *beliefs, const u32 *positions, const char *rows)
{
    for (const u32 *at = positions; at < positions + 8; at++)
        UNROLL(4)
        for (int lane = 0; lane < LANES; lane += 4, rows += 8) {
            u64 four;
            memcpy(&four, rows, 8);
            UNROLL(4)
            for (int k = 0; k < 4; k++)
                beliefs[at[8 * (lane + k)]] = (i16)(four >> 16 * k);
        }
}

INLINE void FN(gather)(Layer layer, Scratch s, const size_t *starts, size_t size)
{
    for (int lane = 0; lane < LANES; lane++)
        for (size_t first = 0; first < size; first += 8)
            for (int j = 0; j < 8; j += LANES / 2)
                *(Uints *)(s.positions + first * LANES + 8 * lane + j) = FN(least)(
                    *(const Uints *)(layer.positions + starts[lane] + first + j), ALL(Uints, layer.padding));
    for (size_t first = 0; first < size; first += 8)
        FN(gather_eight)(layer.beliefs, s.positions + first * LANES, (Eight *)((Shorts *)s.beliefs + first));
}

INLINE void FN(scatter)(Layer layer, Scratch s, size_t size)
{
    for (size_t first = 0; first < size; first += 8)
        FN(scatter_eight)(layer.beliefs, s.positions + first * LANES, (char *)((Shorts *)s.beliefs + first));
    layer.beliefs[layer.padding] = CERTAIN;
}

/* Takes the old messages out of the beliefs, and splits what is left into decisions and odds.
 * Leaves the weights, and with a syndrome those of the near misses too. */
INLINE void FN(weigh)(Scratch s, const u32 *targets, int order, int hamming, FN(Weights) *weights)
{
    size_t size = (size_t)1 << order;
    Shorts *odds = s.odds, flipped = {0}, pointed = {0};
    Floats even[2] = {ALL(Floats, 1.0f), ALL(Floats, 1.0f)}, odd[2] = {{0}, {0}};
    for (size_t first = 0; first < size; first += 8) {
        Shorts before = flipped;
        UNROLL(8)
        for (int i = 0; i < 8; i++) {
            size_t j = first + i;
            Shorts others = ((Shorts *)s.beliefs)[j] - ((Shorts *)s.messages)[j], these = FN(odds)(others);
            ((Shorts *)s.beliefs)[j] = others, odds[j] = these;
            flipped ^= others >> 15;
            if (hamming)
                pointed ^= others >> 15 & (i16)i;
            else
                EACH_HALF {
                    Floats o = (Floats)FN(widen)(these, half), next = even[half] + odd[half] * o;
                    odd[half] += even[half] * o, even[half] = next;
                }
        }
        pointed ^= (flipped ^ before) & (i16)first;
    }
    for (int half = 0; half < 2; half++) {
        Uints target = ((const Uints *)targets)[half], parity = (target ^ FN(widen)(flipped, half) >> 16) & 1;
        if (hamming) {
            Uints syndrome = (target >> 2 ^ FN(widen)(pointed, half) >> 16) & (u32)(size - 1);
            weights[half] = FN(weigh_syndromes)(odds, half, order, parity, syndrome, s.even, s.misses[half]);
        } else {
            weights[half].meets = weights[half].same = FN(choose)(parity != 0, odd[half], even[half]);
            weights[half].differ = FN(choose)(parity != 0, even[half], odd[half]);
        }
    }
}

/* Starts to fetch part j of the blocks in `next`, of as many parts as a block has bits. */
INLINE void FN(fetch_ahead)(Layer layer, const u32 *next, size_t size, size_t j)
{
    size_t item = next[j % LANES] * size + j / LANES * LANES;
    __builtin_prefetch(layer.messages + item);
    __builtin_prefetch(layer.positions ? (const void *)(layer.positions + item) : layer.beliefs + item);
}

INLINE void FN(send)(Layer layer, Scratch s, const u32 *next, size_t size, int hamming, const FN(Weights) *weights,
                     float *urgency)
{
    Floats doubts[2] = {{0}, {0}}, stay_floor[2], flip_floor[2];
    Uints hopeful[2];
    EACH_HALF {
        stay_floor[half] = NOISE * weights[half].same, flip_floor[half] = NOISE * weights[half].differ;
        hopeful[half] = (Uints)(weights[half].same + weights[half].differ < HOPELESS * (hamming ? size : 1));
    }
    Shorts speaks = FN(narrow)(hopeful[0], hopeful[1]);
    for (size_t j = 0; j < size; j++) {
        Uints ratio[2];
        FN(fetch_ahead)(layer, next, size, j); /* here, where memory is idle */
        EACH_HALF {
            Floats odds = (Floats)FN(widen)(((Shorts *)s.odds)[j], half), meets = weights[half].meets;
            Floats misses = hamming ? ((Floats *)s.misses[half])[j] : weights[half].differ;
            ratio[half] = FN(at_least)(meets - odds * misses, stay_floor[half]) -
                          FN(at_least)(misses - odds * meets, flip_floor[half]);
        }
        Shorts others = ((Shorts *)s.beliefs)[j], minus = others >> 15;
        Shorts support = FN(narrow)(ratio[0], ratio[1]) >> UNIT_SHIFT & speaks;
        Shorts belief = others + ((support ^ minus) - minus);
        belief = FN(max)(FN(min)(belief, ALL(Shorts, LIMIT)), ALL(Shorts, -LIMIT));
        ((Shorts *)s.messages)[j] = belief - others, ((Shorts *)s.beliefs)[j] = belief;
        Shorts doubt = FN(odds)(belief);
        doubts[0] += (Floats)FN(widen)(doubt, 0);
        doubts[1] += (Floats)doubt; /* the even lane only blurs its last digits */
    }
    memcpy(urgency, doubts, sizeof doubts);
}

INLINE void FN(update_list)(Layer layer, Scratch s, size_t count, int hamming, int order)
{
    size_t size = (size_t)1 << order;
    for (const u32 *due = s.due[hamming]; due < s.due[hamming] + count; due += LANES) {
        size_t starts[LANES];
        u32 targets[LANES]; /* the even lanes' and then the odd ones', as with `urgency` */
        float urgency[LANES];
        FN(Weights) weights[2];
        for (int lane = 0; lane < LANES; lane++) {
            starts[lane] = due[lane] * size;
            targets[lane % 2 * LANES / 2 + lane / 2] = layer.targets[due[lane]];
        }
        if (layer.positions)
            FN(gather)(layer, s, starts, size);
        else
            FN(to_lanes)(layer.beliefs, starts, size, s.beliefs);
        FN(to_lanes)(layer.messages, starts, size, s.messages);
        FN(weigh)(s, targets, order, hamming, weights);
        FN(send)(layer, s, due + LANES, size, hamming, weights, urgency);
        FN(from_lanes)(s.messages, starts, size, layer.messages);
        if (layer.positions)
            FN(scatter)(layer, s, size);
        else
            FN(from_lanes)(s.beliefs, starts, size, layer.beliefs);
        for (int lane = 0; lane < LANES; lane++)
            layer.urgency[due[lane]] = urgency[lane % 2 * LANES / 2 + lane / 2];
    }
}

KERNEL size_t FN(update)(Layer layer, Scratch s, float threshold, float growth)
{
    size_t counts[2];
    FN(list_due)(layer, threshold, growth, s.due, counts);
    FN(update_list)(layer, s, counts[0], 0, layer.order);
    FN(update_list)(layer, s, counts[1], 1, layer.order);
    return counts[0] + counts[1];
}
