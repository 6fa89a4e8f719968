#include "json.h"

#include "json_tokens.h"

typedef struct {
    JsonQuery *query;
    const uint8_t *end;
    Note fault;
    const uint8_t *fault_at;
    bool met_new_field;
    uint64_t sizes[256]; /* by last byte: a bit for each size of path, modulo 64 */
    uint8_t path[JSON_MAX_PATH];
} Parser;

/* In place of a prefix's size: nothing inside this value is wanted. */
#define UNWANTED SIZE_MAX

static const uint8_t *fail(Parser *parser, const uint8_t *at, Note fault) {
    parser->fault = fault;
    parser->fault_at = at;
    return NULL;
}

static JsonPath *find_path(const Parser *parser, size_t size) {
    size_t low = 0, high = parser->query->path_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        JsonPath *path = &parser->query->paths[middle];
        size_t other = span_size(path->name);
        int order = memcmp(parser->path, path->name.start, size < other ? size : other);
        if (!order && size == other) return path;
        if (order ? order < 0 : size < other) {
            high = middle;
        } else {
            low = middle + 1;
        }
    }
    return NULL;
}

/* The path made of the current prefix and `name`, if the query has it. */
static inline JsonPath *enter(Parser *parser, size_t prefix, Span name, bool escaped) {
    size_t size = span_size(name);
    if (size >= JSON_MAX_PATH - prefix) return NULL;
    if (escaped) return find_path(parser, prefix + json_unescape(name, parser->path + prefix));
    if (size && !(parser->sizes[name.end[-1]] >> (prefix + size) % 64 & 1)) return NULL;
    memcpy(parser->path + prefix, name.start, size);
    return find_path(parser, prefix + size);
}

static const uint8_t *read_object(Parser *, const uint8_t *at, size_t prefix, int depth);
static const uint8_t *read_array(Parser *, const uint8_t *at, size_t prefix, int depth);

static inline const uint8_t *read_value(Parser *parser, const uint8_t *at, JsonPath *path,
                                        int depth) {
    const uint8_t *stop;
    if (at == parser->end) return fail(parser, at, NOTE_SYNTAX);
    if (*at == '{' || *at == '[') {
        if (depth == JSON_MAX_DEPTH) return fail(parser, at, NOTE_TOO_DEEP);
        size_t prefix = UNWANTED;
        if (path && path->has_more) {
            prefix = span_size(path->name) + 1;
            parser->path[prefix - 1] = '.';
        }
        stop = (*at == '{' ? read_object : read_array)(parser, at, prefix, depth + 1);
    } else {
        bool escaped = false;
        stop = *at == '"' ? json_string_end(at, parser->end, &escaped)
                          : json_scalar_end(at, parser->end);
        if (!stop) return fail(parser, at, NOTE_SYNTAX);
    }
    if (path && stop) path->value = (Span){at, stop};
    return stop;
}

static const uint8_t *read_object(Parser *parser, const uint8_t *at, size_t prefix, int depth) {
    const uint8_t *end = parser->end;
    at = json_skip_space(at + 1, end);
    if (at < end && *at == '}') return at + 1;
    for (;; at = json_skip_space(at + 1, end)) {
        bool escaped = false;
        const uint8_t *stop = at < end && *at == '"' ? json_string_end(at, end, &escaped) : NULL;
        if (!stop) return fail(parser, at, NOTE_SYNTAX);
        JsonPath *path = NULL;
        if (prefix != UNWANTED) {
            path = enter(parser, prefix, (Span){at + 1, stop - 1}, escaped);
            parser->met_new_field |= !path;
        }
        at = json_skip_space(stop, end);
        if (at == end || *at != ':') return fail(parser, at, NOTE_SYNTAX);
        if (!(at = read_value(parser, json_skip_space(at + 1, end), path, depth))) return NULL;
        at = json_skip_space(at, end);
        if (at < end && *at == '}') return at + 1;
        if (at == end || *at != ',') return fail(parser, at, NOTE_SYNTAX);
    }
}

static JsonPath *enter_number(Parser *parser, size_t prefix, size_t number) {
    uint8_t digits[20], *end = digits + sizeof digits, *start = end;
    do {
        *--start = (uint8_t)('0' + number % 10);
    } while (number /= 10);
    return enter(parser, prefix, (Span){start, end}, false);
}

static const uint8_t *read_array(Parser *parser, const uint8_t *at, size_t prefix, int depth) {
    const uint8_t *end = parser->end;
    at = json_skip_space(at + 1, end);
    if (at < end && *at == ']') return at + 1;
    /* A record that is an array is a row, and columns count from 1. Other arrays count from 0. */
    for (size_t index = depth == 1;; index++, at = json_skip_space(at + 1, end)) {
        JsonPath *path = prefix == UNWANTED ? NULL : enter_number(parser, prefix, index);
        if (!(at = read_value(parser, at, path, depth))) return NULL;
        at = json_skip_space(at, end);
        if (at < end && *at == ']') return at + 1;
        if (at == end || *at != ',') return fail(parser, at, NOTE_SYNTAX);
    }
}

static bool read_record(Parser *parser, Span record) {
    JsonQuery *query = parser->query;
    for (size_t i = 0; i < query->path_count; i++) query->paths[i].value.start = NULL;
    const uint8_t *at = record.start, *end = parser->end = record.end;
    parser->met_new_field = false;
    if (*at == '{') {
        at = read_object(parser, at, 0, 1);
    } else if (query->objects_only) {
        at = fail(parser, at, NOTE_NOT_OBJECT);
    } else if (*at == '[') {
        at = read_array(parser, at, 0, 1);
    } else {
        at = read_value(parser, at, enter_number(parser, 0, 1), 0);
    }
    if (!at) return false;
    at = json_skip_space(at, end);
    /* Lines cut from an array keep their commas. */
    if (at < end && *at == ',') at = json_skip_space(at + 1, end);
    return at == end || fail(parser, at, NOTE_SYNTAX);
}

static void add_value(JsonQuery *query, Scan *scan, size_t index) {
    ScanColumn *column = &scan->columns[index];
    JsonPath *path = &query->paths[query->wanted[index] / 2];
    Span value = path->value;
    bool as_written = query->wanted[index] % 2;
    path->seen |= value.start != NULL;
    if (!value.start || *value.start == 'n' || (*value.start == 'N' && !as_written)) {
        scan_end_value(scan, column, 0);
    } else if (*value.start == '"') {
        Span inside = {value.start + 1, value.end - 1};
        uint8_t *to = scan_reserve(scan, &column->values, span_size(inside));
        if (to) scan_end_value(scan, column, json_unescape(inside, to));
    } else {
        bool boolean = *value.start == 't' || *value.start == 'f';
        if (!as_written && !boolean && !json_trim_number(&value)) {
            scan_push(scan, &query->unfinished, index);
            scan_push(scan, &query->unfinished, scan->rows);
        }
        scan_value(scan, column, value);
    }
}

static void scan_record(Parser *parser, Scan *scan, Span record) {
    JsonQuery *query = parser->query;
    const uint8_t *start = skip_byte_order_mark(record.start, record.end);
    start = json_skip_space(start, record.end);
    if (start == record.end) return;
    if (*start == '#' || (record.end - start > 1 && start[0] == '/' && start[1] == '/')) {
        scan_note(scan, start, NOTE_COMMENT, 0);
    } else if (!read_record(parser, (Span){start, record.end})) {
        scan_note(scan, start, parser->fault, (size_t)(parser->fault_at - scan->text.start));
    } else {
        if (parser->met_new_field && query->note_new_field) {
            scan_note(scan, start, NOTE_NEW_FIELD, (size_t)(record.end - scan->text.start));
            query->note_new_field = false;
        }
        for (size_t i = 0; i < scan->column_count; i++) add_value(query, scan, i);
        scan_end_row(scan, start);
    }
}

static void open_parser(Parser *parser, JsonQuery *query) {
    *parser = (Parser){.query = query};
    for (size_t i = 0; i < query->path_count; i++) {
        Span name = query->paths[i].name;
        if (span_size(name)) parser->sizes[name.end[-1]] |= UINT64_C(1) << span_size(name) % 64;
    }
}

const uint8_t *json_scan_lines(JsonQuery *query, Scan *scan, const uint8_t *at) {
    Parser parser;
    open_parser(&parser, query);
    const uint8_t *end = scan->text.end;
    while (at < end && scan_has_room(scan)) {
        const uint8_t *stop = find_line_end(at, end);
        scan_record(&parser, scan, (Span){at, stop});
        at = stop < end ? stop + 1 : end;
    }
    return at;
}

size_t json_scan_frames(JsonQuery *query, Scan *scan, const int32_t *frames, size_t first,
                        size_t count) {
    Parser parser;
    open_parser(&parser, query);
    const uint8_t *text = scan->text.start;
    for (; first < count && scan_has_room(scan); first++) {
        scan_record(&parser, scan, (Span){text + frames[2 * first], text + frames[2 * first + 1]});
    }
    return first;
}
