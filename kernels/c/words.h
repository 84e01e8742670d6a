/* Tools for single words, for the loops of each path. */
#ifndef WORDS_H
#define WORDS_H
#define ones(word) ((unsigned)__builtin_popcountll(word))
#define lowest(word) ((unsigned)__builtin_ctzll(word))

/* Two ways to append bits without a branch. Both store eight bytes at a time, at any byte, and so
 * need room for one word past the last bit. */
typedef struct {
    char *at;
    u64 partial;
    unsigned fill;
} Writer;

/* From 0 to 56 bits. */
static inline void put_few(Writer *writer, u64 value, unsigned count)
{
    u64 word = writer->partial | value << writer->fill;
    unsigned total = writer->fill + count;
    memcpy(writer->at, &word, 8);
    writer->at += total / 8;
    writer->partial = word >> (total & 56);
    writer->fill = total % 8;
}

static inline void finish(Writer *writer) { put_few(writer, 0, 0); }

typedef struct {
    char *base;
    size_t length;
    u64 last; /* the latest eight bits */
} LongWriter;

/* From 8 to 64 bits. Those that do not fit in this store are in `last`, and go with the next. */
static inline void put_many(LongWriter *writer, u64 value, unsigned count)
{
    unsigned fill = writer->length % 8;
    u64 word = writer->last << fill >> 8 | value << fill;
    memcpy(writer->base + writer->length / 8, &word, 8);
    writer->last = value >> (count - 8);
    writer->length += count;
}

static inline void finish_many(LongWriter *writer) { put_many(writer, 0, 8); }

typedef struct {
    const u64 *words;
    size_t count, position; /* words in all, and bits read */
} Reader;

/* The next 64 bits, which are zero past the end. Only `count` of them are used up. */
static inline u64 take(Reader *reader, unsigned count)
{
    size_t index = reader->position / 64;
    unsigned shift = reader->position % 64;
    reader->position += count;
    if (__builtin_expect(index + 1 < reader->count, 1))
        return reader->words[index] >> shift | reader->words[index + 1] << 1 << (63 - shift);
    return index < reader->count ? reader->words[index] >> shift : 0;
}
#endif

/* The bits of `word` under `mask`, moved together at the low end. */
INLINE u64 FN(gather)(u64 word, u64 mask)
{
#if LEVEL >= AVX2
    return _pext_u64(word, mask);
#else
    u64 result = 0;
    for (unsigned filled = 0; mask;) {
        u64 run = mask & ~(mask + (mask & -mask));
        result |= (word & run) >> lowest(run) << filled;
        filled += 64 - __builtin_clzll(run) - lowest(run);
        mask ^= run;
    }
    return result;
#endif
}

/* The low bits of `word`, moved apart to the places of `mask`. */
INLINE u64 FN(scatter)(u64 word, u64 mask)
{
#if LEVEL >= AVX2
    return _pdep_u64(word, mask);
#else
    u64 result = 0;
    for (; mask; mask &= mask - 1, word >>= 1)
        result |= mask & -mask & -(word & 1);
    return result;
#endif
}

KERNEL size_t FN(count)(const u64 *words, size_t count)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++)
        total += (size_t)__builtin_popcountll(words[i]);
    return total;
}
