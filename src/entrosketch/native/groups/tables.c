#include "tables.h"

#include <stdlib.h>
#include <string.h>

/* Offsets in a stored sketch. */
enum { LENGTH_AT = 12, BODY_AT = 20, FLAGS_AT = 32, SLOTS_AT = 36, CHECKSUM_BYTES = 4 };
enum { FRACTIONAL = 2 };

#define TALLIED 1024 /* most weights are whole and below this, and need no sorting */
#define SIGN ((uint64_t)1 << 63)

/* ---- zlib's CRC-32, eight bytes a step. Calling zlib through Python costs more than a table. ----
 */

static uint32_t crc_tables[8][256];

void tables_prepare(void) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int later = 0; later < 8; later++) {
            for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
            crc_tables[later][byte] = crc;
        }
    }
}

static inline uint64_t read_word(const uint8_t *at, size_t size) {
    uint64_t word = 0;
    memcpy(&word, at, size);
    return word;
}

static inline void write_word(uint8_t *at, size_t size, uint64_t word) { memcpy(at, &word, size); }

/* `size` is a multiple of 8, as a stored table's is. */
static uint32_t checksum(const uint8_t *data, size_t size) {
    uint32_t crc = 0xffffffff;
    for (size_t at = 0; at < size; at += 8) {
        uint64_t word = read_word(data + at, 8) ^ crc;
        crc = 0;
        for (int byte = 0; byte < 8; byte++) crc ^= crc_tables[7 - byte][word >> 8 * byte & 0xff];
    }
    return ~crc;
}

/* ---- Reading ---- */

/* A merge sort by key, four times as fast as qsort. The result is in one half or the other. */
static Pair *sorted(Pair *pairs, size_t count) {
    Pair *spare = pairs + count;
    for (size_t width = 1; width < count; width *= 2) {
        for (size_t out = 0; out < count;) {
            size_t left = out, middle = count - out < width ? count : out + width;
            size_t right = middle, end = count - middle < width ? count : middle + width;
            while (left < middle && right < end) {
                size_t later = pairs[right].key < pairs[left].key;
                spare[out++] = pairs[left + ((right - left) & -later)];
                right += later, left += 1 - later;
            }
            while (left < middle) spare[out++] = pairs[left++];
            while (right < end) spare[out++] = pairs[right++];
        }
        Pair *merged = spare;
        spare = pairs, pairs = merged;
    }
    return pairs;
}

/* Each key's hash and slot, in rising order. */
static const Pair *by_hash(const Cells *table, Pair *space) {
    size_t count = 0;
    for (size_t at = 0; count < table->keys; at++) {
        space[count] = (Pair){table->slots[at].hash, at};
        count += table->slots[at].hash != 0;
    }
    return sorted(space, count);
}

static inline uint64_t fraction_at(const Cells *table, size_t at) {
    return table->fractions ? table->fractions[at].weight : 0;
}

/* A weight just below 0 is stored as -1 plus a fraction near 1. Reading the fraction as signed
 * keeps the digits that adding those two would lose. */
static inline double weight_at(const Cells *table, size_t at) {
    int64_t fraction = (int64_t)fraction_at(table, at);
    return (double)((int64_t)table->slots[at].weight + (fraction < 0)) + (double)fraction * 0x1p-64;
}

bool has_fractions(const Cells *table) {
    for (size_t at = 0; table->fractions && at < table->capacity; at++) {
        if (table->fractions[at].weight | table->fractions[at].jump) return true;
    }
    return false;
}

void table_entries(const Cells *table, Pair *space, uint64_t *hashes, double *weights) {
    const Pair *keys = by_hash(table, space);
    for (size_t i = 0; i < table->keys; i++)
        hashes[i] = keys[i].key, weights[i] = weight_at(table, keys[i].value);
}

/* An integer that sorts as the double does. */
static inline uint64_t ordinal(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits & SIGN ? ~bits : bits | SIGN;
}

static inline double of_ordinal(uint64_t ordinal) {
    uint64_t bits = ordinal & SIGN ? ordinal ^ SIGN : ~ordinal;
    double value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

size_t table_frequencies(const Cells *table, Pair *space, double *weights, int64_t *keys) {
    /* A small table gets a small tally, so that clearing it costs no more than reading the table.
     * Free slots have a weight of 0. */
    size_t tally[TALLIED], tallied = table->capacity < TALLIED ? table->capacity : TALLIED;
    memset(tally, 0, tallied * sizeof *tally);
    size_t count = 0, distinct = 0;
    for (size_t at = 0; at < table->capacity; at++) {
        if (table->slots[at].weight < tallied && !fraction_at(table, at))
            tally[table->slots[at].weight]++;
        else if (table->slots[at].hash)
            space[count++] = (Pair){ordinal(weight_at(table, at)), 1};
    }
    for (size_t weight = 1; weight < tallied; weight++) {
        if (tally[weight]) space[count++] = (Pair){ordinal((double)weight), tally[weight]};
    }
    const Pair *pairs = sorted(space, count);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || pairs[i].key != pairs[i - 1].key)
            weights[distinct] = of_ordinal(pairs[i].key), keys[distinct++] = 0;
        keys[distinct - 1] += (int64_t)pairs[i].value;
    }
    return distinct;
}

/* ---- Storing and loading ---- */

static inline size_t stored_size(size_t keys, bool fractional) {
    return TABLE_HEAD + keys * sizeof(Slot) * (fractional ? 2 : 1) + CHECKSUM_BYTES;
}

size_t table_stored_size(const Cells *table) {
    return stored_size(table->keys, has_fractions(table));
}

void table_store(const Cells *table, Pair *space, const uint8_t *head, uint8_t *out) {
    bool fractional = has_fractions(table);
    size_t count = table->keys, end = stored_size(count, fractional) - CHECKSUM_BYTES;
    memcpy(out, head, TABLE_HEAD);
    write_word(out + LENGTH_AT, 8, end - BODY_AT);
    write_word(out + FLAGS_AT, 4, fractional ? FRACTIONAL : 0);
    write_word(out + SLOTS_AT, 4, count);
    const Pair *keys = by_hash(table, space);
    for (size_t i = 0; i < count; i++) {
        uint8_t *upper = out + TABLE_HEAD + i * sizeof(Slot);
        Slot lower = {.weight = fraction_at(table, keys[i].value)};
        memcpy(upper, &table->slots[keys[i].value], sizeof(Slot));
        if (fractional) memcpy(upper + count * sizeof(Slot), &lower, sizeof(Slot));
    }
    write_word(out + end, CHECKSUM_BYTES, checksum(out, end));
}

CellsStatus table_load(Cells *table, const uint8_t *head, const uint8_t *stored, size_t size) {
    if (size < stored_size(0, false)) return CELLS_MALFORMED;
    size_t end = size - CHECKSUM_BYTES, count = read_word(stored + SLOTS_AT, 4);
    uint64_t flags = read_word(stored + FLAGS_AT, 4);
    if ((flags && flags != FRACTIONAL) || size != stored_size(count, flags) ||
        memcmp(stored, head, LENGTH_AT) || read_word(stored + LENGTH_AT, 8) != end - BODY_AT ||
        memcmp(stored + BODY_AT, head + BODY_AT, FLAGS_AT - BODY_AT) ||
        read_word(stored + end, CHECKSUM_BYTES) != checksum(stored, end))
        return CELLS_MALFORMED;
    Slot *slots = malloc(size); /* `stored` need not be aligned */
    if (!slots) return CELLS_NO_MEMORY;
    memcpy(slots, stored + TABLE_HEAD, end - TABLE_HEAD);
    bool rising = true;
    for (size_t i = 1; i < count; i++) rising &= slots[i].hash > slots[i - 1].hash;
    CellsStatus status = rising
                             ? cells_load(table, false, slots, flags ? slots + count : NULL, count)
                             : CELLS_MALFORMED;
    free(slots);
    return status;
}

size_t split_parts(const uint8_t *data, size_t size, int64_t *ends, size_t most) {
    size_t count = 0;
    for (size_t at = 0; count < most && size - at >= 8; ends[count++] = (int64_t)at) {
        uint64_t length = read_word(data + at, 8);
        if (length > size - at - 8) break;
        at += 8 + length;
    }
    return count;
}
