/* Sorting events into panes of time, and deciding which are late. */
#ifndef ENTROSKETCH_PANES_H
#define ENTROSKETCH_PANES_H

#include <stddef.h>
#include <stdint.h>

/* The clock is the earliest time among this many consecutive events, so a few stray timestamps
 * cannot move it. */
#define CLOCK_EVENTS 8
#define PANE_LATE INT64_MIN

typedef struct {
    int64_t first_open; /* panes before this one have closed */
    int64_t seen;
    int64_t recent[CLOCK_EVENTS];
} PaneClock;

/* Splits `times` into runs that share a pane, or are late, and returns how many runs.
 * `starts` and `panes` must each hold `count`. Needs step > 1 and lateness >= 0. */
size_t panes_assign(const int64_t *times, size_t count, int64_t step, int64_t lateness,
                    PaneClock *clock, int64_t *starts, int64_t *panes);

#endif
