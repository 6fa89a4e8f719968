/* The text of keys that columns hold in binary. Each function returns the length it wrote. */
#ifndef ENTROSKETCH_KEY_TEXT_H
#define ENTROSKETCH_KEY_TEXT_H

#include <stddef.h>
#include <stdint.h>

/* Room for the longest text below: the largest double, in full digits. */
#define KEY_TEXT_SIZE 320

size_t write_date(char *out, int64_t days);
/* `per_second` divides 10^9. */
size_t write_timestamp(char *out, int64_t ticks, int64_t per_second);
size_t write_time(char *out, int64_t ticks, int64_t per_second);
size_t write_duration(char *out, int64_t ticks, int64_t per_second);
size_t write_ipv6(char *out, const uint8_t address[16]);
size_t write_uuid(char *out, const uint8_t uuid[16]);
/* Returns 0 unless it is from 0.0001 to 10^9 in size, and has at most six decimals. */
size_t write_short_double(char *out, double value);
/* Respells a decimal numeral of any layout. Returns 0 if it is not one, or is too long. */
size_t write_numeral(char *out, const uint8_t *numeral, size_t length);

#endif
