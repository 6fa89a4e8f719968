/* Finding bytes several at a time. Fields are too short for a call to memchr to pay. */
#ifndef ENTROSKETCH_TEXT_SEARCH_H
#define ENTROSKETCH_TEXT_SEARCH_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#ifdef __SSE2__
#include <emmintrin.h>
#endif

#define EVERY_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

static inline uint64_t load_word(const uint8_t *at) {
    uint64_t word;
    memcpy(&word, at, sizeof word);
#if __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__
    word = __builtin_bswap64(word);
#endif
    return word;
}

/* Marks bytes under `limit` in their top bit. A borrow can add marks, but only after the first. */
static inline uint64_t mark_below(uint64_t word, uint8_t limit) {
    return (word - EVERY_BYTE(limit)) & ~word & EVERY_BYTE(0x80);
}

static inline uint64_t mark_equal(uint64_t word, uint8_t byte) {
    return mark_below(word ^ EVERY_BYTE(byte), 1);
}

/* The first `a`, `b` or line feed; `end` if there is none. */
static inline const uint8_t *find_in_line(const uint8_t *at, const uint8_t *end, uint8_t a,
                                          uint8_t b) {
#ifdef __SSE2__ /* part of every x86-64 processor */
    for (; end - at >= 16; at += 16) {
        __m128i bytes = _mm_loadu_si128((const __m128i *)at);
        __m128i found = _mm_or_si128(_mm_cmpeq_epi8(bytes, _mm_set1_epi8((char)a)),
                                     _mm_cmpeq_epi8(bytes, _mm_set1_epi8((char)b)));
        found = _mm_or_si128(found, _mm_cmpeq_epi8(bytes, _mm_set1_epi8('\n')));
        int marks = _mm_movemask_epi8(found);
        if (marks) return at + __builtin_ctz((unsigned)marks);
    }
#endif
    for (; end - at >= 8; at += 8) {
        uint64_t word = load_word(at);
        uint64_t marks = mark_equal(word, a) | mark_equal(word, b) | mark_equal(word, '\n');
        if (marks) return at + __builtin_ctzll(marks) / 8;
    }
    while (at < end && *at != a && *at != b && *at != '\n') at++;
    return at;
}

static inline const uint8_t *find_line_end(const uint8_t *at, const uint8_t *end) {
    const uint8_t *found = memchr(at, '\n', (size_t)(end - at));
    return found ? found : end;
}

/* Files joined end to end carry a byte-order mark at the start of each. */
static inline const uint8_t *skip_byte_order_mark(const uint8_t *at, const uint8_t *end) {
    return end - at >= 3 && at[0] == 0xEF && at[1] == 0xBB && at[2] == 0xBF ? at + 3 : at;
}

static inline bool is_digit(uint8_t byte) { return byte >= '0' && byte <= '9'; }

static inline bool is_blank(uint8_t byte) { return byte == ' ' || byte == '\t' || byte == '\r'; }

#endif
