#include "running_totals.h"

enum {
    LONGEST_WAIT = 3600 * 1000, /* milliseconds; no exporter's active timeout is longer */
    /* A shorter flow was not reported by an active timeout, so it has most likely ended. */
    SHORTEST_TIMEOUT = 1000,
};

static int way_of(RunningTotals *totals, TotalsBucket *bucket, uint64_t key, int64_t now) {
    int way = 0;
    for (int i = 0; i < WAYS; i++) {
        /* A bucket's entries fill in order and are never emptied, so a free one ends the search. */
        if (bucket->keys[i] == key || bucket->keys[i] == 0) return i;
        if (bucket->wanted_until[i] < bucket->wanted_until[way]) way = i;
    }
    totals->forgotten += bucket->wanted_until[way] > now;
    return way;
}

/* Whether a running total went down. The count of packets decides if it changed, since a 32-bit
 * count of bytes wraps within a large download. */
static bool has_fallen(const Total *total, const Report *report) {
    if (total->advanced) return false;
    for (int i = PACKETS; i < COUNTS; i += REPLY_PACKETS) {
        bool by_packets = report->running >> i & 1 && report->counts[i] != total->counts[i];
        int which = by_packets ? i : i + BYTES;
        if (report->running >> which & 1 && report->counts[which] < total->counts[which]) {
            return true;
        }
    }
    return false;
}

static uint64_t subtract(Total *total, Report *report) {
    uint64_t any = 0;
    bool more_packets = false;
    for (int i = 0; i < COUNTS; i++) {
        uint64_t given = report->counts[i], *known = &total->counts[i], news = given;
        if (!(report->running >> i & 1)) {
            if (i == PACKETS && total->advanced && given) news--;
            *known += news;
        } else if (given >= *known || (i % 2 == BYTES && more_packets && *known <= UINT32_MAX)) {
            news = given >= *known ? given - *known : (uint32_t)(given - *known);
            *known = given;
        } else {
            news = 0;
        }
        more_packets = news > 0;
        any |= report->counts[i] = news;
    }
    return any;
}

Novelty take_news(RunningTotals *totals, uint64_t key, int64_t time, Report *report) {
    TotalsBucket *bucket = &totals->buckets[key >> 32 & (totals->size - 1)];
    int64_t now = time / 1000000, duration = report->duration;
    key |= 1;
    int way = way_of(totals, bucket, key, now);
    Total *total = &bucket->totals[way];

    bool known = bucket->keys[way] == key;
    if (known && !report->identified) {
        known = !total->ended && !report->opens && !has_fallen(total, report);
    } else if (known && (report->opens || (total->ended && !report->running))) {
        return NOTHING_NEW; /* overtaken by a later report, which included it */
    } else if (known && !report->sums_updates && duration > total->duration &&
               has_fallen(total, report)) {
        /* A later report with lower totals means that the exporter has begun to count again. */
        *total = (Total){.duration = total->duration};
    }
    if (!known) *total = (Total){0};
    bucket->keys[way] = key;

    bool reported = total->reported;
    if (report->opens) report->counts[PACKETS] = 1;
    bool news = subtract(total, report);
    report->duration = duration > total->duration ? duration - total->duration : 0;
    total->duration += report->duration;
    total->ended |= report->ends;
    total->reported = !report->opens;
    total->advanced = report->opens;

    /* A flow that goes on is reported again within as long as it has lasted. */
    int64_t wait = total->duration / 1000000;
    wait = total->ended || wait < SHORTEST_TIMEOUT ? 0 : wait > LONGEST_WAIT ? LONGEST_WAIT : wait;
    bucket->wanted_until[way] = now + wait + wait / 2;
    return !known ? FLOW_IS_NEW : news || !reported ? FLOW_GOES_ON : NOTHING_NEW;
}
