#include "buckets.h"

#include <stdlib.h>
#include <string.h>

#define SLOT_BITS 15
#define SLOTS (1u << SLOT_BITS)
#define INFINITE_BITS 0x7FF0000000000000

/* Open addressing, sparse enough that few rows probe twice. A slot holds 1 + a place, or 0. */
typedef struct {
    uint16_t slots[SLOTS];
    Bucket buckets[MOST_BUCKETS + 1];
    size_t used;
} Table;

static inline void add(Table *table, int64_t number, double weight) {
    size_t at = ((uint64_t)number * 0x9E3779B97F4A7C15u) >> (64 - SLOT_BITS);
    for (; table->slots[at]; at = (at + 1) % SLOTS) {
        Bucket *bucket = &table->buckets[table->slots[at] - 1];
        if (bucket->number == number) {
            bucket->weight += weight;
            return;
        }
    }
    table->buckets[table->used] = (Bucket){number, weight};
    table->slots[at] = (uint16_t)++table->used;
}

/* In place, since no bucket is written beyond the one that was last read. */
static void halve(Table *table) {
    size_t count = table->used;
    memset(table->slots, 0, sizeof table->slots);
    table->used = 0;
    for (size_t i = 0; i < count; i++)
        add(table, table->buckets[i].number / 2, table->buckets[i].weight);
}

ptrdiff_t fill_histogram(const double *values, const double *weights, size_t count,
                         BucketRange *range, Bucket *out) {
    Table *table = calloc(1, sizeof(Table));
    if (!table) return -1;
    int shift = FRACTION_BITS - range->precision;
    double minimum = range->minimum, maximum = range->maximum;
    for (size_t i = 0; i < count; i++) {
        double value = values[i], weight = weights ? weights[i] : 1;
        int64_t bits;
        memcpy(&bits, &value, sizeof bits);
        int64_t size = bits & INT64_MAX, sign = -(int64_t)(bits < 0);
        if (size >= INFINITE_BITS || weight == 0) continue;
        minimum = value < minimum ? value : minimum;
        maximum = value > maximum ? value : maximum;
        add(table, ((size >> shift) ^ sign) - sign, weight);
        /* This ends by precision 0, at which there are only 4,093 buckets. */
        for (; table->used > MOST_BUCKETS; shift++) halve(table);
    }
    *range = (BucketRange){FRACTION_BITS - shift, minimum, maximum};
    size_t used = table->used;
    memcpy(out, table->buckets, used * sizeof(Bucket));
    free(table);
    return (ptrdiff_t)used;
}
