/* The smallest parts of JSON (RFC 8259): checking them, and writing them as keys. */
#ifndef ENTROSKETCH_TEXT_JSON_TOKENS_H
#define ENTROSKETCH_TEXT_JSON_TOKENS_H

#include "scan.h"
#include "search.h"

/* Each `_end` function returns the byte after its token, or NULL if that is malformed. */

const uint8_t *json_escape_end(const uint8_t *backslash, const uint8_t *end);

/* A number, true, false or null; also NaN and Infinity, which Python writes. */
const uint8_t *json_scalar_end(const uint8_t *at, const uint8_t *end);

static inline const uint8_t *json_string_end(const uint8_t *quote, const uint8_t *end,
                                             bool *escaped) {
    const uint8_t *at = quote + 1;
    while (at && at < end) {
        if (end - at >= 8) {
            uint64_t word = load_word(at);
            uint64_t marks = mark_equal(word, '"') | mark_equal(word, '\\') | mark_below(word, ' ');
            if (!marks) {
                at += 8;
                continue;
            }
            at += __builtin_ctzll(marks) / 8;
        }
        if (*at == '"') return at + 1;
        if (*at < ' ') return NULL;
        *escaped |= *at == '\\';
        at = *at == '\\' ? json_escape_end(at, end) : at + 1;
    }
    return NULL;
}

static inline const uint8_t *json_skip_space(const uint8_t *at, const uint8_t *end) {
    while (at < end && *at <= ' ' && (is_blank(*at) || *at == '\n')) at++;
    return at;
}

/* Writes the inside of a checked string as UTF-8, no longer than it was; returns the size. */
size_t json_unescape(Span text, uint8_t *to);

/* Trims a checked number to its usual text. False if that takes floating-point arithmetic. */
bool json_trim_number(Span *number);

#endif
