/* What the monitor's hash tables share. */
#ifndef ENTROSKETCH_MIXING_H
#define ENTROSKETCH_MIXING_H

#include <stddef.h>
#include <stdint.h>

#define GOLDEN 0x9E3779B97F4A7C15u

/* The output step of SplitMix64. */
static inline uint64_t mix(uint64_t x) {
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9u;
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBu;
    return x ^ (x >> 31);
}

/* A power of two that leaves a table of `count` at most half full. */
static inline size_t table_size(size_t count) {
    size_t size = 16;
    while (size < 2 * count) size *= 2;
    return size;
}

#endif
