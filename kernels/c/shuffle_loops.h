/* One tile to each lane of a vector, so that the transposition needs no shuffles across lanes. */
#define LANES (2 << LEVEL)
typedef u64 FN(Vector) __attribute__((vector_size(8 * LANES)));

/* Three of the six rounds of a transposition, on eight rows that stay in registers. */
INLINE void FN(transpose_part)(FN(Vector) *rows, int stride)
{
    FN(Vector) v[8];
    for (int i = 0; i < 8; i++)
        v[i] = rows[i * stride];
#pragma GCC unroll 3
    for (int step = 1; step < 8; step *= 2) {
        int shift = step * stride;
        u64 low = ~0ull / ((1ull << shift) + 1);
#pragma GCC unroll 8
        for (int i = 0; i < 8; i++)
            if (!(i & step)) {
                FN(Vector) a = v[i], b = v[i + step];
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
INLINE FN(Vector) FN(turns)(const Plan *plan, size_t first, int eighth)
{
    FN(Vector) turns;
    for (int i = 0; i < LANES; i++)
        turns[i] = number(plan->state, FIRST_TURN + 8 * (first + i) + eighth);
    return turns;
}

/* Rotates the rows of `some` tiles from `first` on and transposes them, in place, or undoes that. */
INLINE void FN(turn_tiles)(const Plan *plan, size_t first, size_t some, u64 *lines, Way way)
{
    FN(Vector) rows[64];
    for (int eighth = 0; eighth < 8; eighth++) {
        FN(Vector) turns = FN(turns)(plan, first, eighth);
#pragma GCC unroll 8
        for (int row = 8 * eighth; row < 8 * eighth + 8; row++, turns >>= 8) {
            FN(Vector) words = {0};
            const u64 *place = lines + plan->columns[row] * plan->tiles + first;
            __builtin_prefetch(place + 16, 1);
            memcpy(&words, place, 8 * some);
            rows[row] = way == FORWARD ? words >> (turns & 63) | words << (-turns & 63) : words;
        }
        FN(transpose_part)(rows + 8 * eighth, 1);
    }
    for (int i = 0; i < 8; i++)
        FN(transpose_part)(rows + i, 8);
    for (int eighth = 0; eighth < 8; eighth++) {
        FN(Vector) turns = FN(turns)(plan, first, eighth);
#pragma GCC unroll 8
        for (int row = 8 * eighth; row < 8 * eighth + 8; row++, turns >>= 8) {
            FN(Vector) words = rows[row];
            if (way == BACKWARD)
                words = words << (turns & 63) | words >> (-turns & 63);
            memcpy(lines + plan->columns[row] * plan->tiles + first, &words, 8 * some);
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

KERNEL void FN(tile_positions)(const Plan *plan, u32 *out)
{
    for (size_t tile = 0; tile < plan->tiles; tile++) {
        u32 starts[64];
        uint8_t turns[64];
        for (int group = 0; group < 8; group++) {
            u64 eight = number(plan->state, FIRST_TURN + 8 * tile + group);
            memcpy(turns + 8 * group, &eight, 8);
        }
        for (int row = 0; row < 64; row++)
            starts[row] = 64 * ((tile + plan->offsets[row]) % plan->tiles * 64 + plan->rows[row]);
        for (u32 column = 0; column < 64; column++) {
            u32 *place = out + 64 * (plan->columns[column] * plan->tiles + tile);
            for (int row = 0; row < 64; row++)
                place[row] = starts[row] + (turns[row] + column) % 64;
        }
    }
}
#undef LANES
