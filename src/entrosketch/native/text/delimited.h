/* Rows of fields: CSV and its relatives, and plain lines. */
#ifndef ENTROSKETCH_TEXT_DELIMITED_H
#define ENTROSKETCH_TEXT_DELIMITED_H

#include "scan.h"

/* Lenient quoting reads a badly quoted field as it stands; strict quoting refuses the row. */
typedef enum { QUOTING_NONE, QUOTING_STRICT, QUOTING_LENIENT } Quoting;

/* Which lines that start with # are comments. LIKELY: "# text", or a wrong number of fields. */
typedef enum { COMMENTS_NONE, COMMENTS_LIKELY, COMMENTS_ALL } Comments;

typedef struct {
    uint8_t delimiter; /* a space means any run of blanks; a line feed, one field a line */
    Quoting quoting;
} Dialect;

typedef struct {
    Span text; /* without padding or enclosing quotes */
    bool quoted;
} Field;

typedef struct {
    const uint8_t *next;
    size_t fields;
    size_t filled; /* fields up to the last that is not empty */
    bool bad_quote;
} Row;

typedef struct {
    Dialect dialect;
    Comments comments;
    size_t min_fields, max_fields;
    Span header;           /* the header's own line, or empty */
    Span missing;          /* text that stands for no value, or empty */
    const int32_t *wanted; /* for each column of the scan, a field below min_fields */
} Table;

/* Reads the row at `at`, keeping its first `room` fields. */
Row delimited_row(Dialect dialect, const uint8_t *at, const uint8_t *end, Field *fields,
                  size_t room);

/* Writes a quoted field's value, which is no longer than its text, and returns its size. */
size_t delimited_unquote(Span text, uint8_t *to);

/* The size of the whole rows that `text` starts with. With `force`, a quote that is still open
 * counts as a mistake instead of waiting for more text. */
size_t delimited_whole_rows(Dialect dialect, Span text, bool force);

/* Scans rows from `at` until the text ends or the scan is full, and returns where it stopped. */
const uint8_t *delimited_scan(const Table *table, Scan *scan, const uint8_t *at);

#endif
