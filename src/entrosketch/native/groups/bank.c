#include "bank.h"

#include <pthread.h>
#include <stdlib.h>

#define CACHED_BYTES (256 << 10) /* what stays in a core's own cache, beside the rows */
#define ROWS_A_STEP 4096
#define ROWS_A_BURST 64
#define MOST_THREADS 8
#define ROWS_A_THREAD 65536 /* fewer rows do not repay starting a thread */
#define GROUPS_AHEAD 2
/* One cache line read at random costs as much as this many read in order. */
#define LINES_A_ROW 4

/* Writes back a sketch that has changed. Returns how many bytes it grew by, modulo 2^64. */
static inline size_t put(Bank *bank, size_t number, const Cells *cells) {
    Cells before = bank_sketch(bank, number);
    bank->members[number] = (Member){
        .slots = cells->slots,
        .fractions = cells->fractions,
        .capacity = cells->capacity,
        .keys = cells->keys,
        .folded = cells->folded,
        .total_whole = (uint64_t)(cells->total >> 64),
        .total_fraction = (uint64_t)cells->total,
        .gross = cells->gross,
    };
    return cells_memory(cells) - cells_memory(&before);
}

CellsStatus bank_grow(Bank *bank, size_t count) {
    if (count > bank->capacity) {
        if (count > SIZE_MAX / 2 / sizeof(Member)) return CELLS_NO_MEMORY;
        size_t capacity = count + count / 2;
        Member *members = realloc(bank->members, capacity * sizeof(Member));
        if (!members) return CELLS_NO_MEMORY;
        bank->members = members, bank->capacity = capacity;
    }
    while (bank->count < count) bank->members[bank->count++] = (Member){0};
    return CELLS_OK;
}

void bank_keep(Bank *bank, const int64_t *numbers, size_t count) {
    size_t kept = 0;
    for (size_t number = 0; number < bank->count; number++) {
        Cells sketch = bank_sketch(bank, number);
        if (kept < count && (size_t)numbers[kept] == number) {
            bank->members[kept++] = bank->members[number];
        } else {
            bank->memory -= cells_memory(&sketch);
            cells_clear(&sketch);
        }
    }
    bank->count = kept;
}

static inline Updates part_of(Updates u, size_t from, size_t count) {
    return (Updates){u.hashes + from, u.wholes ? u.wholes + from : NULL,
                     u.fractions ? u.fractions + from : NULL, count};
}

/* A long run of rows touches most of a sketch, and reading the sketch in order first is the
 * quickest way to get it into the cache. */
static void read_through(const Cells *sketch, size_t rows) {
    size_t size = sketch->capacity * sizeof(Slot);
    if (size > CACHED_BYTES || size > rows * LINES_A_ROW * CACHE_LINE) return;
    for (size_t at = 0; at < size; at += CACHE_LINE) (void)((volatile char *)sketch->slots)[at];
}

/* When the cells are too large for the cache, every row misses it. Prefetching a burst of rows lets
 * those misses overlap. An exact table does its own prefetching. */
static CellsStatus update_one(Cells *sketch, Updates run) {
    CellsStatus status = CELLS_OK;
    read_through(sketch, run.count);
    for (size_t from = 0, count, missing; from < run.count && !status; from += count) {
        bool large = sketch->folded && cells_memory(sketch) > CACHED_BYTES;
        count = large ? ROWS_A_BURST : ROWS_A_STEP;
        if (count > run.count - from) count = run.count - from;
        for (size_t i = 0; large && i < count; i++)
            __builtin_prefetch(cells_address(sketch, run.hashes[from + i]), 1);
        status = cells_update(sketch, part_of(run, from, count), &missing);
    }
    return status;
}

/* One thread's groups, and their rows. */
typedef struct {
    Bank *bank;
    Runs runs;
    Updates updates;
    size_t most_memory;
    CellsStatus status;
} Share;

static void *update_share(void *argument) {
    Share *share = argument;
    Runs runs = share->runs;
    Bank *bank = share->bank;
    for (size_t g = 0, from = 0; g < runs.count; from += (size_t)runs.lengths[g++]) {
        size_t number = g * runs.stride + runs.offset;
        if (g + GROUPS_AHEAD < runs.count && runs.lengths[g + GROUPS_AHEAD])
            prefetch_member(&bank->members[number + GROUPS_AHEAD * runs.stride]);
        if (!runs.lengths[g]) continue;
        Cells sketch = bank_sketch(bank, number);
        CellsStatus status =
            update_one(&sketch, part_of(share->updates, from, (size_t)runs.lengths[g]));
        size_t growth = put(bank, number, &sketch);
        bool full = growth && __atomic_add_fetch(&bank->memory, growth, __ATOMIC_RELAXED) >
                                  share->most_memory;
        if (status || full) {
            share->status = status ? status : CELLS_NO_MEMORY;
            break;
        }
    }
    return NULL;
}

CellsStatus bank_update(Bank *bank, Runs runs, Updates updates, size_t most_memory,
                        size_t threads) {
    if (threads > updates.count / ROWS_A_THREAD) threads = updates.count / ROWS_A_THREAD;
    if (threads > MOST_THREADS) threads = MOST_THREADS;
    Share shares[MOST_THREADS];
    pthread_t ids[MOST_THREADS];
    size_t count = 0, started = 0;
    /* Each share but the last takes groups until it has its part of the rows that are left. */
    for (size_t g = 0, from = 0; g < runs.count; count++) {
        size_t first = g, rows = 0;
        size_t enough = count + 1 < threads ? (updates.count - from) / (threads - count) : SIZE_MAX;
        while (g < runs.count && rows <= enough) rows += (size_t)runs.lengths[g++];
        Runs own = {runs.lengths + first, g - first, runs.stride,
                    first * runs.stride + runs.offset};
        shares[count] = (Share){bank, own, part_of(updates, from, rows), most_memory, CELLS_OK};
        from += rows;
    }
    while (started + 1 < count &&
           !pthread_create(&ids[started], NULL, update_share, &shares[started]))
        started++;
    for (size_t i = started; i < count; i++) update_share(&shares[i]);
    CellsStatus status = CELLS_OK;
    for (size_t i = 0; i < count; i++) {
        if (i < started) pthread_join(ids[i], NULL);
        if (shares[i].status) status = shares[i].status;
    }
    return status;
}

CellsStatus bank_merge(Bank *bank, size_t number, const Cells *other, bool subtract) {
    Cells sketch = bank_sketch(bank, number), twin = bank->blank;
    bool same = other->slots == sketch.slots;
    CellsStatus status = same ? cells_merge(&twin, other, false) : CELLS_OK;
    if (!status) status = cells_merge(&sketch, same ? &twin : other, subtract);
    cells_clear(&twin);
    bank->memory += put(bank, number, &sketch);
    return status;
}
