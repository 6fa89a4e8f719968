#include "key_text.h"

#include <math.h>
#include <stdbool.h>
#include <string.h>

#define SECONDS_A_DAY 86400
#define NANOSECONDS 1000000000
#define MOST_DIGITS 100 /* a 256-bit decimal has 77 */

static const char HEX[] = "0123456789abcdef";

/* Writes `value` with at least `width` digits, and returns the new end. */
static inline char *put_digits(char *out, uint64_t value, int width) {
    int count = 1;
    for (uint64_t rest = value; rest >= 10; rest /= 10) count++;
    if (count < width) count = width;
    for (int i = count - 1; i >= 0; i--, value /= 10) out[i] = (char)('0' + value % 10);
    return out + count;
}

static inline char *put_two_digits(char *out, unsigned value) {
    out[0] = (char)('0' + value / 10);
    out[1] = (char)('0' + value % 10);
    return out + 2;
}

static inline char *put_signed(char *out, int64_t value, int width) {
    if (value < 0) *out++ = '-';
    return put_digits(out, value < 0 ? 0 - (uint64_t)value : (uint64_t)value, width);
}

/* Division that rounds down, leaving a remainder of zero or more. */
static inline int64_t floor_divide(int64_t value, int64_t by, int64_t *remainder) {
    int64_t rest = value % by;
    *remainder = rest < 0 ? rest + by : rest;
    return value / by - (rest < 0);
}

static char *put_fraction(char *out, int64_t ticks, int64_t per_second) {
    if (ticks == 0) return out;
    uint64_t nanoseconds = (uint64_t)(ticks * (NANOSECONDS / per_second));
    *out++ = '.';
    return nanoseconds % 1000 ? put_digits(out, nanoseconds, 9)
                              : put_digits(out, nanoseconds / 1000, 6);
}

size_t write_date(char *out, int64_t days) {
    /* Years are counted from 1 March 2000, so that every leap day ends its cycle. */
    static const int month_starts[] = {0, 31, 61, 92, 122, 153, 184, 214, 245, 275, 306, 337, 366};
    int64_t day;
    int64_t cycles = floor_divide(days, 146097, &day);
    cycles += floor_divide(day - 11017, 146097, &day);
    int64_t centuries = day / 36524 < 3 ? day / 36524 : 3;
    day -= centuries * 36524;
    int64_t leap_cycles = day / 1461;
    day %= 1461;
    int64_t years = day / 365 < 3 ? day / 365 : 3;
    day -= years * 365;
    int month = (int)day / 31;
    month += day >= month_starts[month + 1];
    int64_t year = 2000 + 400 * cycles + 100 * centuries + 4 * leap_cycles + years + (month >= 10);

    char *end = put_signed(out, year, 4);
    *end++ = '-';
    end = put_two_digits(end, (unsigned)((month + 2) % 12 + 1));
    *end++ = '-';
    return (size_t)(put_two_digits(end, (unsigned)(day - month_starts[month] + 1)) - out);
}

size_t write_time(char *out, int64_t ticks, int64_t per_second) {
    int64_t fraction, second;
    floor_divide(floor_divide(ticks, per_second, &fraction), SECONDS_A_DAY, &second);
    char *end = put_two_digits(out, (unsigned)second / 3600);
    *end++ = ':';
    end = put_two_digits(end, (unsigned)second / 60 % 60);
    *end++ = ':';
    end = put_two_digits(end, (unsigned)second % 60);
    return (size_t)(put_fraction(end, fraction, per_second) - out);
}

size_t write_timestamp(char *out, int64_t ticks, int64_t per_second) {
    int64_t within_day;
    size_t length = write_date(out, floor_divide(ticks, per_second * SECONDS_A_DAY, &within_day));
    out[length++] = ' ';
    return length + write_time(out + length, within_day, per_second);
}

size_t write_duration(char *out, int64_t ticks, int64_t per_second) {
    char *end = out;
    if (ticks < 0) *end++ = '-';
    uint64_t magnitude = ticks < 0 ? 0 - (uint64_t)ticks : (uint64_t)ticks;
    end = put_digits(end, magnitude / (uint64_t)per_second, 1);
    end = put_fraction(end, (int64_t)(magnitude % (uint64_t)per_second), per_second);
    *end++ = 's';
    return (size_t)(end - out);
}

/* No two decimals of up to 15 digits round to the same double. So a short decimal that rounds to
 * `value` is its shortest text. */
size_t write_short_double(char *out, double value) {
    double size = fabs(value);
    if (!(size >= 1e-4 && size < 1e9)) return 0;
    int64_t millionths = (int64_t)(size * 1e6 + 0.5);
    if ((double)millionths / 1e6 != size) return 0;
    *out = '-';
    char *end = put_digits(out + (value < 0), (uint64_t)millionths / 1000000, 1);
    unsigned fraction = (unsigned)(millionths % 1000000);
    *end++ = '.';
    end = put_two_digits(put_two_digits(end, fraction / 10000), fraction / 100 % 100);
    end = put_two_digits(end, fraction % 100);
    while (end[-1] == '0') end--;
    return (size_t)(end - out) - (end[-1] == '.');
}

/* RFC 5952: lower case, no leading zeros, and "::" for the first longest run of zero groups. */
size_t write_ipv6(char *out, const uint8_t address[16]) {
    unsigned groups[8];
    int gap = -1, gap_length = 1;
    for (int i = 0, run = 0; i < 8; i++) {
        groups[i] = (unsigned)address[2 * i] << 8 | address[2 * i + 1];
        run = groups[i] ? 0 : run + 1;
        if (run > gap_length) gap = i + 1 - run, gap_length = run;
    }
    char *end = out;
    for (int i = 0; i < 8; i++) {
        if (i == gap) {
            if (i == 0) *end++ = ':';
            *end++ = ':';
            i += gap_length - 1;
            continue;
        }
        for (int shift = 12; shift >= 0; shift -= 4) {
            *end = HEX[groups[i] >> shift & 15];
            end += shift == 0 || groups[i] >> shift;
        }
        if (i < 7) *end++ = ':';
    }
    return (size_t)(end - out);
}

size_t write_uuid(char *out, const uint8_t uuid[16]) {
    char *end = out;
    for (int i = 0; i < 16; i++) {
        if (i == 4 || i == 6 || i == 8 || i == 10) *end++ = '-';
        *end++ = HEX[uuid[i] >> 4];
        *end++ = HEX[uuid[i] & 15];
    }
    return (size_t)(end - out);
}

/* The value is 0.digits times 10^point. Neither end of `digits` is a zero. */
typedef struct {
    bool negative;
    char digits[MOST_DIGITS];
    int count, point;
} Numeral;

static bool parse_exponent(const uint8_t *text, size_t length, int *exponent) {
    size_t at = length > 0 && (text[0] == '-' || text[0] == '+');
    if (at == length || length > 5) return false;
    for (*exponent = 0; at < length; at++) {
        if ((unsigned)text[at] - '0' > 9) return false;
        *exponent = *exponent * 10 + text[at] - '0';
    }
    if (text[0] == '-') *exponent = -*exponent;
    return true;
}

static bool parse_numeral(const uint8_t *text, size_t length, Numeral *numeral) {
    if (length == 0 || length > MOST_DIGITS) return false;
    numeral->negative = text[0] == '-';
    numeral->count = numeral->point = 0;
    bool past_point = false;
    size_t at = numeral->negative;
    for (; at < length && (text[at] | 32) != 'e'; at++) {
        if (text[at] == '.' && !past_point) {
            past_point = true;
        } else if ((unsigned)text[at] - '0' > 9) {
            return false;
        } else if (text[at] == '0' && numeral->count == 0) {
            numeral->point -= past_point;
        } else {
            numeral->digits[numeral->count++] = (char)text[at];
            numeral->point += !past_point;
        }
    }
    int exponent = 0;
    if (at < length && !parse_exponent(text + at + 1, length - at - 1, &exponent)) return false;
    numeral->point += exponent;
    while (numeral->count && numeral->digits[numeral->count - 1] == '0') numeral->count--;
    return numeral->point < KEY_TEXT_SIZE - 2;
}

static char *put_bytes(char *out, const char *bytes, int count) {
    return (char *)memcpy(out, bytes, (size_t)count) + count;
}

static char *put_zeros(char *out, int count) {
    return (char *)memset(out, '0', (size_t)count) + count;
}

size_t write_numeral(char *out, const uint8_t *text, size_t length) {
    Numeral n;
    if (!parse_numeral(text, length, &n)) return 0;
    if (n.count == 0) return (size_t)(put_zeros(out, 1) - out);
    char *end = put_bytes(out, "-", n.negative);
    if (n.point >= n.count) {
        end = put_zeros(put_bytes(end, n.digits, n.count), n.point - n.count);
    } else if (n.point > 0) {
        end = put_bytes(put_bytes(end, n.digits, n.point), ".", 1);
        end = put_bytes(end, n.digits + n.point, n.count - n.point);
    } else if (n.point > -4) {
        end = put_bytes(put_zeros(put_bytes(end, "0.", 2), -n.point), n.digits, n.count);
    } else {
        end = put_bytes(put_bytes(end, n.digits, 1), ".", n.count > 1);
        end = put_bytes(put_bytes(end, n.digits + 1, n.count - 1), "e", 1);
        end = put_signed(end, n.point - 1, 2);
    }
    return (size_t)(end - out);
}
