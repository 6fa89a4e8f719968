#define _DEFAULT_SOURCE /* for madvise */
#include "cells.h"

#include <math.h>
#include <stdlib.h>
#include <sys/mman.h>

#define SMALLEST_TABLE 4
/* Tables up to this size are kept fuller: they are still quick, and there may be many groups. */
#define CROWDED_TABLE 128
#define ROOMY_TABLE 16384 /* past this a sparse table only misses the cache */
#define ROWS_AHEAD 16     /* about as many cache misses as a core can have under way */
#define HUGE_PAGE ((uintptr_t)2 << 20)
#define MOST_GROSS 0x1p62 /* keeps every slot's weight inside 64 signed bits */

static inline Fixed weight_at(const Slot *slots, const Slot *fractions, size_t at) {
    return fixed(slots[at].weight, fractions ? fractions[at].weight : 0);
}

static inline Fixed jump_at(const Slot *slots, const Slot *fractions, size_t at) {
    return fixed(slots[at].jump, fractions ? fractions[at].jump : 0);
}

static inline void set_weight(Cells *cells, size_t at, Fixed weight) {
    cells->slots[at].weight = (uint64_t)(weight >> 64);
    if (cells->fractions) cells->fractions[at].weight = (uint64_t)weight;
}

/* ---- Cells ---- */

/* The hash, read as a fraction and multiplied by the number of cells, has the cell as its whole
 * part. Its next 52 bits give u in (0, 1]. IEEE 754 fixes the result of each operation here. */
static inline size_t place(uint64_t hash, size_t cell_count, uint64_t *variate) {
    Fixed product = (Fixed)hash * cell_count;
    int64_t scaled_u = (int64_t)((uint64_t)product >> 12) + 1;
    *variate = (uint64_t)(int64_t)(0x1p62 / (double)scaled_u + 0.5);
    return (size_t)(product >> 64);
}

static inline void add_at(Cells *cells, size_t at, Fixed weight, Fixed jump) {
    set_weight(cells, at, weight_at(cells->slots, cells->fractions, at) + weight);
    jump += jump_at(cells->slots, cells->fractions, at);
    cells->slots[at].jump = (uint64_t)(jump >> 64);
    if (cells->fractions) cells->fractions[at].jump = (uint64_t)jump;
}

static inline void add_to_count(Cells *cells, uint64_t hash, Fixed weight) {
    uint64_t *upper = (uint64_t *)cells->slots, *lower = (uint64_t *)cells->fractions;
    size_t at = cells_place(cells, hash);
    weight += fixed(upper[at], lower ? lower[at] : 0);
    upper[at] = (uint64_t)(weight >> 64);
    if (lower) lower[at] = (uint64_t)weight;
}

static inline void add_to_cell(Cells *cells, uint64_t hash, Fixed weight) {
    if (cells->levels) {
        add_to_count(cells, hash, weight);
        return;
    }
    uint64_t variate;
    size_t at = place(hash, cells->cell_count, &variate);
    add_at(cells, at, weight, weight * variate);
}

/* The two hot loops. Whole weights leave the lower halves alone. */
static inline void add_wholes_to_counts(Cells *cells, const uint64_t *hashes, const int64_t *wholes,
                                        size_t from, size_t to) {
    uint64_t *counts = (uint64_t *)cells->slots;
    size_t cell_count = cells->cell_count;
    unsigned levels = cells->levels;
    for (size_t i = from; i < to; i++) {
        uint64_t hash = hashes[i];
        if (__builtin_expect(hash == 0, 0)) continue;
        counts[count_place(hash, cell_count, levels)] += wholes ? (uint64_t)wholes[i] : 1;
    }
}

static inline void add_wholes_to_cells(Cells *cells, const uint64_t *hashes, const int64_t *wholes,
                                       size_t from, size_t to) {
    if (cells->levels) {
        add_wholes_to_counts(cells, hashes, wholes, from, to);
        return;
    }
    Slot *slots = cells->slots;
    size_t cell_count = cells->cell_count;
    for (size_t i = from; i < to; i++) {
        uint64_t hash = hashes[i], variate, weight = wholes ? (uint64_t)wholes[i] : 1;
        if (__builtin_expect(hash == 0, 0)) continue;
        Slot *cell = &slots[place(hash, cell_count, &variate)];
        cell->weight += weight;
        cell->jump += weight * variate;
    }
}

/* ---- The table: linear probing from the hash's low bits ---- */

static inline size_t find(const Slot *slots, size_t mask, uint64_t hash) {
    size_t at = hash & mask;
    while (slots[at].hash != hash && slots[at].hash != 0) at = (at + 1) & mask;
    return at;
}

/* Closes the gap with later entries, so that no trace of the key remains. */
static void remove_entry(Cells *cells, size_t gap) {
    Slot *slots = cells->slots;
    size_t mask = cells->capacity - 1;
    for (size_t at = (gap + 1) & mask; slots[at].hash; at = (at + 1) & mask) {
        if (((at - slots[at].hash) & mask) >= ((at - gap) & mask)) {
            slots[gap].hash = slots[at].hash;
            set_weight(cells, gap, weight_at(slots, cells->fractions, at));
            gap = at;
        }
    }
    slots[gap].hash = 0;
    set_weight(cells, gap, 0);
    cells->keys--;
}

/* Needs room for one more entry. */
static inline void add_to_table(Cells *cells, uint64_t hash, Fixed weight) {
    size_t at = find(cells->slots, cells->capacity - 1, hash);
    cells->keys += cells->slots[at].hash == 0;
    cells->slots[at].hash = hash;
    weight += weight_at(cells->slots, cells->fractions, at);
    set_weight(cells, at, weight);
    if (weight == 0) remove_entry(cells, at);
}

/* The hot loop. It takes at most `room` new keys, and returns the first update that it cannot do.
 */
static inline size_t add_wholes_to_entries(Cells *cells, const uint64_t *hashes,
                                           const int64_t *wholes, size_t from, size_t to,
                                           size_t room) {
    Slot *slots = cells->slots;
    size_t mask = cells->capacity - 1, added = 0;
    for (; from < to; from++) {
        if (mask > ROOMY_TABLE && from + ROWS_AHEAD < to) {
            size_t ahead = hashes[from + ROWS_AHEAD];
            __builtin_prefetch(&slots[ahead & mask], 1);
            __builtin_prefetch(&slots[(ahead + 3) & mask], 1); /* probing often crosses a line */
        }
        Slot *entry = &slots[find(slots, mask, hashes[from])];
        uint64_t weight = entry->weight + (wholes ? (uint64_t)wholes[from] : 1);
        if (weight == 0) break;
        if (entry->hash == 0) {
            if (added == room || hashes[from] == 0) break;
            entry->hash = hashes[from], added++;
        }
        entry->weight = weight;
    }
    cells->keys += added;
    return from;
}

/* ---- Changes of form ---- */

static void add_entries(Cells *cells, const Cells *table, bool subtract) {
    for (size_t at = 0; at < table->capacity; at++) {
        if (table->slots[at].hash == 0) continue;
        Fixed weight = weight_at(table->slots, table->fractions, at);
        (cells->folded ? add_to_cell : add_to_table)(cells, table->slots[at].hash,
                                                     subtract ? -weight : weight);
    }
}

/* A large exact table is probed at random. Without huge pages, most of that time goes on TLB
 * misses. */
static Slot *new_slots(size_t capacity, bool folded) {
    Slot *slots = calloc(capacity, sizeof(Slot));
#ifdef MADV_HUGEPAGE
    uintptr_t first = ((uintptr_t)slots + HUGE_PAGE - 1) & -HUGE_PAGE;
    uintptr_t end = ((uintptr_t)slots + capacity * sizeof(Slot)) & -HUGE_PAGE;
    if (slots && !folded && first < end) madvise((void *)first, end - first, MADV_HUGEPAGE);
#else
    (void)folded;
#endif
    return slots;
}

/* Moves the table's entries to a new table, or to cells. */
static CellsStatus rebuild(Cells *cells, size_t capacity, bool folded) {
    Cells next = *cells;
    next.slots = new_slots(capacity, folded);
    next.fractions = cells->fractions ? calloc(capacity, sizeof(Slot)) : NULL;
    if (!next.slots || (cells->fractions && !next.fractions)) {
        cells_clear(&next);
        return CELLS_NO_MEMORY;
    }
    next.capacity = capacity, next.keys = 0, next.folded = folded;
    add_entries(&next, cells, false);
    cells_clear(cells);
    *cells = next;
    return CELLS_OK;
}

void cells_clear(Cells *cells) {
    free(cells->slots);
    free(cells->fractions);
    *cells = (Cells){.cell_count = cells->cell_count,
                     .most_keys = cells->most_keys,
                     .most_total = cells->most_total,
                     .roomy = cells->roomy,
                     .levels = cells->levels};
}

static inline size_t folded_capacity(const Cells *cells) {
    return cells->levels ? (cells->levels * cells->cell_count + 1) / 2 : cells->cell_count;
}

CellsStatus cells_fold(Cells *cells) {
    return cells->folded ? CELLS_OK : rebuild(cells, folded_capacity(cells), true);
}

static inline size_t keys_that_fit(const Cells *cells, size_t capacity) {
    if (cells->roomy && capacity < ROOMY_TABLE) return capacity / 8;
    size_t spare = capacity / (capacity <= CROWDED_TABLE ? 8 : 4);
    return capacity - (spare ? spare : 1);
}

static inline CellsStatus make_room(Cells *cells, size_t new_keys, bool fractional) {
    size_t keys = cells->keys + new_keys;
    if (!cells->folded && (!cells->slots || keys > keys_that_fit(cells, cells->capacity))) {
        size_t capacity = SMALLEST_TABLE;
        while (keys > keys_that_fit(cells, capacity)) capacity *= 2;
        if (rebuild(cells, capacity, false)) return CELLS_NO_MEMORY;
    }
    if (fractional && !cells->fractions) cells->fractions = calloc(cells->capacity, sizeof(Slot));
    return fractional && !cells->fractions ? CELLS_NO_MEMORY : CELLS_OK;
}

/* If memory is short the table stays, which loses nothing. */
static inline void fold_if_full(Cells *cells) {
    if (cells->keys > cells->most_keys) cells_fold(cells);
}

/* Cells from which everything was deleted become an empty table again. */
static void clear_if_empty(Cells *cells) {
    if (cells->total != 0 || !cells->folded) return;
    for (size_t at = 0; at < cells->capacity; at++) {
        if (cells->slots[at].weight | cells->slots[at].jump) return;
        if (cells->fractions && (cells->fractions[at].weight | cells->fractions[at].jump)) return;
    }
    cells_clear(cells);
}

/* ---- Limits ---- */

static inline double magnitude(int64_t whole) { return fabs((double)whole) + 1; }

static inline bool within_limit(const Cells *cells, Fixed value) {
    Fixed limit = fixed((uint64_t)cells->most_total, 0);
    return value + limit <= 2 * limit;
}

/* With `paired`, a slot's second word is a weight too. */
static double measure_gross(const Slot *slots, size_t count, bool paired) {
    double gross = 0;
    for (size_t at = 0; at < count; at++) {
        double second = paired ? magnitude((int64_t)slots[at].jump) : 0;
        gross += magnitude((int64_t)slots[at].weight) + second;
    }
    return gross;
}

static inline double gross_of(const Cells *cells) {
    return measure_gross(cells->slots, cells->capacity, cells->folded && cells->levels);
}

/* Whether weights of this sum, and this sum of absolute values, may be added. */
static inline bool admits(Cells *cells, Fixed net, double gross) {
    if (cells->gross + gross > MOST_GROSS) cells->gross = gross_of(cells);
    return cells->gross + gross <= MOST_GROSS && within_limit(cells, cells->total + net);
}

static inline void account(Cells *cells, Fixed net, double gross) {
    cells->total += net;
    cells->gross += gross;
    clear_if_empty(cells);
}

/* ---- Updates ---- */

static inline CellsStatus add_one(Cells *cells, uint64_t hash, Fixed weight) {
    if (make_room(cells, 1, (uint64_t)weight != 0)) return CELLS_NO_MEMORY;
    (cells->folded ? add_to_cell : add_to_table)(cells, hash, weight);
    fold_if_full(cells);
    return CELLS_OK;
}

CellsStatus cells_add(Cells *cells, uint64_t hash, Fixed weight) {
    double gross = magnitude(fixed_floor(weight));
    if (!within_limit(cells, weight) || !admits(cells, weight, gross)) return CELLS_OVERFLOW;
    int64_t whole = fixed_floor(weight);
    if (cells->folded && (uint64_t)weight == 0)
        add_wholes_to_cells(cells, &hash, &whole, 0, 1);
    else if (add_one(cells, hash, weight))
        return CELLS_NO_MEMORY;
    account(cells, weight, gross);
    return CELLS_OK;
}

static inline Fixed update_weight(Updates updates, size_t i) {
    return fixed(updates.wholes ? (uint64_t)updates.wholes[i] : 1,
                 updates.fractions ? updates.fractions[i] : 0);
}

/* Returns how many updates were applied: all, unless memory ran out. */
static size_t apply(Cells *cells, Updates u) {
    for (size_t i = 0; i < u.count; i++) {
        if (!u.fractions && cells->folded) {
            /* Two calls, so that the compiler makes a loop without weights. */
            if (u.wholes)
                add_wholes_to_cells(cells, u.hashes, u.wholes, i, u.count);
            else
                add_wholes_to_cells(cells, u.hashes, NULL, i, u.count);
            break;
        }
        if (!u.fractions && cells->slots) {
            size_t most = keys_that_fit(cells, cells->capacity);
            if (most > cells->most_keys) most = cells->most_keys;
            size_t room = most > cells->keys ? most - cells->keys : 0;
            i = u.wholes ? add_wholes_to_entries(cells, u.hashes, u.wholes, i, u.count, room)
                         : add_wholes_to_entries(cells, u.hashes, NULL, i, u.count, room);
            if (i == u.count) break;
        }
        if (u.hashes[i] && add_one(cells, u.hashes[i], update_weight(u, i))) return i;
    }
    return u.count;
}

static bool sum_weights(const Cells *cells, Updates updates, Fixed *net, double *gross) {
    Fixed sum = 0, absolute = 0;
    bool allowed = true;
    for (size_t i = 0; i < updates.count; i++) {
        Fixed weight = updates.hashes[i] ? update_weight(updates, i) : 0;
        int64_t whole = fixed_floor(weight);
        allowed &= within_limit(cells, weight);
        sum += weight;
        absolute += whole < 0 ? 0 - (uint64_t)whole : (uint64_t)whole;
    }
    *net = sum, *gross = (double)absolute + (double)updates.count;
    return allowed;
}

CellsStatus cells_update(Cells *cells, Updates updates, size_t *missing) {
    size_t absent = 0;
    for (size_t i = 0; i < updates.count; i++) {
        /* The top bit is set for 0 alone. Unlike ==, this vectorises on every processor. */
        absent += (~updates.hashes[i] & (updates.hashes[i] - 1)) >> 63;
    }
    *missing = absent;
    Fixed net = fixed(updates.count - absent, 0);
    double gross = (double)updates.count;
    if (updates.wholes && !sum_weights(cells, updates, &net, &gross)) return CELLS_OVERFLOW;
    if (!admits(cells, net, gross)) return CELLS_OVERFLOW;

    size_t applied = apply(cells, updates);
    if (applied < updates.count) {
        /* Memory ran out. Undoing the updates in reverse order needs no new memory. */
        while (applied--) {
            uint64_t hash = updates.hashes[applied];
            if (hash)
                (cells->folded ? add_to_cell : add_to_table)(cells, hash,
                                                             -update_weight(updates, applied));
        }
        return CELLS_NO_MEMORY;
    }
    account(cells, net, gross);
    return CELLS_OK;
}

bool cells_can_merge(Cells *cells, const Cells *other, bool subtract) {
    return admits(cells, subtract ? -other->total : other->total, gross_of(other));
}

CellsStatus cells_merge(Cells *cells, const Cells *other, bool subtract) {
    if (!other->slots) return CELLS_OK;
    Fixed net = subtract ? -other->total : other->total;
    double gross = gross_of(other);
    if (!admits(cells, net, gross)) return CELLS_OVERFLOW;
    if (other->folded && cells_fold(cells)) return CELLS_NO_MEMORY;
    if (make_room(cells, other->keys, other->fractions != NULL)) return CELLS_NO_MEMORY;
    if (other->folded) {
        for (size_t at = 0; at < other->capacity; at++) {
            Fixed weight = weight_at(other->slots, other->fractions, at);
            Fixed jump = jump_at(other->slots, other->fractions, at);
            add_at(cells, at, subtract ? -weight : weight, subtract ? -jump : jump);
        }
    } else {
        add_entries(cells, other, subtract);
        fold_if_full(cells);
    }
    account(cells, net, gross);
    return CELLS_OK;
}

/* ---- Storage ---- */

void cells_dump(const Cells *cells, Slot *slots, Slot *fractions) {
    for (size_t at = 0; at < cells->capacity; at++) {
        if (!cells->folded && cells->slots[at].hash == 0) continue;
        *slots++ = cells->slots[at];
        if (cells->fractions) *fractions++ = cells->fractions[at];
    }
}

CellsStatus cells_load(Cells *cells, bool folded, const Slot *slots, const Slot *fractions,
                       size_t count) {
    if (cells->slots || (folded ? count != folded_capacity(cells) : count > cells->most_keys))
        return CELLS_MALFORMED;
    Fixed net = 0;
    bool paired = folded && cells->levels;
    for (size_t at = 0; at < count; at++) {
        if (!folded && slots[at].hash == 0) return CELLS_MALFORMED;
        net += weight_at(slots, fractions, at);
        if (paired) net += jump_at(slots, fractions, at);
    }
    double gross = measure_gross(slots, count, paired);
    if (!admits(cells, net, gross)) return CELLS_MALFORMED;
    if ((folded && cells_fold(cells)) || make_room(cells, count, fractions != NULL))
        return CELLS_NO_MEMORY;
    for (size_t at = 0; at < count; at++) {
        Fixed weight = weight_at(slots, fractions, at);
        if (folded)
            add_at(cells, at, weight, jump_at(slots, fractions, at));
        else
            add_to_table(cells, slots[at].hash, weight);
    }
    account(cells, net, gross);
    return CELLS_OK;
}
