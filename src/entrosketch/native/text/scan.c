#include "scan.h"

#include <stdlib.h>

enum { MAX_VALUES = 1 << 19, FIRST_CAPACITY = 256 };

void scan_open(Scan *scan, Span text, size_t column_count) {
    *scan = (Scan){.text = text, .max_rows = MAX_VALUES / (column_count + 1) + 1};
    scan->columns = calloc(column_count + 1, sizeof *scan->columns);
    scan->out_of_memory = !scan->columns;
    if (!scan->columns) return;
    scan->column_count = column_count;
    for (size_t i = 0; i < column_count; i++) scan_push(scan, &scan->columns[i].offsets, 0);
}

void scan_close(Scan *scan) {
    for (size_t i = 0; i < scan->column_count; i++) {
        free(scan->columns[i].offsets.data);
        free(scan->columns[i].values.data);
    }
    free(scan->columns);
    free(scan->row_starts.data);
    free(scan->notes.data);
}

bool scan_grow(Scan *scan, Growing *buffer, size_t extra) {
    size_t capacity = 2 * (buffer->size + extra) + FIRST_CAPACITY;
    uint8_t *data = realloc(buffer->data, capacity);
    if (!data) {
        scan->out_of_memory = true;
        return false;
    }
    buffer->data = data;
    buffer->capacity = capacity;
    return true;
}

void scan_note(Scan *scan, const uint8_t *row, Note note, size_t detail) {
    scan_push(scan, &scan->notes, (size_t)(row - scan->text.start));
    scan_push(scan, &scan->notes, note);
    scan_push(scan, &scan->notes, detail);
}

size_t scan_validity(const ScanColumn *column, size_t rows, uint8_t *bitmap) {
    const int32_t *offsets = (const int32_t *)column->offsets.data;
    size_t empty = 0;
    for (size_t i = 0; i < rows; i++) empty += offsets[i] == offsets[i + 1];
    memset(bitmap, empty ? 0 : 0xFF, (rows + 7) / 8);
    for (size_t i = 0; empty && i < rows; i++) {
        bitmap[i / 8] |= (uint8_t)((offsets[i] != offsets[i + 1]) << i % 8);
    }
    return empty;
}

size_t count_line_feeds(Span text) {
    /* A count that fits one byte lets the compiler use whole vectors. */
    enum { STRIDE = 240 };
    size_t total = 0;
    const uint8_t *at = text.start;
    for (; text.end - at >= STRIDE; at += STRIDE) {
        uint8_t count = 0;
        for (int i = 0; i < STRIDE; i++) count += at[i] == '\n';
        total += count;
    }
    for (; at < text.end; at++) total += *at == '\n';
    return total;
}
