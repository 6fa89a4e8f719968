/* Turns repeated reports of one flow into what is new in each, in bounded memory.
 *
 * Some exporters report a flow's totals so far. A Cisco ASA reports what is new in each update,
 * and then the totals at teardown. */
#ifndef ENTROSKETCH_RUNNING_TOTALS_H
#define ENTROSKETCH_RUNNING_TOTALS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { PACKETS, BYTES, REPLY_PACKETS, REPLY_BYTES, COUNTS, ALL_COUNTS = (1 << COUNTS) - 1 };
enum { WAYS = 8 };

typedef struct {
    uint64_t counts[COUNTS];
    int64_t duration; /* nanoseconds since the flow began */
    unsigned running; /* a bit for each count that is a total; the others are new */
    bool opens; /* a firewall's notice of a new connection, which stands for its first packet */
    bool ends;
    bool sums_updates; /* a teardown, whose totals include the updates before it */
    bool identified;   /* the key holds an ID or a start time, so no later flow can share it */
} Report;

typedef struct {
    uint64_t counts[COUNTS];
    int64_t duration;
    bool ended, reported;
    bool advanced; /* its first packet was counted when it opened, ahead of any report */
} Total;

typedef struct {
    uint64_t keys[WAYS];
    int64_t wanted_until[WAYS]; /* milliseconds; the earliest gives way when there is no room */
    Total totals[WAYS];
} TotalsBucket;

/* Zeroed at first; `size` is a power of two. */
typedef struct {
    TotalsBucket *buckets;
    size_t size;
    size_t forgotten; /* flows that had to give way although they seemed to go on */
} RunningTotals;

typedef enum { FLOW_IS_NEW, FLOW_GOES_ON, NOTHING_NEW } Novelty;

/* Cuts the report's counts and duration down to what no earlier report under `key` gave. */
Novelty take_news(RunningTotals *totals, uint64_t key, int64_t time, Report *report);

#endif
