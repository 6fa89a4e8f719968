/* JSON records: checked in full, with the values at chosen dotted paths picked out. */
#ifndef ENTROSKETCH_TEXT_JSON_H
#define ENTROSKETCH_TEXT_JSON_H

#include "scan.h"

enum { JSON_MAX_DEPTH = 128, JSON_MAX_PATH = 4096 };

typedef struct {
    Span name;
    bool has_more; /* some other path continues it */
    bool seen;     /* set by the scan */
    Span value;    /* in the current record */
} JsonPath;

typedef struct {
    JsonPath *paths; /* all different, in memcmp order, with every dotted prefix among them */
    size_t path_count;
    /* For each column of the scan: 2 × its path's index, plus 1 to keep numbers as they are
     * written. */
    const int32_t *wanted;
    bool objects_only;
    bool note_new_field;
    /* Set by the scan: int32 pairs of column and row, for values left as JSON text because their
     * usual text is not a simple cut of it. The caller frees it. */
    Growing unfinished;
} JsonQuery;

/* Scans one record a line from `at`, and returns where it stopped. */
const uint8_t *json_scan_lines(JsonQuery *query, Scan *scan, const uint8_t *at);

/* Scans the records that json_frame() found, from number `first`; returns the next number. */
size_t json_scan_frames(JsonQuery *query, Scan *scan, const int32_t *frames, size_t first,
                        size_t count);

/* Finds whole records by their brackets alone: values at the top level, or the items of arrays
 * there. Pushes the start and end of each, and returns the size of the text used. */
size_t json_frame(Scan *scan, Growing *frames, bool *in_array, bool at_end);

/* Mirrored by `Reached` in sources/text/json_items.py. */
typedef enum { REACHED_PAUSE, REACHED_CLOSE, REACHED_DAMAGE } Reached;

/* Finds up to `most` whole items of one array, from `*at`, which lies between two of them. With
 * `names`, it finds an object's members. Moves `*at` past those, and past the closing bracket. */
Reached json_frame_items(Scan *scan, Growing *frames, Growing *names, const uint8_t **at,
                         size_t most);

#endif
