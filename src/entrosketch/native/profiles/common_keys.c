#include "common_keys.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

/* Uses the hash's middle bits, since sketches choose cells by the high bits, and the index below
 * chooses slots by the low ones. */
static inline size_t bucket_of(uint64_t hash) { return (hash >> 20) % KEY_BUCKETS; }

/* Open addressing. A slot holds 1 + a key's place in `out`, or 0. */
typedef struct {
    uint32_t *slots;
    size_t mask;
} Index;

static inline uint32_t *slot_of(Index index, const CommonKey *out, uint64_t hash) {
    size_t at = hash & index.mask;
    while (index.slots[at] && out[index.slots[at] - 1].hash != hash) at = (at + 1) & index.mask;
    return &index.slots[at];
}

static bool rebuild(Index *index, size_t size, const CommonKey *out, size_t found) {
    free(index->slots);
    *index = (Index){calloc(size, sizeof(uint32_t)), size - 1};
    for (size_t i = 0; index->slots && i < found; i++)
        *slot_of(*index, out, out[i].hash) = (uint32_t)i + 1;
    return index->slots != NULL;
}

static void fill_buckets(const uint64_t *hashes, const double *weights, size_t count,
                         double *buckets) {
    if (weights) {
        for (size_t i = 0; i < count; i++)
            buckets[bucket_of(hashes[i])] += hashes[i] ? fabs(weights[i]) : 0;
        return;
    }
    uint32_t counts[KEY_BUCKETS] = {0};
    for (size_t i = 0; i < count; i++) counts[bucket_of(hashes[i])] += hashes[i] != 0;
    for (size_t b = 0; b < KEY_BUCKETS; b++) buckets[b] = counts[b];
}

/* Marks the heavy buckets, and returns how many there are. */
static size_t choose_buckets(const double *buckets, double least_share, size_t few, bool *heavy,
                             double *slack) {
    double total = 0, most_left = 0;
    size_t used = 0, chosen = 0;
    for (size_t b = 0; b < KEY_BUCKETS; b++) {
        total += buckets[b];
        used += buckets[b] > 0;
    }
    double least = used <= few ? 0 : least_share * total;
    for (size_t b = 0; b < KEY_BUCKETS; b++) {
        heavy[b] = buckets[b] > least;
        chosen += heavy[b];
        if (!heavy[b] && buckets[b] > most_left) most_left = buckets[b];
    }
    *slack = most_left;
    return chosen;
}

#define ROWS_A_STEP 1024

ptrdiff_t common_keys(const uint64_t *hashes, const double *weights, size_t count,
                      double least_share, size_t few, CommonKey *out, double *slack) {
    double buckets[KEY_BUCKETS] = {0};
    bool heavy[KEY_BUCKETS];
    fill_buckets(hashes, weights, count, buckets);
    if (!choose_buckets(buckets, least_share, few, heavy, slack)) return 0;

    Index index = {NULL, 0};
    size_t found = 0;
    if (!rebuild(&index, 2 * KEY_BUCKETS, out, found)) return -1;
    for (size_t start = 0; start < count; start += ROWS_A_STEP) {
        /* Rows are chosen first, without a branch that would be guessed wrong half the time. */
        size_t rows[ROWS_A_STEP], chosen = 0;
        size_t stop = count - start < ROWS_A_STEP ? count : start + ROWS_A_STEP;
        for (size_t i = start; i < stop; i++) {
            rows[chosen] = i;
            chosen += heavy[bucket_of(hashes[i])] & (hashes[i] != 0);
        }
        if (4 * (found + chosen) > index.mask && !rebuild(&index, 4 * (index.mask + 1), out, found))
            return -1;
        for (size_t j = 0; j < chosen; j++) {
            size_t row = rows[j];
            uint32_t *slot = slot_of(index, out, hashes[row]);
            if (!*slot) {
                out[found] = (CommonKey){hashes[row], 0, (int64_t)row};
                *slot = (uint32_t)++found;
            }
            out[*slot - 1].weight += weights ? weights[row] : 1;
        }
    }
    free(index.slots);
    return (ptrdiff_t)found;
}
