/* The state of an EntropySketch or a SpectrumSketch: a table of keys while there are few, and
 * cells after that. */
#ifndef ENTROSKETCH_CELLS_H
#define ENTROSKETCH_CELLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A number with 64 bits on each side of the point, modulo 2^64. Its halves are kept apart, so
 * whole weights never pay for the lower one. */
typedef unsigned __int128 Fixed;

static inline Fixed fixed(uint64_t whole, uint64_t fraction) {
    return (Fixed)whole << 64 | fraction;
}
static inline int64_t fixed_floor(Fixed value) { return (int64_t)(value >> 64); }

/* An entry of the table is (weight, key hash), and hash 0 is free. An EntropySketch's cell is
 * (count, jump). A SpectrumSketch's cells are single counts, two to a slot, level after level. */
typedef struct {
    uint64_t weight;
    union {
        uint64_t jump, hash;
    };
} Slot;

typedef struct {
    size_t cell_count;
    size_t most_keys;   /* the table folds when it holds more */
    int64_t most_total; /* of the net weight, and of any one weight */
    bool roomy;         /* spend memory on a sparse table, which is faster */
    bool folded;
    uint8_t levels; /* from 4 to 32 in a SpectrumSketch; 0 for an EntropySketch */
    Slot *slots;
    Slot *fractions; /* the lower halves of `slots`; NULL until a weight needs them */
    size_t capacity, keys;
    Fixed total;
    double gross; /* at least the sum of the slots' absolute weights */
} Cells;

typedef struct {
    const uint64_t *hashes; /* 0 is skipped */
    const int64_t *wholes;  /* NULL: every weight is 1 */
    const uint64_t *fractions;
    size_t count;
} Updates;

/* Anything but CELLS_OK means that no weight changed. */
typedef enum { CELLS_OK, CELLS_OVERFLOW, CELLS_NO_MEMORY, CELLS_MALFORMED } CellsStatus;

/* The hash, read as a fraction and multiplied by the number of cells, has the cell as its whole
 * part. Each pair of zero bits that starts the rest sends the key down a level. */
static inline size_t count_place(uint64_t hash, size_t cell_count, unsigned levels) {
    /* Counting zeros is slow on some processors, and the first byte nearly always tells. */
    static const uint8_t by_first_byte[256] = {[1 ... 3] = 3, [4 ... 15] = 2, [16 ... 63] = 1};
    Fixed product = (Fixed)hash * cell_count;
    uint64_t rest = (uint64_t)product, last_level = UINT64_C(1) << (65 - 2 * levels);
    size_t level = __builtin_expect(rest >> 56 != 0, 1)
                       ? by_first_byte[rest >> 56]
                       : (size_t)__builtin_clzll(rest | last_level) / 2;
    return level * cell_count + (size_t)(product >> 64);
}

/* The cell that a key has, or will have; with levels, counting through them all. */
static inline size_t cells_place(const Cells *cells, uint64_t hash) {
    return cells->levels ? count_place(hash, cells->cell_count, cells->levels)
                         : (size_t)((Fixed)hash * cells->cell_count >> 64);
}

/* In a folded sketch, the memory that this key is added to, for prefetching. */
static inline const void *cells_address(const Cells *cells, uint64_t hash) {
    return (const uint64_t *)cells->slots + cells_place(cells, hash) * (cells->levels ? 1 : 2);
}

static inline size_t cells_memory(const Cells *cells) {
    return cells->capacity * sizeof(Slot) * (cells->fractions ? 2 : 1);
}

void cells_clear(Cells *cells);
CellsStatus cells_add(Cells *cells, uint64_t hash, Fixed weight);
CellsStatus cells_update(Cells *cells, Updates updates, size_t *missing);
/* `other` has the same cells and levels, and is another object. */
CellsStatus cells_merge(Cells *cells, const Cells *other, bool subtract);
/* Whether `cells_merge` would stay within the limits. It changes no weight. */
bool cells_can_merge(Cells *cells, const Cells *other, bool subtract);
CellsStatus cells_fold(Cells *cells);

/* How many slots `cells_dump` writes. The table's entries come in no particular order. */
static inline size_t cells_used(const Cells *cells) {
    return cells->folded ? cells->capacity : cells->keys;
}
void cells_dump(const Cells *cells, Slot *slots, Slot *fractions);
/* Fills an empty state. `fractions` may be NULL. */
CellsStatus cells_load(Cells *cells, bool folded, const Slot *slots, const Slot *fractions,
                       size_t count);

#endif
