/* Where a shuffle takes a single bit, and where a bit came from, without a table of all positions.
 *
 * Within the whole tiles that is arithmetic. The swaps of the bits left over move at most 8,190
 * positions, which are kept in a record: the shuffle's state, a filter, and a hash table each way. */
#pragma once
#include "shuffle_plan.h"
#include "words.h"

#define FILTER_BITS (1 << 17)
#define SLOT_BITS 14
#define SLOTS (1 << SLOT_BITS)

typedef struct {
    u64 state, filter[FILTER_BITS / 64];
    u64 from[SLOTS], to[SLOTS]; /* 0, or one more than a position above its counterpart's 32 bits */
} Record;

typedef struct {
    Plan plan;
    const Record *record;
    uint8_t row_at[64], column_at[64]; /* the inverses of the plan's */
} Trace;

/* The slot of a position, or the empty one that it would take. */
static inline size_t slot(const u64 *table, u32 position)
{
    size_t at = (u32)(position * 0x9E3779B9u) >> (32 - SLOT_BITS);
    for (int tries = 0; tries < SLOTS && table[at] && table[at] >> 32 != position + 1ull; tries++)
        at = (at + 1) % SLOTS;
    return at;
}

static inline u32 look_up(const Record *record, const u64 *table, u32 position)
{
    u64 entry = bit(record->filter, position % FILTER_BITS) ? table[slot(table, position)] : 0;
    return entry ? (u32)entry : position;
}

static inline void enter(Record *record, u64 *table, u32 position, u32 counterpart)
{
    mark(record->filter, position % FILTER_BITS);
    table[slot(table, position)] = (position + 1ull) << 32 | counterpart;
}

static void make_record(size_t length, u64 state, Record *record)
{
    Plan plan = make_plan(length, state);
    memset(record, 0, sizeof *record);
    record->state = state;
    for (size_t i = 4096 * plan.tiles; i < length; i++) {
        u32 j = partner(&plan, i), source = look_up(record, record->from, j);
        enter(record, record->from, i, source);
        enter(record, record->to, source, i);
        enter(record, record->from, j, i);
        enter(record, record->to, i, j);
    }
}

static Trace make_trace(size_t length, const Record *record)
{
    Trace trace = {make_plan(length, record->state), record, {0}, {0}};
    for (int i = 0; i < 64; i++)
        trace.row_at[trace.plan.rows[i]] = trace.column_at[trace.plan.columns[i]] = i;
    return trace;
}

static inline u32 turn(const Plan *plan, u32 tile, u32 row)
{
    return number(plan->state, FIRST_TURN + 8 * (u64)tile + row / 8) >> row % 8 * 8;
}

/* The word of the key that becomes this row of a new tile. */
static inline u32 word_of(const Plan *plan, u32 tile, u32 row)
{
    u32 tiles = plan->tiles, source = tile + plan->offsets[row] - tiles;
    return 64 * (source + (tiles & -(source >> 31))) + plan->rows[row];
}

static inline u32 goes_to(const Trace *trace, u32 position)
{
    const Plan *plan = &trace->plan;
    u32 tiles = plan->tiles;
    if (position / 4096 < tiles) {
        u32 row = trace->row_at[position / 64 % 64], tile = position / 4096 - plan->offsets[row];
        tile += tiles & -(tile >> 31);
        position = 64 * (plan->columns[(position - turn(plan, tile, row)) % 64] * tiles + tile) + row;
    }
    return look_up(trace->record, trace->record->to, position);
}

static inline u32 came_from(const Trace *trace, u32 position)
{
    const Plan *plan = &trace->plan;
    u32 tiles = plan->tiles;
    position = look_up(trace->record, trace->record->from, position);
    if (position / 4096 >= tiles)
        return position;
    u32 row = position % 64, column = trace->column_at[position / 64 / tiles], tile = position / 64 % tiles;
    return 64 * word_of(plan, tile, row) + (turn(plan, tile, row) + column) % 64;
}
