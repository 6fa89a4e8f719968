#include "key_columns.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "hash_words.h"
#include "key_text.h"

#define WIDEN(type)                                              \
    for (size_t i = 0; i < job.count; i++) {                     \
        type value;                                              \
        memcpy(&value, values + i * sizeof value, sizeof value); \
        job.out[i] = (uint64_t)value;                            \
    }                                                            \
    return true

static bool widen(HashJob job, const uint8_t *values, size_t width, bool is_signed) {
    switch (is_signed ? -(int64_t)width : (int64_t)width) {
        case -1: WIDEN(int8_t);
        case -2: WIDEN(int16_t);
        case -4: WIDEN(int32_t);
        case 1: WIDEN(uint8_t);
        case 2: WIDEN(uint16_t);
        case 4: WIDEN(uint32_t);
        default: return false;
    }
}

static bool hash_integers(HashJob job, const uint8_t *values, size_t width, bool is_signed) {
    if (width != 8) {
        if (!widen(job, values, width, is_signed)) return false;
        values = (const uint8_t *)job.out;
    }
    uint64_t seed = job.seeds.integer;
    hash_words(job.out, values, job.count, seed, is_signed ? seed : job.seeds.high_integer);
    return true;
}

static inline uint64_t hash_written(const KeySeeds *seeds, const char *text, size_t length) {
    return hash_text(seeds, (const uint8_t *)text, length);
}

uint64_t hash_whole_float(const KeySeeds *seeds, double value) {
    if (isnan(value)) return MISSING_KEY;
    if (isinf(value))
        return value > 0 ? hash_written(seeds, "inf", 3) : hash_written(seeds, "-inf", 4);
    if (value >= -0x1p63 && value < 0x1p63) {
        int64_t whole = (int64_t)value;
        return (double)whole == value ? hash_signed(seeds, whole) : MISSING_KEY;
    }
    char text[KEY_TEXT_SIZE];
    return hash_written(seeds, text, (size_t)snprintf(text, sizeof text, "%.0f", value));
}

static bool hash_floats(HashJob job, const uint8_t *values, bool short_too) {
    char text[KEY_TEXT_SIZE];
    for (size_t i = 0; i < job.count; i++) {
        double value;
        memcpy(&value, values + 8 * i, sizeof value);
        job.out[i] = hash_whole_float(&job.seeds, value);
        if (short_too && job.out[i] == MISSING_KEY)
            job.out[i] = hash_written(&job.seeds, text, write_short_double(text, value));
    }
    return true;
}

static bool hash_ticks(HashJob job, Layout layout, const uint8_t *values, int64_t per_second) {
    if (per_second < 1 || 1000000000 % per_second != 0) return false;
    /* The processor stalls if it reads a word whose bytes were only just written. So a batch of
     * texts is written first, and hashed afterwards. */
    enum { TEXTS = 32 };
    char texts[TEXTS][KEY_TEXT_SIZE];
    size_t lengths[TEXTS];
    for (size_t start = 0; start < job.count; start += TEXTS) {
        size_t count = job.count - start < TEXTS ? job.count - start : TEXTS;
        for (size_t i = 0; i < count; i++) {
            int64_t ticks = (int64_t)xxh_load64(values + 8 * (start + i));
            char *text = texts[i];
            /* The smallest value is NumPy's "not a time", and an empty text is missing. */
            lengths[i] = ticks == INT64_MIN           ? 0
                         : layout == LAYOUT_DATE      ? write_date(text, ticks)
                         : layout == LAYOUT_TIMESTAMP ? write_timestamp(text, ticks, per_second)
                         : layout == LAYOUT_TIME      ? write_time(text, ticks, per_second)
                                                      : write_duration(text, ticks, per_second);
        }
        for (size_t i = 0; i < count; i++)
            job.out[start + i] = hash_written(&job.seeds, texts[i], lengths[i]);
    }
    return true;
}

/* Traffic repeats its addresses, so the hashes of recent IPv6 texts are remembered. */
static bool hash_addresses(HashJob job, const uint8_t *values) {
    struct {
        uint64_t front, back, hash;
    } recent[256] = {0};
    char text[KEY_TEXT_SIZE];
    for (size_t i = 0; i < job.count; i++, values += 16) {
        uint64_t front = xxh_load64(values), back = xxh_load64(values + 8);
        if (front == 0 && (uint32_t)back == 0xFFFF0000) {
            job.out[i] = hash_ipv4(&job.seeds, (uint32_t)(back >> 32));
            continue;
        }
        size_t slot = (front * XXH_PRIME1 ^ back) * XXH_PRIME2 >> 56;
        if (!recent[slot].hash || recent[slot].front != front || recent[slot].back != back) {
            recent[slot].front = front;
            recent[slot].back = back;
            recent[slot].hash = hash_written(&job.seeds, text, write_ipv6(text, values));
        }
        job.out[i] = recent[slot].hash;
    }
    return true;
}

static bool hash_uuids(HashJob job, const uint8_t *values) {
    char text[KEY_TEXT_SIZE];
    for (size_t i = 0; i < job.count; i++) {
        job.out[i] = hash_written(&job.seeds, text, write_uuid(text, values + 16 * i));
    }
    return true;
}

static bool hash_binary(HashJob job, const uint8_t *values, size_t width, bool padded) {
    for (size_t i = 0; i < job.count; i++, values += width) {
        size_t length = width;
        while (padded && length && !values[length - 1]) length--;
        job.out[i] = hash_text(&job.seeds, values, length);
    }
    return true;
}

static size_t put_utf8(uint8_t *out, uint32_t code) {
    if (code < 0x80) return *out = (uint8_t)code, 1;
    size_t length = code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
    for (size_t i = length - 1; i > 0; i--, code >>= 6) out[i] = (uint8_t)(0x80 | (code & 0x3F));
    out[0] = (uint8_t)(0xFF00 >> length | code);
    return length;
}

static bool hash_ucs4(HashJob job, const uint8_t *values, size_t width) {
    uint8_t *text = width % 4 ? NULL : malloc(width + 1);
    if (!text) return false;
    for (size_t i = 0; i < job.count; i++, values += width) {
        size_t written = 0, length = 0;
        for (size_t at = 0; at < width; at += 4) {
            uint32_t code;
            memcpy(&code, values + at, sizeof code);
            written += put_utf8(text + written, code);
            if (code) length = written;
        }
        job.out[i] = hash_text(&job.seeds, text, length);
    }
    free(text);
    return true;
}

bool hash_fixed(HashJob job, Layout layout, const uint8_t *values, size_t width,
                int64_t per_second) {
    switch (layout) {
        case LAYOUT_SIGNED: return hash_integers(job, values, width, true);
        case LAYOUT_UNSIGNED: return hash_integers(job, values, width, false);
        case LAYOUT_WHOLE_FLOAT: return width == 8 && hash_floats(job, values, false);
        case LAYOUT_SHORT_FLOAT: return width == 8 && hash_floats(job, values, true);
        case LAYOUT_BINARY: return hash_binary(job, values, width, false);
        case LAYOUT_PADDED_BYTES: return hash_binary(job, values, width, true);
        case LAYOUT_PADDED_UCS4: return hash_ucs4(job, values, width);
        case LAYOUT_ADDRESS: return width == 16 && hash_addresses(job, values);
        case LAYOUT_UUID: return width == 16 && hash_uuids(job, values);
        case LAYOUT_DATE:
        case LAYOUT_TIMESTAMP:
        case LAYOUT_TIME:
        case LAYOUT_DURATION: return width == 8 && hash_ticks(job, layout, values, per_second);
    }
    return false;
}

/* A negative offset comes out too large, and so fails the callers' checks. */
static inline size_t offset_at(const uint8_t *offsets, size_t width, size_t index) {
    if (width == 8) return xxh_load64(offsets + 8 * index);
    int32_t offset;
    memcpy(&offset, offsets + 4 * index, sizeof offset);
    return (size_t)offset;
}

bool hash_strings(HashJob job, const uint8_t *offsets, size_t offset_width, Bytes data) {
    size_t start = offset_at(offsets, offset_width, 0);
    for (size_t i = 0; i < job.count; i++) {
        size_t end = offset_at(offsets, offset_width, i + 1);
        if (start > end || end > data.length) return false;
        job.out[i] = data.length - start >= 8
                         ? hash_padded_text(&job.seeds, data.start + start, end - start)
                         : hash_text(&job.seeds, data.start + start, end - start);
        start = end;
    }
    return true;
}

bool hash_numerals(HashJob job, const uint8_t *offsets, size_t offset_width, Bytes data) {
    char text[KEY_TEXT_SIZE];
    for (size_t i = 0; i < job.count; i++) {
        size_t start = offset_at(offsets, offset_width, i),
               end = offset_at(offsets, offset_width, i + 1);
        if (start > end || end > data.length) return false;
        size_t length = write_numeral(text, data.start + start, end - start);
        if (length == 0 && end > start) return false;
        job.out[i] = hash_written(&job.seeds, text, length);
    }
    return true;
}

bool hash_views(HashJob job, const uint8_t *views, const uint8_t *valid, const Bytes *buffers,
                size_t buffer_count) {
    for (size_t i = 0; i < job.count; i++, views += 16) {
        struct {
            uint32_t length, prefix, buffer, offset;
        } view;
        memcpy(&view, views, sizeof view);
        if (valid && !valid[i]) {
            job.out[i] = MISSING_KEY;
        } else if (view.length <= 12) {
            job.out[i] = hash_padded_text(&job.seeds, views + 4, view.length);
        } else if (view.buffer < buffer_count &&
                   (uint64_t)view.offset + view.length <= buffers[view.buffer].length) {
            job.out[i] =
                hash_text(&job.seeds, buffers[view.buffer].start + view.offset, view.length);
        } else {
            return false;
        }
    }
    return true;
}

void hash_tuple_parts(HashJob job, const uint64_t *parts, bool first) {
    for (size_t i = 0; first && i < job.count; i++) job.out[i] = hash_empty_tuple(&job.seeds);
    append_words(job.out, parts, job.count);
}

bool hash_lists(HashJob job, const int64_t *lengths, const uint64_t *parts, size_t part_count) {
    for (size_t i = 0; i < job.count; i++) {
        size_t length = (size_t)lengths[i];
        if (length > part_count) return false;
        uint64_t tuple = hash_empty_tuple(&job.seeds);
        for (part_count -= length; length; length--) tuple = hash_appended(tuple, *parts++);
        job.out[i] = tuple;
    }
    return true;
}
