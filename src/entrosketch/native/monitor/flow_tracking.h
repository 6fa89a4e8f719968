/* Flow tracking in fixed memory, and the drawing of a window's sample.
 *
 * The table holds a few bits for each side of a flow: whether it has sent a SYN, a SYN-ACK or a
 * RST, and up to three other packets. The bits do not depend on the order of the packets, so a
 * row of the sample can be revised once the answer has had time to arrive.
 *
 * A bucket has two slots. A new flow takes the second, and moves to the first when it shows signs
 * of life. Spoofed packets therefore push out only each other. */
#ifndef ENTROSKETCH_FLOW_TRACKING_H
#define ENTROSKETCH_FLOW_TRACKING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "../traffic/headers.h"

typedef struct {
    uint32_t *slots; /* two for each bucket; 0 is free */
    uint64_t mask;   /* the number of buckets, a power of two, less 1 */
} FlowTable;

/* monitor/sampling/rows.py has the same layout, and says what each field means. */
typedef struct {
    uint64_t source, target;
    uint8_t source_address[16], target_address[16];
    Header header;
    float rank, priority, scale, packets, bytes, weight, seconds;
    uint32_t place;
    uint8_t sent, heard, ongoing;
    uint8_t judged[13]; /* filled in by the detector */
} SampleRow;

typedef struct {
    const uint64_t *source, *target;
    const Header *headers;
    /* Each of the rest may be NULL. */
    const uint8_t *source_addresses, *target_addresses;
    const int64_t *packets, *bytes, *reply_packets, *reply_bytes, *milliseconds;
    const double *weights;
    uint64_t first_serial; /* events count up from here; it stands in for a random draw */
    size_t count;
} SampleInput;

/* Notes events in the table, and appends to rows[*held .. capacity) those that rank below
 * bounds[ongoing]. Returns how many it read before the rows were full, and adds their marks, and
 * perhaps a few more events', to *marks. */
size_t flows_track(FlowTable table, const SampleInput *input, const float bounds[2],
                   SampleRow *rows, size_t *held, size_t capacity, unsigned *marks);

/* Adds to the rows what the table has learnt of their flows since they were drawn. */
void flows_revise(FlowTable table, SampleRow *rows, size_t count);

/* Forgets the flows that have been silent since the last call. */
void flows_forget(FlowTable table);

#endif
