/* Counts doubles in the buckets of a histogram. sketches/histogram.py says what a bucket is. */
#ifndef ENTROSKETCH_BUCKETS_H
#define ENTROSKETCH_BUCKETS_H

#include <stddef.h>
#include <stdint.h>

#define MOST_BUCKETS 4096
#define FRACTION_BITS 52

typedef struct {
    int64_t number;
    double weight;
} Bucket;

typedef struct {
    int precision;
    double minimum, maximum;
} BucketRange;

/* Lowers `range->precision` until the values fit, and widens the range to hold them. `weights` is
 * NULL for all 1. Values that are not finite, or that weigh 0, are skipped. `out` must hold
 * MOST_BUCKETS. Returns how many buckets it wrote, in no order, or -1 if memory ran out. */
ptrdiff_t fill_histogram(const double *values, const double *weights, size_t count,
                         BucketRange *range, Bucket *out);

#endif
