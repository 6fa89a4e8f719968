#include "panes.h"

/* Pane edges near the ends of the time range do not fit 64 bits. */
__extension__ typedef __int128 Wide;

static int64_t pane_of(Wide time, int64_t step) {
    return (int64_t)(time / step - (time % step < 0));
}

static int64_t earliest(const int64_t *times) {
    int64_t least = times[0];
    for (int i = 1; i < CLOCK_EVENTS; i++) least = times[i] < least ? times[i] : least;
    return least;
}

/* How many of the first times lie in [start, end). */
static size_t leading_within(const int64_t *times, size_t count, int64_t start, int64_t end) {
    const uint64_t width = (uint64_t)end - (uint64_t)start;
    size_t i = 0;
    while (i < count && (uint64_t)times[i] - (uint64_t)start < width) i++;
    return i;
}

size_t panes_assign(const int64_t *times, size_t count, int64_t step, int64_t lateness,
                    PaneClock *clock, int64_t *starts, int64_t *panes) {
    PaneClock now = *clock;
    uint64_t seen = (uint64_t)now.seen;
    Wide deadline = ((Wide)now.first_open + 1) * step + lateness;
    Wide pane_start = 0, pane_end = 0;
    int64_t pane = 0;
    size_t runs = 0;
    for (size_t i = 0; i < count; i++) {
        int64_t time = times[i];
        if (time < pane_start || time >= pane_end) {
            pane = pane_of(time, step);
            pane_start = (Wide)pane * step;
            pane_end = pane_start + step;
        }
        int64_t place = pane < now.first_open ? PANE_LATE : pane;
        if (runs == 0 || panes[runs - 1] != place) {
            starts[runs] = (int64_t)i;
            panes[runs++] = place;
        }
        now.recent[seen++ % CLOCK_EVENTS] = time;
        if (time >= deadline && seen >= CLOCK_EVENTS && earliest(now.recent) >= deadline) {
            now.first_open = pane_of((Wide)earliest(now.recent) - lateness, step);
            deadline = ((Wide)now.first_open + 1) * step + lateness;
        } else if (time < deadline) {
            /* The next events that are in this pane and before the deadline cannot close a pane. So
             * they are skipped, except that the clock keeps the last few of their times. */
            Wide end = pane_end < deadline ? pane_end : deadline;
            if (pane_start < INT64_MIN || end > INT64_MAX) continue;
            size_t alike =
                leading_within(times + i + 1, count - i - 1, (int64_t)pane_start, (int64_t)end);
            size_t passed = alike > CLOCK_EVENTS ? alike - CLOCK_EVENTS : 0;
            for (seen += passed, i += passed; passed < alike; passed++) {
                now.recent[seen++ % CLOCK_EVENTS] = times[++i];
            }
        }
    }
    now.seen = (int64_t)seen;
    *clock = now;
    return runs;
}
