/* An input is a run of events: a Header, a byte for each host, and a count. */
#include "fuzz.h"

#include "groups/index.h"
#include "monitor/flow_tracking.h"

enum { EVENT = sizeof(Header) + 2 + sizeof(int64_t), BUCKETS = 4 };

/* Small, so that flows push each other out. They last from one input to the next. */
static uint32_t slots[2 * BUCKETS];

static size_t try_input(const uint8_t *data, size_t length) {
    static const float bounds_tried[] = {__builtin_inff(), 1, 0.3f, 1e-30f};
    size_t count = length / EVENT, capacity = below(count + 2), held = 0;
    Header *headers = malloc(count * sizeof *headers);
    uint64_t *sources = malloc(count * 8), *targets = malloc(count * 8);
    int64_t *counts = malloc(count * 8), *numbers = malloc(count * 8);
    uint8_t *addresses = calloc(count, 16);
    SampleRow *rows = malloc(capacity * sizeof *rows);
    for (size_t i = 0; i < count; i++, data += EVENT) {
        memcpy(&headers[i], data, sizeof(Header));
        sources[i] = data[sizeof(Header)] * 0x9E3779B97F4A7C15u;
        targets[i] = data[sizeof(Header) + 1] * 0x9E3779B97F4A7C15u;
        memcpy(&counts[i], data + sizeof(Header) + 2, 8);
    }
    SampleInput input = {sources, targets, headers, .count = count};
    if (below(2)) input.source_addresses = input.target_addresses = addresses;
    if (below(2)) input.packets = input.bytes = input.milliseconds = counts;
    if (below(2)) input.reply_packets = input.reply_bytes = counts;
    FlowTable table = {slots, BUCKETS - 1};
    float bounds[2] = {bounds_tried[below(4)], bounds_tried[below(4)]};
    unsigned marks = 0;
    size_t read = flows_track(table, &input, bounds, rows, &held, capacity, &marks);
    if (read > count || held > read || (read < count && held < capacity)) abort();
    flows_revise(table, rows, held);
    for (size_t i = 0; i < held; i++) {
        if (rows[i].place >= count || !(rows[i].scale >= 1) || !(rows[i].packets >= 1)) abort();
    }
    if (!below(8)) flows_forget(table);
    Index index = {0};
    size_t half = below(count + 1);
    if (!index_add(&index, targets, half, numbers, counts)) abort();
    if (!index_add(&index, sources, count, numbers, counts) || index.count > half + count) abort();
    void *made[] = {headers, sources, targets, counts, numbers, addresses, rows, index.slots};
    for (size_t i = 0; i < sizeof made / sizeof *made; i++) free(made[i]);
    return held;
}
