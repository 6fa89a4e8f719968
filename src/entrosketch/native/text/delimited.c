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

/* The delimiter or line end that must follow a closing quote, or NULL. */
static inline const uint8_t *after_quote(Dialect dialect, const uint8_t *close,
                                         const uint8_t *end) {
    if (close == end || *close == '\n') return NULL;
    const uint8_t *at = close + 1;
    if (dialect.delimiter == ' ' && at < end && is_blank(*at)) return at;
    at = skip_padding(dialect, at, end);
    return at == end || *at == '\n' || *at == dialect.delimiter ? at : NULL;
}

/* The quote that closes the one at `open`. Without one, `end`, or in a log the line's end. */
static inline const uint8_t *closing_quote(Dialect dialect, const uint8_t *open,
                                           const uint8_t *end) {
    const uint8_t *at = open + 1, escape = dialect.escapes ? '\\' : dialect.quote;
    bool log = dialect.quoting == QUOTING_LOG;
    while ((at = find_in_line(at, end, dialect.quote, escape)) < end) {
        bool more = at + 1 < end;
        if (*at == '\n') {
            if (log) break;
            at++;
        } else if (*at != dialect.quote) {
            at += more && at[1] != '\n' ? 2 : 1;
        } else if (more && at[1] == dialect.quote) {
            at += 2;
        } else if (log && !after_quote(dialect, at, end)) {
            at++;
        } else {
            break;
        }
    }
    return at;
}

/* Whether an odd number of backslashes comes just before `at`. */
static inline bool is_escaped(const uint8_t *start, const uint8_t *at) {
    const uint8_t *run = at;
    while (run > start && run[-1] == '\\') run--;
    return (at - run) % 2;
}

/* Reads one field and returns the delimiter or line end after it; NULL for a bad quote. */
static inline const uint8_t *read_field(Dialect dialect, const uint8_t *at, const uint8_t *end,
                                        Field *field, Row *row) {
    if (at < end && *at == dialect.quote && dialect.quoting != QUOTING_NONE) {
        const uint8_t *close = closing_quote(dialect, at, end);
        const uint8_t *stop = after_quote(dialect, close, end);
        *field = (Field){{at + 1, close}, true};
        row->unfinished |= close == end;
        if (stop || dialect.quoting == QUOTING_STRICT) return stop;
    }
    uint8_t other = dialect.delimiter == ' ' ? '\t' : dialect.delimiter;
    const uint8_t *stop = find_in_line(at, end, dialect.delimiter, other);
    bool escapes = dialect.escapes == ESCAPES_ALL;
    while (escapes && stop < end && is_escaped(at, stop)) {
        stop = find_in_line(stop + 1, end, dialect.delimiter, other);
    }
    *field = (Field){trimmed(dialect, (Span){at, stop}), false};
    /* An escaped blank is no padding. */
    if (escapes && field->text.end < stop && is_escaped(at, field->text.end)) field->text.end++;
    return stop;
}

Row delimited_row(Dialect dialect, const uint8_t *at, const uint8_t *end, Field *fields,
                  size_t room) {
    Row row = {0};
    for (at = skip_byte_order_mark(at, end);; at++) {
        at = skip_padding(dialect, at, end);
        if (dialect.delimiter == ' ' && row.fields && (at == end || *at == '\n')) break;
        Field field;
        const uint8_t *stop = read_field(dialect, at, end, &field, &row);
        if (!stop) {
            /* Give up this line alone, so that a stray quote cannot swallow good rows. */
            row.bad_quote = true;
            at = find_line_end(at, end);
            break;
        }
        if (row.fields < room) fields[row.fields] = field;
        row.fields++;
        row.any_quoted |= field.quoted;
        if (field.text.end > field.text.start) row.filled = row.fields;
        at = stop;
        if (at == end || *at == '\n') break;
    }
    row.unfinished |= at == end;
    row.next = at < end ? at + 1 : end;
    return row;
}

/* What a backslash and this byte stand for, or -1 if for themselves. */
static int unescaped(Dialect dialect, uint8_t byte) {
    static const char letters[] = "tnrbfv0Z", meanings[] = "\t\n\r\b\f\v\0\x1A";
    if (dialect.escapes != ESCAPES_ALL) return byte == dialect.quote || byte == '\\' ? byte : -1;
    const char *letter = memchr(letters, byte, sizeof letters - 1);
    if (letter) return meanings[letter - letters];
    return is_digit(byte) || ((byte | 0x20) >= 'a' && (byte | 0x20) <= 'z') ? -1 : byte;
}

static inline bool is_verbatim(Dialect dialect, Field field) {
    return !field.quoted && dialect.escapes != ESCAPES_ALL;
}

size_t delimited_value(Dialect dialect, Field field, uint8_t *to) {
    size_t size = 0;
    bool escapes = dialect.escapes && !is_verbatim(dialect, field);
    for (const uint8_t *at = field.text.start; at < field.text.end; at++) {
        int byte = *at, meaning;
        if (at + 1 == field.text.end) {
            /* An escape or a doubled quote takes two bytes, so the last byte is plain. */
        } else if (escapes && byte == '\\' && (meaning = unescaped(dialect, at[1])) >= 0) {
            byte = meaning;
            at++;
        } else if (field.quoted && at[1] == (byte == '\r' ? '\n' : byte) &&
                   (byte == '\r' || byte == dialect.quote)) {
            byte = *++at;
        }
        to[size++] = (uint8_t)byte;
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
    if (dialect.escapes == ESCAPES_ALL) {
        /* Any line end or delimiter may be escaped, so only reading the rows tells. */
        while (row < end) {
            Row read = delimited_row(dialect, row, end, NULL, 0);
            if (read.unfinished && !force) break;
            row = read.next;
        }
        return (size_t)(row - text.start);
    }
    if (dialect.quoting == QUOTING_NONE || dialect.quoting == QUOTING_LOG ||
        !memchr(at, dialect.quote, (size_t)(end - at))) {
        return (size_t)(end - at);
    }
    while ((at = find_in_line(at, end, dialect.quote, dialect.quote)) < end) {
        if (*at == '\n') {
            row = ++at;
        } else if (!opens_field(dialect, row, at)) {
            at++;
        } else {
            const uint8_t *close = closing_quote(dialect, at, end);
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

static inline bool row_fits(const Table *table, Row row) {
    return row.fields >= table->min_fields && row.filled <= table->max_fields;
}

static inline Note judge_row(const Table *table, const Header *header, const uint8_t *start,
                             Row row, const Field *fields) {
    bool fits = row_fits(table, row);
    if (fits && !row.bad_quote && may_be_name(header, fields[0].text)) {
        Note note = compare_with_header(header, fields);
        if (note) return note;
    }
    start = skip_byte_order_mark(start, row.next);
    if (start < row.next && *start == table->comment_mark && table->comments != COMMENTS_NONE) {
        bool spaced = start + 1 < row.next && start[1] == ' ';
        if (spaced || !fits) return NOTE_COMMENT;
    }
    return row.bad_quote ? NOTE_QUOTE : fits ? NOTE_NONE : NOTE_FIELD_COUNT;
}

/* Reads a line as a row by itself, with any quote that it leaves open as part of a value. */
static Row line_alone(Dialect dialect, const uint8_t *at, const uint8_t *end, Field *fields,
                      size_t room) {
    const uint8_t *stop = find_line_end(at, end);
    dialect.quoting = QUOTING_LENIENT;
    return delimited_row(dialect, at, stop + (stop < end), fields, room);
}

/* How many lines a row has, if it is really that many rows between two stray quotes; else 0.
 *
 * A true line break in a value leaves too few fields on the row's first line or on its last. */
static size_t swallowed_lines(const Table *table, const uint8_t *start, Row whole) {
    if (find_line_end(start, whole.next) >= whole.next - 1) return 0;
    size_t lines = 0, fitting = 0;
    bool fits = false;
    for (const uint8_t *at = start; at < whole.next;) {
        Field first;
        Row row = line_alone(table->dialect, at, whole.next, &first, 1);
        /* A line of indented text looks like two fields. */
        bool indented = at > start && row.fields == 2 && !span_size(first.text);
        fits = row_fits(table, row) && !indented;
        if (at == start && !fits) return 0;
        lines += row.filled > 0;
        fitting += row.filled > 0 && fits;
        at = row.next;
    }
    bool enough = lines >= table->stray_lines || !row_fits(table, whole);
    return fits && enough && 4 * fitting > 3 * lines ? lines : 0;
}

static inline bool is_missing(const Table *table, Span text) {
    size_t size = span_size(table->missing);
    return size && size == span_size(text) && !memcmp(text.start, table->missing.start, size);
}

static inline void add_text(const Table *table, Scan *scan, ScanColumn *column, Span text) {
    if (is_missing(table, text)) text.end = text.start;
    scan_value(scan, column, text);
}

/* What a scan keeps from row to row. */
typedef struct {
    Header header;
    Field *fields;
    size_t room;
    const uint8_t *stray_end; /* the lines before this are each a row, whatever their quotes */
} Reader;

static Row next_row(const Table *table, Reader *reader, Scan *scan, const uint8_t *at) {
    if (at >= reader->stray_end) {
        Row row = delimited_row(table->dialect, at, scan->text.end, reader->fields, reader->room);
        size_t lines = row.any_quoted && table->stray_lines ? swallowed_lines(table, at, row) : 0;
        if (lines) scan_note(scan, at, NOTE_STRAY_QUOTE, lines);
        /* In a table of one column every line fits, so fitting is no sign of a stray quote. */
        if (!lines || table->min_fields == 1) return row;
        reader->stray_end = row.next;
    }
    return line_alone(table->dialect, at, scan->text.end, reader->fields, reader->room);
}

/* Scans one row of any kind, and returns the start of the next. */
static const uint8_t *scan_row(const Table *table, Reader *reader, Scan *scan, const uint8_t *at) {
    const Field *fields = reader->fields;
    const uint8_t *end = scan->text.end, *first = skip_byte_order_mark(at, end);
    if (table->comments == COMMENTS_ALL && first < end && *first == table->comment_mark) {
        scan_note(scan, at, NOTE_COMMENT, 0);
        at = find_line_end(at, end);
        return at + (at < end);
    }
    Row row = next_row(table, reader, scan, at);
    Note note = judge_row(table, &reader->header, at, row, fields);
    bool blank = note == NOTE_FIELD_COUNT && !row.filled;
    bool is_short = note == NOTE_FIELD_COUNT && row.filled && row.fields < table->min_fields;
    if (is_short && table->short_rows) note = NOTE_NONE;
    if (note && !blank) scan_note(scan, at, note, row.fields);
    /* In a single column, a line like the header may just as well be a value. */
    if (note && !(note == NOTE_HEADER && table->min_fields == 1)) return row.next;
    for (size_t i = 0; i < scan->column_count; i++) {
        ScanColumn *column = &scan->columns[i];
        size_t index = (size_t)table->wanted[i];
        Field field = index < row.fields ? fields[index] : (Field){{end, end}, false};
        if (is_verbatim(table->dialect, field) || is_missing(table, field.text)) {
            add_text(table, scan, column, field.text);
            continue;
        }
        uint8_t *to = scan_reserve(scan, &column->values, span_size(field.text));
        if (to) scan_end_value(scan, column, delimited_value(table->dialect, field, to));
    }
    scan_end_row(scan, at);
    return row.next;
}

static inline Span plain_text(Dialect dialect, Field field) {
    Span text = field.text;
    bool unpadded = text.end > text.start && *text.start > ' ' && text.end[-1] > ' ';
    return unpadded || field.quoted ? text : trimmed(dialect, text);
}

/* Scans rows for as long as they are tidy, and returns the first that is not. It is kept apart
 * from its caller, and works on copies, so that what it needs stays in registers. */
static __attribute__((noinline)) const uint8_t *scan_plain_rows(const Table *shared,
                                                                const Header *header, Scan *scan,
                                                                const uint8_t *at,
                                                                Field *restrict fields) {
    const Table table = *shared;
    const Dialect dialect = table.dialect;
    ScanColumn *const columns = scan->columns;
    const size_t column_count = scan->column_count;
    Marks marks = {.end = scan->text.end, .delimiter = dialect.delimiter};
    marks.quote = dialect.quoting == QUOTING_NONE ? '\n' : dialect.quote;
    if (!marks_seek(&marks, at)) return at;
    while (scan_has_room(scan)) {
        const uint8_t *next = plain_row(&marks, at, fields, table.min_fields);
        /* It may be a comment, start with a byte-order mark, or be the header again. */
        if (!next || *at == table.comment_mark || *at == 0xEF) break;
        bool bare = *at > ' ' && *at != dialect.quote && *at != dialect.delimiter;
        bool suspect = !bare || header->sizes[lower(*at)];
        if (suspect && may_be_name(header, plain_text(dialect, fields[0]))) break;
        for (size_t i = 0; i < column_count; i++) {
            add_text(&table, scan, &columns[i], plain_text(dialect, fields[table.wanted[i]]));
        }
        scan_end_row(scan, at);
        at = next;
    }
    return at;
}

const uint8_t *delimited_scan(const Table *table, Scan *scan, const uint8_t *at) {
    size_t room = table->min_fields;
    for (size_t i = 0; i < scan->column_count; i++) {
        if ((size_t)table->wanted[i] >= room) room = (size_t)table->wanted[i] + 1;
    }
    Field *fields = calloc(room + table->min_fields, sizeof *fields);
    if (!fields) {
        scan->out_of_memory = true;
        return at;
    }
    Reader reader = {{.names = fields + room}, fields, room, at};
    read_header(table, &reader.header);
    const Dialect dialect = table->dialect;
    bool may_be_tidy = dialect.delimiter != ' ' && !dialect.escapes && room == table->min_fields;
    const uint8_t *end = scan->text.end;
    while (at < end && scan_has_room(scan)) {
        if (may_be_tidy) at = scan_plain_rows(table, &reader.header, scan, at, fields);
        if (at < end && scan_has_room(scan)) at = scan_row(table, &reader, scan, at);
    }
    free(fields);
    return at;
}
