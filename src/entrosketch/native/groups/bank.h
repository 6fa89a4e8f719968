/* Many sketches of one kind in one array, so that a group costs no object of its own. */
#ifndef ENTROSKETCH_BANK_H
#define ENTROSKETCH_BANK_H

#include "../sketches/cells.h"

/* What one sketch has of its own. The rest of a `Cells` is the same for all, and is kept once. */
typedef struct {
    Slot *slots, *fractions;
    size_t capacity, keys : 63, folded : 1;
    uint64_t total_whole, total_fraction;
    double gross;
} Member;

typedef struct {
    Cells blank;
    Member *members;
    size_t count, capacity;
    size_t memory; /* of the sketches' slots */
} Bank;

/* Rows in order of their groups. The next lengths[g] go to the sketch numbered g * stride + offset.
 */
typedef struct {
    const int64_t *lengths;
    size_t count, stride, offset;
} Runs;

/* A sketch, which shares its slots with the bank. */
static inline Cells bank_sketch(const Bank *bank, size_t number) {
    const Member *own = &bank->members[number];
    Cells cells = bank->blank;
    cells.slots = own->slots, cells.fractions = own->fractions;
    cells.capacity = own->capacity, cells.keys = own->keys, cells.folded = own->folded;
    cells.total = fixed(own->total_whole, own->total_fraction), cells.gross = own->gross;
    return cells;
}

#define CACHE_LINE 64

/* Prefetches a sketch's first slots, which are all that a small sketch has. The processor would
 * drop any more requests than these. */
static inline void prefetch_member(const Member *sketch) {
    size_t size = sketch->capacity * sizeof(Slot);
    for (size_t at = 0; at < size && at < 16 * CACHE_LINE; at += CACHE_LINE)
        __builtin_prefetch((char *)sketch->slots + at);
}

/* Adds empty sketches until there are `count`. */
CellsStatus bank_grow(Bank *bank, size_t count);
/* Keeps only the sketches with these numbers, which rise, and numbers them from 0. */
void bank_keep(Bank *bank, const int64_t *numbers, size_t count);
/* Shares the groups among threads. Returns CELLS_NO_MEMORY also when `memory` passes `most_memory`.
 * After a failure, some of the rows have been counted. */
CellsStatus bank_update(Bank *bank, Runs runs, Updates updates, size_t most_memory, size_t threads);
/* `other` may share its slots with the sketch. */
CellsStatus bank_merge(Bank *bank, size_t number, const Cells *other, bool subtract);

#endif
