#include "json_tokens.h"

static const char ESCAPES[] = "\"\\/bfnrt", ESCAPED[] = "\"\\/\b\f\n\r\t";

/* The value of four hexadecimal digits, or -1. */
static int32_t read_hex(const uint8_t *at) {
    int32_t value = 0;
    for (int i = 0; i < 4; i++) {
        uint8_t letter = at[i] | 0x20;
        if (!is_digit(at[i]) && (letter < 'a' || letter > 'f')) return -1;
        value = value * 16 + (is_digit(at[i]) ? at[i] - '0' : letter - 'a' + 10);
    }
    return value;
}

const uint8_t *json_escape_end(const uint8_t *backslash, const uint8_t *end) {
    if (end - backslash < 2) return NULL;
    if (memchr(ESCAPES, backslash[1], sizeof ESCAPES - 1)) return backslash + 2;
    bool unicode = backslash[1] == 'u' && end - backslash >= 6 && read_hex(backslash + 2) >= 0;
    return unicode ? backslash + 6 : NULL;
}

static inline const uint8_t *digits_end(const uint8_t *start, const uint8_t *end) {
    const uint8_t *at = start;
    while (at < end && is_digit(*at)) at++;
    return at > start ? at : NULL;
}

static inline const uint8_t *word_end(const uint8_t *at, const uint8_t *end, const char *word) {
    size_t size = strlen(word);
    return (size_t)(end - at) >= size && !memcmp(at, word, size) ? at + size : NULL;
}

const uint8_t *json_scalar_end(const uint8_t *at, const uint8_t *end) {
    if (*at == 'n') return word_end(at, end, "null");
    if (*at == 't') return word_end(at, end, "true");
    if (*at == 'f') return word_end(at, end, "false");
    if (*at == 'N') return word_end(at, end, "NaN");
    if (*at == '-' && ++at == end) return NULL;
    if (*at == 'I') return word_end(at, end, "Infinity");
    at = *at == '0' ? at + 1 : digits_end(at, end);
    if (at && at < end && *at == '.') at = digits_end(at + 1, end);
    if (at && at < end && (*at | 0x20) == 'e') {
        at++;
        at = digits_end(at + (at < end && (*at == '+' || *at == '-')), end);
    }
    return at;
}

static size_t write_utf8(int32_t point, uint8_t *to) {
    static const uint8_t lead[] = {0, 0, 0xC0, 0xE0, 0xF0};
    size_t size = point < 0x80 ? 1 : point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
    for (size_t i = size - 1; i > 0; i--, point >>= 6) to[i] = 0x80 | (point & 0x3F);
    to[0] = lead[size] | (uint8_t)point;
    return size;
}

size_t json_unescape(Span text, uint8_t *to) {
    size_t size = 0;
    for (const uint8_t *at = text.start; at < text.end;) {
        if (*at != '\\') {
            to[size++] = *at++;
        } else if (at[1] != 'u') {
            to[size++] = (uint8_t)ESCAPED[strchr(ESCAPES, at[1]) - ESCAPES];
            at += 2;
        } else {
            int32_t point = read_hex(at + 2);
            at += 6;
            bool pair = (point & 0xFC00) == 0xD800 && text.end - at >= 6 && at[0] == '\\' &&
                        at[1] == 'u' && (read_hex(at + 2) & 0xFC00) == 0xDC00;
            if (pair) {
                point = 0x10000 + ((point & 0x3FF) << 10) + (read_hex(at + 2) & 0x3FF);
                at += 6;
            }
            /* Half a pair comes out as invalid UTF-8, which the caller reports. */
            size += write_utf8(point, to + size);
        }
    }
    return size;
}

bool json_trim_number(Span *number) {
    /* Up to 15 digits survive a trip through a double, and under 0.0001 the usual text has an
     * exponent. Between those limits the shortest form is the text less its trailing zeros. */
    enum { SAFE_DIGITS = 15, SMALL_ZEROS = 4 };
    const uint8_t *first = number->start + (*number->start == '-'), *end = number->end;
    const uint8_t *point = digits_end(first, end);
    if (!point) return false;
    if (point < end) {
        if (*point != '.' || digits_end(point + 1, end) != end) return false;
        while (end[-1] == '0') end--;
        const uint8_t *lead = first;
        while (lead < end && (*lead == '0' || *lead == '.')) lead++;
        if (end - lead - (lead < point) > SAFE_DIGITS || lead - point > SMALL_ZEROS) return false;
        if (end == point + 1) end = point;
    }
    if (end - first == 1 && *first == '0') number->start = first;
    number->end = end;
    return true;
}
