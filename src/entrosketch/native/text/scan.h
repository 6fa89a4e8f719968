/* What the text scanners produce: columns in Arrow's string layout, and notes on odd rows. */
#ifndef ENTROSKETCH_TEXT_SCAN_H
#define ENTROSKETCH_TEXT_SCAN_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Positions are 32 bits, and a value may come out a little longer than it went in. */
#define SCAN_MAX_TEXT ((size_t)1 << 28)

typedef struct {
    const uint8_t *start, *end;
} Span;

typedef struct {
    uint8_t *data;
    size_t size, capacity;
} Growing;

typedef struct {
    Growing offsets; /* int32; an empty value is a missing one */
    Growing values;
} ScanColumn;

/* Mirrored by `ScanNote` in sources/text/scanning.py. */
typedef enum {
    NOTE_NONE,
    NOTE_COMMENT,
    NOTE_HEADER,
    NOTE_REORDERED_HEADER,
    NOTE_FIELD_COUNT, /* detail: the fields found */
    NOTE_QUOTE,
    NOTE_SYNTAX, /* detail: where reading stopped */
    NOTE_TOO_DEEP,
    NOTE_NOT_OBJECT,
    NOTE_NEW_FIELD,
    NOTE_STRAY_QUOTE, /* detail: the lines between it and the next */
} Note;

typedef struct {
    Span text;
    ScanColumn *columns;
    size_t column_count;
    size_t rows, max_rows;
    Growing row_starts; /* int32 */
    Growing notes;      /* int32 triples: row start, Note, detail */
    bool out_of_memory;
} Scan;

void scan_open(Scan *scan, Span text, size_t column_count);
void scan_close(Scan *scan);
bool scan_grow(Scan *scan, Growing *buffer, size_t extra);
void scan_note(Scan *scan, const uint8_t *row, Note note, size_t detail);

/* Sets a bit for each value that is not empty, and returns how many are empty. */
size_t scan_validity(const ScanColumn *column, size_t rows, uint8_t *bitmap);

size_t count_line_feeds(Span text);
bool is_ascii(Span text);

static inline size_t span_size(Span span) { return (size_t)(span.end - span.start); }

/* A scan stops early when full, so that many columns of short rows stay small. */
static inline bool scan_has_room(const Scan *scan) {
    return scan->rows < scan->max_rows && !scan->out_of_memory;
}

/* Where `extra` more bytes may be written, or NULL. */
static inline uint8_t *scan_reserve(Scan *scan, Growing *buffer, size_t extra) {
    if (buffer->capacity - buffer->size <= extra && !scan_grow(scan, buffer, extra)) return NULL;
    return buffer->data + buffer->size;
}

static inline void scan_push(Scan *scan, Growing *buffer, size_t number) {
    int32_t narrow = (int32_t)number;
    uint8_t *to = scan_reserve(scan, buffer, sizeof narrow);
    if (!to) return;
    memcpy(to, &narrow, sizeof narrow);
    buffer->size += sizeof narrow;
}

/* Ends a value of `size` bytes, written at scan_reserve(). */
static inline void scan_end_value(Scan *scan, ScanColumn *column, size_t size) {
    column->values.size += size;
    scan_push(scan, &column->offsets, column->values.size);
}

static inline void scan_copy(Scan *scan, ScanColumn *column, const void *value, size_t size) {
    uint8_t *to = scan_reserve(scan, &column->values, size);
    if (!to) return;
    memcpy(to, value, size);
    scan_end_value(scan, column, size);
}

/* Adds a value that lies in the scanned text. A copy of fixed size needs no call. */
static inline void scan_value(Scan *scan, ScanColumn *column, Span value) {
    enum { SHORT = 32 };
    size_t size = span_size(value);
    uint8_t *to = scan_reserve(scan, &column->values, size + SHORT);
    if (!to) return;
    if (size <= SHORT && scan->text.end - value.start >= SHORT) {
        memcpy(to, value.start, SHORT);
    } else {
        memcpy(to, value.start, size);
    }
    scan_end_value(scan, column, size);
}

static inline void scan_end_row(Scan *scan, const uint8_t *row) {
    scan_push(scan, &scan->row_starts, (size_t)(row - scan->text.start));
    scan->rows++;
}

#endif
