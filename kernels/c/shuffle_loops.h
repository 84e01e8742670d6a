/* One tile to each lane of a vector, so that the transposition needs no shuffles across lanes. */
#include "vectors.h"

/* Three of the six rounds of a transposition, on eight rows that stay in registers. */
INLINE void FN(transpose_part)(Vector *rows, int stride)
{
    Vector v[8];
    for (int i = 0; i < 8; i++)
        v[i] = rows[i * stride];
    UNROLL(3)
    for (int step = 1; step < 8; step *= 2) {
        int shift = step * stride;
        u64 low = ~0ull / ((1ull << shift) + 1);
        UNROLL(8)
        for (int i = 0; i < 8; i++)
            if (!(i & step)) {
                Vector a = v[i], b = v[i + step];
                v[i] = (a & low) | (b << shift & ~low);
                v[i + step] = (a >> shift & low) | (b & ~low);
            }
    }
    for (int i = 0; i < 8; i++)
        rows[i * stride] = v[i];
}

/* Goes through the key once, in order. Row y of each new tile lies in `lines` where its column y will be. */
INLINE void FN(move_rows)(u64 *key, const Plan *plan, u64 *lines, Way way)
{
    size_t tiles = plan->tiles;
    for (size_t first = 0; first < tiles; first += 8)
        for (int row = 0; row < 64; row++) {
            u64 *words = key + 64 * first + plan->rows[row], *line = lines + plan->columns[row] * tiles;
            size_t tile = first - plan->offsets[row] + (first < plan->offsets[row] ? tiles : 0);
            __builtin_prefetch(line + tile + 16, 1);
            if (first + 8 <= tiles && tile + 8 <= tiles)
                for (int i = 0; i < 8; i++)
                    move(words + 64 * i, line + tile + i, way);
            else
                for (size_t i = 0; i < 8 && first + i < tiles; i++)
                    move(words + 64 * i, line + (tile + i) % tiles, way);
        }
}

/* The turns of eight rows, a byte for each, in the tiles from `first` on. */
INLINE Vector FN(turns)(const Plan *plan, size_t first, int eighth)
{
    Vector turns;
    for (int i = 0; i < LANES; i++)
        turns[i] = number(plan->state, FIRST_TURN + 8 * (first + i) + eighth);
    return turns;
}

/* Rotates the rows of `some` tiles from `first` on and transposes them, in place, or undoes that. */
INLINE void FN(turn_tiles)(const Plan *plan, size_t first, size_t some, u64 *lines, Way way)
{
    Vector rows[64];
    for (int eighth = 0; eighth < 8; eighth++) {
        Vector turns = FN(turns)(plan, first, eighth);
        UNROLL(8)
        for (int row = 8 * eighth; row < 8 * eighth + 8; row++, turns >>= 8) {
            Vector words = {0};
            const u64 *place = lines + plan->columns[row] * plan->tiles + first;
            __builtin_prefetch(place + 16, 1);
            if (some == LANES)
                words = *(const Vector *)place;
            else
                memcpy(&words, place, 8 * some);
            if (way == FORWARD)
                words = words >> (turns & 63) | words << (-turns & 63);
            rows[row] = words;
        }
        FN(transpose_part)(rows + 8 * eighth, 1);
    }
    for (int i = 0; i < 8; i++)
        FN(transpose_part)(rows + i, 8);
    for (int eighth = 0; eighth < 8; eighth++) {
        Vector turns = FN(turns)(plan, first, eighth);
        UNROLL(8)
        for (int row = 8 * eighth; row < 8 * eighth + 8; row++, turns >>= 8) {
            Vector words = rows[row];
            if (way == BACKWARD)
                words = words << (turns & 63) | words >> (-turns & 63);
            u64 *place = lines + plan->columns[row] * plan->tiles + first;
            if (some == LANES)
                *(Vector *)place = words;
            else
                memcpy(place, &words, 8 * some);
        }
    }
}

KERNEL void FN(shuffle_tiles)(const u64 *key, const Plan *plan, u64 *out)
{
    size_t first = 0;
    FN(move_rows)((u64 *)key, plan, out, FORWARD);
    for (; first + LANES <= plan->tiles; first += LANES)
        FN(turn_tiles)(plan, first, LANES, out, FORWARD);
    if (first < plan->tiles)
        FN(turn_tiles)(plan, first, plan->tiles - first, out, FORWARD);
}

KERNEL void FN(unshuffle_tiles)(u64 *key, const Plan *plan, u64 *out)
{
    size_t first = 0;
    for (; first + LANES <= plan->tiles; first += LANES)
        FN(turn_tiles)(plan, first, LANES, key, BACKWARD);
    if (first < plan->tiles)
        FN(turn_tiles)(plan, first, plan->tiles - first, key, BACKWARD);
    FN(move_rows)(out, plan, key, BACKWARD);
}

/* Where the bits of each run came from. A run is aligned, and it is taken a word at a time. */
KERNEL void FN(sources)(const Trace *trace, size_t length, const u32 *runs, size_t count, size_t size, u32 *out)
{
    const Plan *plan = &trace->plan;
    u32 tiles = plan->tiles, known_tile = tiles, starts[64], piece = smaller(size, 64);
    uint8_t turns[64];
    for (size_t run = 0; run < count; run++)
        for (size_t first = runs[run] * size; first < (runs[run] + 1ull) * size; first += piece, out += piece) {
            if (first / 4096 >= tiles) {
                for (u32 i = 0; i < piece; i++)
                    out[i] = first + i < length ? came_from(trace, first + i) : UINT32_MAX;
                continue;
            }
            u32 word = first / 64, column = trace->column_at[word / tiles], tile = word % tiles;
            if (tile != known_tile) {
                for (int eighth = 0; eighth < 8; eighth++) {
                    u64 eight = number(plan->state, FIRST_TURN + 8 * (u64)tile + eighth);
                    memcpy(turns + 8 * eighth, &eight, 8);
                }
                for (int row = 0; row < 64; row++)
                    starts[row] = 64 * word_of(plan, tile, row);
                known_tile = tile;
            }
            for (size_t i = 0, row = first % 64; i < piece; i++)
                out[i] = starts[row + i] + (turns[row + i] + column) % 64;
            u64 swapped = trace->record->filter[word % (FILTER_BITS / 64)] >> first % 64; /* perhaps */
            for (swapped &= ~0ull >> (64 - piece); swapped; swapped &= swapped - 1)
                out[lowest(swapped)] = came_from(trace, first + lowest(swapped));
        }
}
