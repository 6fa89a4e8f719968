#include "index.h"

#include <stdlib.h>

#define ROOMY_SLOTS 32768 /* up to this a sparse table stays in the cache, and spares branches */
#define ROWS_AHEAD 16     /* about as many cache misses as a core can have under way */

/* Values need not be hashes, so they are mixed: the halves are XORed, for Fibonacci hashing. */
static inline size_t home(const Index *index, uint64_t value) {
    return (size_t)((value ^ value >> 32) * 0x9e3779b97f4a7c15 >> index->shift);
}

static inline IndexSlot *slot_of(const Index *index, uint64_t value) {
    size_t at = home(index, value);
    while (index->slots[at].value != value && index->slots[at].after)
        at = (at + 1) & (index->capacity - 1);
    return &index->slots[at];
}

/* Grows the index to at least twice its size, and to at least the given number of slots. */
static bool grow(Index *index, size_t least) {
    Index next = {.shift = index->slots ? index->shift - 1 : 63, .count = index->count};
    while ((size_t)1 << (64 - next.shift) < least) next.shift--;
    next.capacity = (size_t)1 << (64 - next.shift);
    if (!(next.slots = calloc(next.capacity, sizeof(IndexSlot)))) return false;
    for (size_t at = 0; at < index->capacity; at++) {
        if (index->slots[at].after) *slot_of(&next, index->slots[at].value) = index->slots[at];
    }
    free(index->slots);
    *index = next;
    return true;
}

void index_find(const Index *index, const uint64_t *values, size_t count, int64_t *places) {
    for (size_t i = 0; i < count; i++)
        places[i] = index->slots ? (int64_t)slot_of(index, values[i])->after - 1 : -1;
}

/* The hot loop: returns the first row for which there is no room. The copy stays in registers. */
static size_t number_rows(Index *kept, const uint64_t *values, size_t from, size_t count,
                          int64_t *places, int64_t *firsts) {
    Index index = *kept;
    bool large = index.capacity > ROOMY_SLOTS;
    for (; from < count; from++) {
        if (large && from + ROWS_AHEAD < count)
            __builtin_prefetch(&index.slots[home(&index, values[from + ROWS_AHEAD])]);
        IndexSlot *slot = slot_of(&index, values[from]);
        if (!slot->after) {
            if (index.count == index.capacity / 2) break;
            *slot = (IndexSlot){values[from], ++index.count};
            *firsts++ = (int64_t)from;
        }
        places[from] = (int64_t)slot->after - 1;
    }
    kept->count = index.count;
    return from;
}

bool index_add(Index *index, const uint64_t *values, size_t count, int64_t *places,
               int64_t *firsts) {
    size_t before = index->count, least = count < ROOMY_SLOTS / 2 ? 2 * count : ROOMY_SLOTS;
    if (index->capacity < least && !grow(index, least)) return false;
    for (size_t i = 0;;) {
        i = number_rows(index, values, i, count, places, firsts + (index->count - before));
        if (i == count) return true;
        if (!grow(index, 0)) return false;
    }
}

bool count_codes(const uint32_t *codes, size_t count, size_t step, uint32_t first, int64_t *counts,
                 size_t size) {
    for (size_t i = 0; i < count; i++) {
        uint32_t code = codes[i * step] - first;
        if (code >= size) return false;
        counts[code]++;
    }
    return true;
}

bool arrange_by_code(const uint32_t *codes, const uint64_t *values, size_t count, uint64_t *next,
                     size_t size, uint64_t *out, size_t room) {
    for (size_t i = 0; i < count; i++) {
        if (codes[i] >= size || next[codes[i]] >= room) return false;
        out[next[codes[i]]++] = values[i];
    }
    return true;
}
