/* Runs the kernels without Python, and writes their state for the test to compare.
 *
 * Standard input: COUNT 64-bit words, then COUNT doubles as weights, then COUNT texts of WIDTH
 * bytes. The words are hashed as each layout in turn. Arguments: seed, cells, k, then deltas. */
#include <stdio.h>
#include <stdlib.h>

#include "sketches/cells.h"
#include "keys/key_columns.h"
#include "sketches/projections.h"
#include "keys/weights.h"

enum { COUNT = 2000, WIDTH = 48, COLUMNS = 4, LEVELS = 14, UPDATES = COLUMNS * COUNT };

static uint8_t words[COUNT * 8], texts[COUNT * WIDTH];
static double weights[COUNT];
static uint64_t hashes[UPDATES], fractions[UPDATES];
static int64_t wholes[UPDATES];
static WeightedKey keys[UPDATES];

static void require(bool condition) {
    if (!condition) exit(1);
}

static void hash_column(uint64_t seed, int column, Layout layout, const uint8_t *values,
                        size_t width) {
    HashJob job = {key_seeds(seed), hashes + column * COUNT, COUNT};
    require(hash_fixed(job, layout, values, width, 1000));
    require(split_weights(weights, COUNT, wholes + column * COUNT, fractions + column * COUNT) ==
            COUNT);
}

static void write_cells(size_t cell_count, uint8_t levels) {
    Cells cells = {.cell_count = cell_count,
                   .most_keys = cell_count / 4,
                   .most_total = 1LL << 50,
                   .levels = levels};
    size_t missing;
    require(!cells_update(&cells, (Updates){hashes, wholes, fractions, UPDATES}, &missing));
    fwrite(cells.slots, sizeof(Slot), cells.capacity, stdout);
    fwrite(cells.fractions, sizeof(Slot), cells.capacity, stdout);
    cells_clear(&cells);
}

static void write_projections(size_t k, double delta) {
    ProjectionSum total = {0}, *sums = calloc(k, sizeof *sums);
    size_t count =
        sum_repeated_keys(keys, gather_keys(keys, hashes, wholes, fractions, UPDATES, &total));
    project_keys(keys, count, delta, 0, sums, k, false);
    fwrite(sums, sizeof *sums, k, stdout);
    free(sums);
}

int main(int count, char **arguments) {
    require(fread(words, sizeof words, 1, stdin) && fread(weights, sizeof weights, 1, stdin) &&
            fread(texts, sizeof texts, 1, stdin));
    uint64_t seed = strtoull(arguments[1], NULL, 10);
    hash_column(seed, 0, LAYOUT_SIGNED, words, 8);
    hash_column(seed, 1, LAYOUT_UNSIGNED, words, 8);
    hash_column(seed, 2, LAYOUT_TIMESTAMP, words, 8);
    hash_column(seed, 3, LAYOUT_PADDED_BYTES, texts, WIDTH);
    write_cells(strtoull(arguments[2], NULL, 10), 0);
    write_cells(strtoull(arguments[2], NULL, 10), LEVELS);
    for (int i = 4; i < count; i++) {
        write_projections(strtoull(arguments[3], NULL, 10), strtod(arguments[i], NULL));
    }
    return 0;
}
