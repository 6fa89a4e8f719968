/* Web access logs in the common and combined formats. */
#ifndef ENTROSKETCH_TEXT_ACCESS_LOG_H
#define ENTROSKETCH_TEXT_ACCESS_LOG_H

#include "scan.h"

/* Mirrored in sources/text/access_log.py. */
typedef enum {
    ACCESS_CLIENT,
    ACCESS_TIME, /* eight bytes a row: seconds since 1970, UTC */
    ACCESS_METHOD,
    ACCESS_PATH,
    ACCESS_STATUS,
    ACCESS_BYTES,
    ACCESS_REFERRER,
    ACCESS_AGENT,
    ACCESS_BYTES_SENT, /* ACCESS_BYTES with "0" for "-" */
    ACCESS_FIELD_COUNT,
} AccessField;

/* Scans lines from `at` until the text ends or the scan is full, and returns where it stopped.
 * `wanted` has an AccessField for each column of the scan. */
const uint8_t *access_log_scan(const int32_t *wanted, Scan *scan, const uint8_t *at);

#endif
