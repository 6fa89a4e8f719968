#include "thinning.h"

#include <stdlib.h>
#include <string.h>

enum { DIGIT_BITS = 11, DIGITS = 1 << DIGIT_BITS };

/* The value at `place` in sorted order, found digit by digit. This overwrites `values`. */
static uint32_t select_place(uint32_t *values, size_t count, size_t place) {
    for (int shift = 2 * DIGIT_BITS; shift >= 0; shift -= DIGIT_BITS) {
        uint32_t tally[DIGITS] = {0}, digit = 0;
        for (size_t i = 0; i < count; i++) tally[(values[i] >> shift) % DIGITS]++;
        while (place >= tally[digit]) place -= tally[digit++];
        size_t left = 0;
        for (size_t i = 0; i < count; i++) {
            uint32_t value = values[left] = values[i];
            left += (value >> shift) % DIGITS == digit;
        }
        count = left;
    }
    return values[0];
}

ptrdiff_t thin_rows(SampleRow *rows, size_t count, const size_t most[2], float bounds[2]) {
    /* Ranks are positive, so their bits sort as they do. */
    uint32_t *ranks = malloc((2 * count + 1) * sizeof *ranks);
    if (!ranks) return -1;
    size_t sizes[2] = {0, 0}, kept = 0;
    for (size_t i = 0; i < count; i++) {
        size_t part = rows[i].ongoing != 0;
        memcpy(&ranks[part * count + sizes[part]++], &rows[i].rank, sizeof *ranks);
    }
    for (size_t part = 0; part < 2; part++) {
        if (sizes[part] <= most[part]) continue;
        /* The bound is the rank of the first row left out, which keeps estimates unbiased. */
        uint32_t bits = select_place(ranks + part * count, sizes[part], most[part]);
        float rank;
        memcpy(&rank, &bits, sizeof rank);
        if (rank < bounds[part]) bounds[part] = rank;
    }
    uint32_t *places = ranks;
    for (size_t i = 0; i < count; i++) {
        places[kept] = (uint32_t)i;
        kept += rows[i].rank < bounds[rows[i].ongoing != 0];
    }
    for (size_t i = 0; i < kept; i++) {
        SampleRow row = rows[places[i]];
        float scale = 1 / (bounds[row.ongoing != 0] * row.priority);
        rows[i] = row;
        rows[i].scale = scale > row.scale ? scale : row.scale;
    }
    free(ranks);
    return (ptrdiff_t)kept;
}
