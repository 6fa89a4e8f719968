#include "access_log.h"

#include "search.h"

typedef struct {
    Span fields[ACCESS_FIELD_COUNT];
    int64_t time;
    uint8_t date[11]; /* kept with its `days` for the next line, which is mostly of that day */
    int64_t days;
} Entry;

static const char TIME_SHAPE[] = "[00/***/0000:00:00:00 *0000] \"";
enum { TIME_SIZE = sizeof TIME_SHAPE - 1 };

static int two_digits(const uint8_t *at) { return (at[0] - '0') * 10 + at[1] - '0'; }

/* From 0, or 12 for no month. */
static int month_named(const uint8_t *at) {
    static const char names[] = "JanFebMarAprMayJunJulAugSepOctNovDec";
    int month = 0;
    while (month < 12 && memcmp(at, names + 3 * month, 3)) month++;
    return month;
}

static bool read_date(const uint8_t *at, int64_t *days) {
    static const int before[] = {0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365};
    enum { DAYS_TO_1970 = 719162 };
    int day = two_digits(at), month = month_named(at + 3);
    int year = two_digits(at + 7) * 100 + two_digits(at + 9), past = year - 1;
    bool leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    if (month == 12 || year == 0 || day == 0) return false;
    if (day > before[month + 1] - before[month] + (leap && month == 1)) return false;
    *days = 365 * past + past / 4 - past / 100 + past / 400 - DAYS_TO_1970;
    *days += before[month] + (leap && month > 1) + day - 1;
    return true;
}

/* Whether eight bytes have digits, and only digits, where `shape` has zeros, and its other
 * characters too. A star stands for anything. */
static inline bool has_shape(const uint8_t *at, const char *shape) {
    uint64_t fixed = 0, digits = 0;
    for (int i = 0; i < 8; i++) {
        fixed |= (uint64_t)(shape[i] == '*' ? 0 : shape[i] == '0' ? 0xF0 : 0xFF) << 8 * i;
        digits |= (uint64_t)(shape[i] == '0') << 8 * i;
    }
    uint64_t difference = load_word(at) ^ load_word((const uint8_t *)shape);
    uint64_t over_nine = ((difference & digits * 0x0F) + digits * 6) & digits * 0x10;
    return !((difference & fixed) | over_nine);
}

static bool read_time(const uint8_t *at, Entry *entry) {
    bool shaped = has_shape(at, TIME_SHAPE) & has_shape(at + 8, TIME_SHAPE + 8) &
                  has_shape(at + 16, TIME_SHAPE + 16) &
                  has_shape(at + TIME_SIZE - 8, TIME_SHAPE + TIME_SIZE - 8);
    if (!shaped || (at[22] != '+' && at[22] != '-')) return false;
    if (memcmp(entry->date, at + 1, sizeof entry->date)) {
        if (!read_date(at + 1, &entry->days)) return false;
        memcpy(entry->date, at + 1, sizeof entry->date);
    }
    int hour = two_digits(at + 13), minute = two_digits(at + 16), second = two_digits(at + 19);
    int zone = (two_digits(at + 23) * 60 + two_digits(at + 25)) * (at[22] == '-' ? -60 : 60);
    entry->time = entry->days * 86400 + hour * 3600 + minute * 60 + second - zone;
    return hour < 24 && minute < 60 && second <= 60;
}

static Span word_at(const uint8_t *at, const uint8_t *end) {
    return (Span){at, find_in_line(at, end, ' ', ' ')};
}

/* Up to the closing quote; a line that was cut short keeps what it has. */
static inline Span quoted_from(const uint8_t *start, const uint8_t *end) {
    const uint8_t *at = start;
    while ((at = find_in_line(at, end, '"', '\\')) < end && *at != '"') {
        at += end - at > 1 ? 2 : 1;
    }
    return (Span){start, at};
}

static bool is_count(Span text) {
    if (span_size(text) == 1 && *text.start == '-') return true;
    const uint8_t *at = text.start;
    while (at < text.end && is_digit(*at)) at++;
    return at == text.end && at > text.start;
}

/* `who` is "client identity user ". Apache's vhost_combined puts "host:port " before that, and
 * a proxy may list more addresses after the client's. */
static bool read_client(Span who, Span *client) {
    int spaces = 0;
    for (const uint8_t *at = who.start; at < who.end; at++) spaces += *at == ' ';
    if (spaces < 3 || who.end[-1] != ' ') return false;
    *client = word_at(who.start, who.end);
    if (client->end > client->start && client->end[-1] == ',') {
        client->end--;
    } else if (spaces > 3 && client->end[1] != '-' && memchr(who.start, ':', span_size(*client))) {
        *client = word_at(client->end + 1, who.end);
    }
    return client->end > client->start;
}

/* Servers also log requests that are no HTTP at all. Those have no method and no path. */
static void read_request(Span request, Entry *entry) {
    Span method = word_at(request.start, request.end);
    if (method.end == request.end) return;
    Span path = {method.end + 1, request.end};
    const uint8_t *last = path.end;
    while (last > path.start && last[-1] != ' ') last--;
    if (last > path.start && path.end - last >= 5 && !memcmp(last, "HTTP/", 5)) path.end = last - 1;
    entry->fields[ACCESS_METHOD] = method;
    entry->fields[ACCESS_PATH] = path;
}

static bool read_entry(Span line, bool with_agent, Entry *entry) {
    const uint8_t *end = line.end, *at = find_in_line(line.start, end, '[', '[');
    Span *fields = entry->fields;
    for (int i = 0; i < ACCESS_FIELD_COUNT; i++) fields[i] = (Span){end, end};
    if (end - at < TIME_SIZE || !read_time(at, entry)) return false;
    if (!read_client((Span){line.start, at}, &fields[ACCESS_CLIENT])) return false;

    Span request = quoted_from(at + TIME_SIZE, end);
    if (end - request.end < 2 || request.end[1] != ' ') return false;
    read_request(request, entry);
    Span status = fields[ACCESS_STATUS] = word_at(request.end + 2, end);
    if (status.end == end || !is_count(status)) return false;
    Span bytes = fields[ACCESS_BYTES] = fields[ACCESS_BYTES_SENT] = word_at(status.end + 1, end);
    if (!is_count(bytes)) return false;

    at = bytes.end;
    for (int i = ACCESS_REFERRER; with_agent && i <= ACCESS_AGENT; i++) {
        if (end - at < 2 || at[0] != ' ' || at[1] != '"') break;
        fields[i] = quoted_from(at + 2, end);
        at = fields[i].end + (fields[i].end < end);
    }
    return true;
}

static void add_entry(const int32_t *wanted, Scan *scan, const Entry *entry) {
    for (size_t i = 0; i < scan->column_count; i++) {
        Span value = entry->fields[wanted[i]];
        if (wanted[i] == ACCESS_TIME) {
            scan_copy(scan, &scan->columns[i], &entry->time, sizeof entry->time);
        } else if (wanted[i] == ACCESS_BYTES_SENT && *value.start == '-') {
            scan_copy(scan, &scan->columns[i], "0", 1);
        } else {
            scan_value(scan, &scan->columns[i], value);
        }
    }
}

const uint8_t *access_log_scan(const int32_t *wanted, Scan *scan, const uint8_t *at) {
    bool with_agent = false;
    for (size_t i = 0; i < scan->column_count; i++) {
        with_agent |= wanted[i] == ACCESS_REFERRER || wanted[i] == ACCESS_AGENT;
    }
    const uint8_t *end = scan->text.end;
    Entry entry = {0};
    while (at < end && scan_has_room(scan)) {
        const uint8_t *stop = find_line_end(at, end);
        Span line = {skip_byte_order_mark(at, stop), stop};
        while (line.start < line.end && is_blank(line.end[-1])) line.end--;
        while (line.start < line.end && is_blank(*line.start)) line.start++;
        if (line.start == line.end) {
            /* A blank line holds nothing to count or to report. */
        } else if (*line.start == '#') {
            scan_note(scan, at, NOTE_COMMENT, 0);
        } else if (read_entry(line, with_agent, &entry)) {
            add_entry(wanted, scan, &entry);
            scan_end_row(scan, at);
        } else {
            scan_note(scan, at, NOTE_SYNTAX, 0);
        }
        at = stop < end ? stop + 1 : end;
    }
    return at;
}
