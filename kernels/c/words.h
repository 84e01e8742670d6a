/* Counting in words, and reading and writing a few bits at a time without a branch. */
#pragma once
#define ones(word) ((unsigned)__builtin_popcountll(word))
#define parity(word) ((u64)__builtin_parityll(word))
#define lowest(word) ((unsigned)__builtin_ctzll(word))
#define highest(word) (63 - (unsigned)__builtin_clzll(word))

static inline u64 bit(const u64 *words, size_t position) { return words[position / 64] >> position % 64 & 1; }
static inline void toggle(u64 *words, size_t position) { words[position / 64] ^= 1ull << position % 64; }
static inline void mark(u64 *words, size_t position) { words[position / 64] |= 1ull << position % 64; }

/* It needs room for one word past the last bit. */
typedef struct {
    u64 *at, partial;
    unsigned fill;
} Writer;

/* From 0 to 64 bits, with none set above them. */
static inline void put(Writer *writer, u64 value, unsigned count)
{
    u64 word = writer->partial | value << writer->fill, full = (writer->fill + count) / 64;
    *writer->at = word;
    writer->at += full;
    writer->partial = (word & (full - 1)) | value >> 1 >> (63 - writer->fill);
    writer->fill = (writer->fill + count) % 64;
}

static inline void finish(Writer *writer) { *writer->at = writer->partial; }

typedef struct {
    const u64 *words;
    size_t count, position; /* words in all, and bits read */
} Reader;

/* The next 64 bits, which are zero past the end. Only `count` of them are used up. */
static inline u64 take(Reader *reader, unsigned count)
{
    size_t byte = reader->position / 8;
    unsigned shift = reader->position % 8;
    reader->position += count;
    if (__builtin_expect(byte + 9 > 8 * reader->count, 0))
        return byte < 8 * reader->count ? reader->words[reader->count - 1] >> (byte % 8 * 8 + shift) : 0;
    u64 low, high;
    memcpy(&low, (const char *)reader->words + byte, 8);
    memcpy(&high, (const char *)reader->words + byte + 1, 8);
    return low >> shift | high << (8 - shift);
}
