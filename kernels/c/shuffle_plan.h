/* The numbers that define a shuffle. fallback/shuffle.py says how. */
#pragma once

#define GOLDEN 0x9E3779B97F4A7C15
#define FIRST_TURN 192 /* the numbers before it make the plan */

typedef struct {
    u64 state;
    size_t tiles;
    u32 rows[64], columns[64], offsets[64];
} Plan;

static inline u64 number(u64 state, u64 index)
{
    u64 z = state + (index + 1) * GOLDEN;
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
    z = (z ^ z >> 27) * 0x94D049BB133111EB;
    return z ^ z >> 31;
}

static inline size_t below(u64 state, u64 index, u64 limit) { return (number(state, index) >> 32) * limit >> 32; }

static void swap_in(u32 order[64], u64 state, u64 index)
{
    for (u32 i = 0; i < 64; i++) {
        size_t j = below(state, index + i, i + 1);
        order[i] = i;
        order[i] = order[j];
        order[j] = i;
    }
}

static Plan make_plan(size_t length, u64 state)
{
    Plan plan = {state, length / 4096};
    swap_in(plan.rows, state, 0);
    swap_in(plan.columns, state, 64);
    for (int row = 0; row < 64; row++)
        plan.offsets[row] = below(state, 128 + row, plan.tiles);
    return plan;
}

/* The position, at or before i, with which a bit outside the whole tiles changes places. */
static inline size_t partner(const Plan *plan, size_t i)
{
    return below(plan->state, FIRST_TURN + 8 * plan->tiles + i % 4096, i + 1);
}
