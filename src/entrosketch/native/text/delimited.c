#include "delimited.h"

#include <stdlib.h>

#include "plain_row.h"
#include "search.h"

static inline bool is_padding(Dialect dialect, uint8_t byte) {
    return byte <= ' ' && is_blank(byte) && (byte != dialect.delimiter || byte == ' ');
}

static inline const uint8_t *skip_padding(Dialect dialect, const uint8_t *at, const uint8_t *end) {
    while (at < end && is_padding(dialect, *at)) at++;
    return at;
}

static inline Span trimmed(Dialect dialect, Span text) {
    while (text.end > text.start && is_padding(dialect, text.end[-1])) text.end--;
    return (Span){skip_padding(dialect, text.start, text.end), text.end};
}

/* The quote that closes the one at `open`, or `end`. */
static inline const uint8_t *closing_quote(const uint8_t *open, const uint8_t *end) {
    const uint8_t *at = open + 1;
    while ((at = find_in_line(at, end, '"', '"')) < end) {
        if (*at == '\n') {
            at++;
        } else if (at + 1 < end && at[1] == '"') {
            at += 2;
        } else {
            break;
        }
    }
    return at;
}

/* The delimiter or line end that must follow a closing quote, or NULL. */
static inline const uint8_t *after_quote(Dialect dialect, const uint8_t *close,
                                         const uint8_t *end) {
    if (close == end) return NULL;
    const uint8_t *at = close + 1;
    if (dialect.delimiter == ' ' && at < end && is_blank(*at)) return at;
    at = skip_padding(dialect, at, end);
    return at == end || *at == '\n' || *at == dialect.delimiter ? at : NULL;
}

/* Reads one field and returns the delimiter or line end after it; NULL for a bad quote. */
static inline const uint8_t *read_field(Dialect dialect, const uint8_t *at, const uint8_t *end,
                                        Field *field) {
    if (at < end && *at == '"' && dialect.quoting != QUOTING_NONE) {
        const uint8_t *close = closing_quote(at, end);
        const uint8_t *stop = after_quote(dialect, close, end);
        *field = (Field){{at + 1, close}, true};
        if (stop || dialect.quoting == QUOTING_STRICT) return stop;
    }
    uint8_t other = dialect.delimiter == ' ' ? '\t' : dialect.delimiter;
    const uint8_t *stop = find_in_line(at, end, dialect.delimiter, other);
    *field = (Field){trimmed(dialect, (Span){at, stop}), false};
    return stop;
}

Row delimited_row(Dialect dialect, const uint8_t *at, const uint8_t *end, Field *fields,
                  size_t room) {
    Row row = {0};
    for (at = skip_byte_order_mark(at, end);; at++) {
        at = skip_padding(dialect, at, end);
        if (dialect.delimiter == ' ' && row.fields && (at == end || *at == '\n')) break;
        Field field;
        const uint8_t *stop = read_field(dialect, at, end, &field);
        if (!stop) {
            /* Give up this line alone, so that a stray quote cannot swallow good rows. */
            row.bad_quote = true;
            at = find_line_end(at, end);
            break;
        }
        if (row.fields < room) fields[row.fields] = field;
        row.fields++;
        if (field.text.end > field.text.start) row.filled = row.fields;
        at = stop;
        if (at == end || *at == '\n') break;
    }
    row.next = at < end ? at + 1 : end;
    return row;
}

size_t delimited_unquote(Span text, uint8_t *to) {
    size_t size = 0;
    for (const uint8_t *at = text.start; at < text.end; at++) {
        bool pair = at + 1 < text.end && (*at == '"' || (*at == '\r' && at[1] == '\n'));
        at += pair;
        to[size++] = *at;
    }
    return size;
}

static bool opens_field(Dialect dialect, const uint8_t *row, const uint8_t *quote) {
    const uint8_t *first = skip_byte_order_mark(row, quote);
    for (const uint8_t *at = quote; at > first; at--) {
        if (at[-1] == dialect.delimiter || (dialect.delimiter == ' ' && at[-1] == '\t')) break;
        if (!is_padding(dialect, at[-1])) return false;
    }
    return true;
}

size_t delimited_whole_rows(Dialect dialect, Span text, bool force) {
    const uint8_t *row = text.start, *at = text.start, *end = text.end;
    while (end > at && end[-1] != '\n') end--;
    if (dialect.quoting == QUOTING_NONE || !memchr(at, '"', (size_t)(end - at))) {
        return (size_t)(end - at);
    }
    while ((at = find_in_line(at, end, '"', '"')) < end) {
        if (*at == '\n') {
            row = ++at;
        } else if (!opens_field(dialect, row, at)) {
            at++;
        } else {
            const uint8_t *close = closing_quote(at, end);
            if (close == end && !force) break;
            const uint8_t *stop = after_quote(dialect, close, end);
            at = stop ? stop : dialect.quoting == QUOTING_STRICT ? find_line_end(at, end) : at + 1;
        }
    }
    return (size_t)(row - text.start);
}

/* The header's names, for spotting it again where files were joined. */
typedef struct {
    Field *names;
    size_t count;
    uint64_t sizes[256]; /* by first byte: a bit for each size of name, modulo 64 */
} Header;

static inline uint8_t lower(uint8_t byte) { return byte >= 'A' && byte <= 'Z' ? byte + 32 : byte; }

static inline uint8_t initial(Span text) { return text.end > text.start ? lower(*text.start) : 0; }

static bool same_name(Span a, Span b) {
    if (span_size(a) != span_size(b)) return false;
    for (size_t i = 0; i < span_size(a); i++) {
        if (lower(a.start[i]) != lower(b.start[i])) return false;
    }
    return true;
}

static void read_header(const Table *table, Header *header) {
    if (!span_size(table->header)) return;
    Row row = delimited_row(table->dialect, table->header.start, table->header.end, header->names,
                            table->min_fields);
    if (row.fields < table->min_fields) return;
    header->count = table->min_fields;
    for (size_t i = 0; i < header->count; i++) {
        Span name = header->names[i].text;
        header->sizes[initial(name)] |= UINT64_C(1) << span_size(name) % 64;
    }
}

static inline bool may_be_name(const Header *header, Span text) {
    return header->sizes[initial(text)] >> span_size(text) % 64 & 1;
}

static Note compare_with_header(const Header *header, const Field *fields) {
    Note note = NOTE_HEADER;
    for (size_t i = 0; i < header->count; i++) {
        Span name = header->names[i].text;
        if (same_name(name, fields[i].text)) continue;
        /* Single letters are too likely to be values. */
        if (span_size(name) < 2) return NOTE_NONE;
        size_t other = 0;
        while (other < header->count && !same_name(name, fields[other].text)) other++;
        if (other == header->count) return NOTE_NONE;
        note = NOTE_REORDERED_HEADER;
    }
    return note;
}

static inline Note judge_row(const Table *table, const Header *header, const uint8_t *start,
                             Row row, const Field *fields) {
    bool fits = row.fields >= table->min_fields && row.filled <= table->max_fields;
    if (fits && !row.bad_quote && may_be_name(header, fields[0].text)) {
        Note note = compare_with_header(header, fields);
        if (note) return note;
    }
    start = skip_byte_order_mark(start, row.next);
    if (start < row.next && *start == '#' && table->comments != COMMENTS_NONE) {
        bool spaced = start + 1 < row.next && start[1] == ' ';
        if (table->comments == COMMENTS_ALL || spaced || !fits) return NOTE_COMMENT;
    }
    return row.bad_quote ? NOTE_QUOTE : fits ? NOTE_NONE : NOTE_FIELD_COUNT;
}

static inline void add_text(const Table *table, Scan *scan, ScanColumn *column, Span text) {
    size_t size = span_size(table->missing);
    if (size && size == span_size(text) && !memcmp(text.start, table->missing.start, size)) {
        text.end = text.start;
    }
    scan_value(scan, column, text);
}

/* Scans one row of any kind, and returns the start of the next. */
static const uint8_t *scan_row(const Table *table, const Header *header, Scan *scan,
                               const uint8_t *at, Field *fields) {
    Row row = delimited_row(table->dialect, at, scan->text.end, fields, table->min_fields);
    Note note = judge_row(table, header, at, row, fields);
    bool blank = note == NOTE_FIELD_COUNT && !row.filled;
    if (note && !blank) scan_note(scan, at, note, row.fields);
    /* In a single column, a line like the header may just as well be a value. */
    if (note && !(note == NOTE_HEADER && table->min_fields == 1)) return row.next;
    for (size_t i = 0; i < scan->column_count; i++) {
        ScanColumn *column = &scan->columns[i];
        Field field = fields[table->wanted[i]];
        if (!field.quoted) {
            add_text(table, scan, column, field.text);
            continue;
        }
        uint8_t *to = scan_reserve(scan, &column->values, span_size(field.text));
        if (to) scan_end_value(scan, column, delimited_unquote(field.text, to));
    }
    scan_end_row(scan, at);
    return row.next;
}

static inline Span plain_text(Dialect dialect, Field field) {
    return field.quoted ? field.text : trimmed(dialect, field.text);
}

/* Scans rows for as long as they are tidy, and returns the first that is not. */
static const uint8_t *scan_plain_rows(const Table *table, const Header *header, Scan *scan,
                                      const uint8_t *at, Field *fields) {
    const Dialect dialect = table->dialect;
    const size_t width = table->min_fields;
    Marks marks = {.end = scan->text.end, .delimiter = dialect.delimiter};
    if (dialect.delimiter == ' ' || !marks_seek(&marks, at)) return at;
    while (scan_has_room(scan)) {
        const uint8_t *next = plain_row(&marks, dialect.quoting, at, fields, width);
        /* It may be a comment, start with a byte-order mark, or be the header again. */
        if (!next || *at == '#' || *at == 0xEF) break;
        if (may_be_name(header, plain_text(dialect, fields[0]))) break;
        for (size_t i = 0; i < scan->column_count; i++) {
            add_text(table, scan, &scan->columns[i], plain_text(dialect, fields[table->wanted[i]]));
        }
        scan_end_row(scan, at);
        at = next;
    }
    return at;
}

const uint8_t *delimited_scan(const Table *table, Scan *scan, const uint8_t *at) {
    Field *fields = calloc(2 * table->min_fields, sizeof *fields);
    if (!fields) {
        scan->out_of_memory = true;
        return at;
    }
    Header header = {.names = fields + table->min_fields};
    read_header(table, &header);
    const uint8_t *end = scan->text.end;
    while ((at = scan_plain_rows(table, &header, scan, at, fields)) < end && scan_has_room(scan)) {
        at = scan_row(table, &header, scan, at, fields);
    }
    free(fields);
    return at;
}
