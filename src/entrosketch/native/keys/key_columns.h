/* Columns of keys to columns of hashes. Those that return bool refuse a malformed column. */
#ifndef ENTROSKETCH_KEY_COLUMNS_H
#define ENTROSKETCH_KEY_COLUMNS_H

#include "key_hash.h"

typedef struct {
    const uint8_t *start;
    size_t length;
} Bytes;

/* Where `count` hashes go, and under which seeds. */
typedef struct {
    KeySeeds seeds;
    uint64_t *out;
    size_t count;
} HashJob;

/* Layouts of `width` bytes a value. The binding exports these numbers. */
typedef enum {
    LAYOUT_SIGNED,
    LAYOUT_UNSIGNED,
    LAYOUT_WHOLE_FLOAT, /* doubles; those with a fraction are left missing */
    LAYOUT_SHORT_FLOAT, /* doubles; those of many digits are left missing */
    LAYOUT_BINARY,
    LAYOUT_PADDED_BYTES,
    LAYOUT_PADDED_UCS4,
    LAYOUT_ADDRESS,
    LAYOUT_UUID,
    LAYOUT_DATE,
    LAYOUT_TIMESTAMP,
    LAYOUT_TIME,
    LAYOUT_DURATION,
} Layout;

/* MISSING_KEY for NaN, and for a value with a fraction. */
uint64_t hash_whole_float(const KeySeeds *seeds, double value);

/* `values` holds `job.count * width` bytes, at any alignment. */
bool hash_fixed(HashJob job, Layout layout, const uint8_t *values, size_t width,
                int64_t per_second);
/* Arrow's string layout. `offsets` has `job.count + 1` entries of 4 or 8 bytes. */
bool hash_strings(HashJob job, const uint8_t *offsets, size_t offset_width, Bytes data);
/* The same layout, holding decimal numerals. */
bool hash_numerals(HashJob job, const uint8_t *offsets, size_t offset_width, Bytes data);
/* Arrow's view layout, 16 bytes a view. Views with a zero in `valid` are not looked at. */
bool hash_views(HashJob job, const uint8_t *views, const uint8_t *valid, const Bytes *buffers,
                size_t buffer_count);
/* Appends one part to each tuple in `job.out`. */
void hash_tuple_parts(HashJob job, const uint64_t *parts, bool first);
/* Each tuple is the next `lengths[i]` of `parts`. */
bool hash_lists(HashJob job, const int64_t *lengths, const uint64_t *parts, size_t part_count);

#endif
