#include "flow_tracking.h"

#include <string.h>

#define GOLDEN 0x9E3779B97F4A7C15u
#define INLINE static inline __attribute__((always_inline))

/* What one side of a flow has sent. SENT_DATA masks a count of its other packets, up to 3. */
enum { SENT_DATA = 3, SENT_SYN = 4, SENT_SYN_ACK = 8, SENT_RST = 16, SIDE = 31, SIDE_BITS = 5 };
/* From its top bits down, a slot holds the flow's fingerprint, the RECENT bit and the two sides. */
enum { RECENT = 1 << 10, PRINT_SHIFT = 11 };
/* Slots are fetched so many events ahead, since the table outgrows the nearer caches. */
enum { AHEAD = 24, BLOCK = 256 };

typedef struct {
    unsigned mine, theirs;
} Sides;

/* A flow's two directions differ only in the lowest bit. Protocols with no ports have zeros for
 * them. */
INLINE uint64_t flow_of(uint64_t source, uint64_t target, uint64_t protocol, uint64_t from_port,
                        uint64_t to_port) {
    uint64_t from = source * ((protocol + 1) << 16 | from_port);
    uint64_t to = target * ((protocol + 1) << 16 | to_port), sum = from + to;
    return ((sum ^ sum >> 32) * GOLDEN & ~(uint64_t)1) | (from > to);
}

INLINE uint64_t flow_of_event(uint64_t source, uint64_t target, const Header *header) {
    return flow_of(source, target, header->protocol, header->src_port, header->dst_port);
}

INLINE uint64_t place_of(FlowTable table, uint64_t flow) { return flow >> 40 & table.mask; }

INLINE uint32_t *bucket_of(FlowTable table, uint64_t flow) {
    return table.slots + 2 * place_of(table, flow);
}

INLINE uint32_t print_of(uint64_t flow) { return (uint32_t)(flow >> 8) >> PRINT_SHIFT | 1; }

INLINE Sides sides_of(uint32_t slot, uint64_t flow) {
    unsigned shift = (flow & 1) * SIDE_BITS;
    return (Sides){slot >> shift & SIDE, slot >> (SIDE_BITS - shift) & SIDE};
}

INLINE Sides look_up(FlowTable table, uint64_t flow) {
    const uint32_t *bucket = bucket_of(table, flow);
    uint32_t print = print_of(flow);
    uint32_t slot = bucket[0] >> PRINT_SHIFT == print   ? bucket[0]
                    : bucket[1] >> PRINT_SHIFT == print ? bucket[1]
                                                        : 0;
    return sides_of(slot, flow);
}

/* `a` if `which` is 1 and `b` if it is 0. Spoofed and real packets mix too evenly for a branch. */
INLINE uint32_t either(uint32_t which, uint32_t a, uint32_t b) { return b ^ ((a ^ b) & -which); }

/* Adds `data` to a side's count, as far as it has room, and sets `bits`. Both are shifted to the
 * side already, and `counter` is the count's mask. Returns the slot as it now stands. */
INLINE uint32_t note_in(uint32_t *bucket, uint32_t blank, uint32_t counter, uint32_t data,
                        uint32_t bits) {
    uint32_t first = bucket[0], second = bucket[1];
    uint32_t in_first = (first ^ blank) < 1u << PRINT_SHIFT;
    uint32_t in_second = (second ^ blank) < 1u << PRINT_SHIFT;
    uint32_t slot = either(in_first, first, either(in_second, second, blank));
    uint32_t room = ~slot & counter;
    slot = (slot + (data < room ? data : room)) | bits;
    uint32_t rises = in_first | (either(in_second, data, !first) != 0);
    bucket[0] = either(rises, slot, first);
    bucket[1] = either(rises, either(in_second, first, second), slot);
    return slot;
}

INLINE uint32_t note(FlowTable table, uint64_t flow, unsigned sent) {
    unsigned shift = (flow & 1) * SIDE_BITS;
    return note_in(bucket_of(table, flow), print_of(flow) << PRINT_SHIFT, SENT_DATA << shift,
                   (sent & SENT_DATA) << shift, (sent & ~(unsigned)SENT_DATA) << shift | RECENT);
}

/* Anything but TCP is given flags of 0, and so counts as data. */
INLINE uint32_t sent_by_flags(uint32_t flags) {
    return either(flags >> 1 & 1, either(flags >> 4 & 1, SENT_SYN_ACK, SENT_SYN),
                  either(flags >> 2 & 1, SENT_RST, 1));
}

/* In a record, the flags are those of all its packets together. */
static unsigned sent_by(const Header *header, int64_t packets) {
    unsigned flags = header->protocol == PROTOCOL_TCP ? header->tcp_flags : 0;
    unsigned sent = sent_by_flags(flags);
    if (!(header->marks & MARK_SUMMED)) return sent;
    int64_t seen =
        header->marks & MARK_REPEAT ? SENT_DATA : packets >> (header->marks >> RATE_SHIFT);
    unsigned data = seen >= SENT_DATA ? SENT_DATA : seen == 2 ? 2 : 1;
    if (sent == 1) return data;
    /* A client's SYN and ACK add up to the flags of a SYN-ACK, but go to the lower port. */
    bool carried_on = flags & (TCP_PSH | TCP_FIN) || header->dst_port < header->src_port;
    return flags & TCP_ACK && carried_on && seen > 1 ? sent | data : sent;
}

/* A record of both directions needs no table. */
static Sides sides_of_record(const Header *header, unsigned sent) {
    switch (header->reply) {
        case REPLY_REFUSED: return (Sides){sent, SENT_RST};
        case REPLY_HALF_OPEN: return (Sides){sent, SENT_SYN_ACK};
        case REPLY_ANSWERED: return (Sides){sent | 1, 1};
        default: return (Sides){sent, 0};
    }
}

/* A flow is ongoing once the other side has sent data, or this side has sent three such packets. */
INLINE bool is_ongoing(Sides sides) {
    return (sides.theirs & SENT_DATA) || (sides.mine & SENT_DATA) == SENT_DATA;
}

static Header reversed(Header header, int64_t packets, int64_t bytes) {
    uint16_t port = header.src_port;
    int64_t size = packets > 0 ? bytes / packets : 0;
    header.src_port = header.dst_port, header.dst_port = port;
    header.tcp_flags = header.reply_flags;
    header.size = size > 0 && size <= UINT16_MAX ? (uint16_t)size : 0;
    header.marks = header.size ? header.marks | MARK_HAS_SIZE : header.marks & ~MARK_HAS_SIZE;
    header.reply = REPLY_NONE;
    return header;
}

INLINE int64_t count_at(const int64_t *counts, size_t i, int64_t otherwise) {
    return counts && counts[i] > 0 ? counts[i] : otherwise;
}

/* An event as the table and the sample take it. */
typedef struct {
    size_t place;
    uint64_t source, target;
    const Header *header;
    float packets, priority;
    Sides sides;
    bool backwards;
} Event;

/* The flow's hash carries the seed, so a sender cannot time packets to dodge the draw. */
INLINE uint64_t draw_for(uint64_t serial, uint64_t flow) {
    uint64_t bits = serial * GOLDEN + flow;
    return (bits ^ bits >> 32) * 0xD6E8FEB86659FD93u >> 11;
}

/* On (0, 1]. */
INLINE float uniform(uint64_t draw) { return (float)(int64_t)(draw + 1) * 0x1p-53f; }

/* The rows that one block of events adds. Their addresses and sizes are seldom in the cache, so
 * they are asked for when a row is drawn, and copied when the block ends. */
typedef struct {
    SampleRow *rows;
    size_t count;
    bool backwards[BLOCK];
} Drawn;

INLINE void copy_address(uint8_t *to, const uint8_t *addresses, size_t i) {
    static const uint8_t none[16];
    memcpy(to, addresses ? addresses + 16 * i : none, 16);
}

static void complete(const SampleInput *in, const Drawn *drawn) {
    for (size_t j = 0; j < drawn->count; j++) {
        SampleRow *row = &drawn->rows[j];
        size_t i = row->place;
        bool backwards = drawn->backwards[j];
        copy_address(backwards ? row->target_address : row->source_address, in->source_addresses,
                     i);
        copy_address(backwards ? row->source_address : row->target_address, in->target_addresses,
                     i);
        row->bytes = (float)count_at(backwards ? in->reply_bytes : in->bytes, i, 0);
        row->seconds = (float)count_at(in->milliseconds, i, 0) / 1000;
    }
}

/* Adds at most one row. */
__attribute__((noinline)) static void offer(const SampleInput *in, const Event *event,
                                            uint64_t flow, const float bounds[2], Drawn *drawn) {
    size_t i = event->place;
    bool ongoing = is_ongoing(event->sides);
    float rank = uniform(draw_for(in->first_serial + i, flow)) / event->priority;
    if (!(rank < bounds[ongoing])) return;
    if (in->source_addresses) __builtin_prefetch(in->source_addresses + 16 * i);
    if (in->target_addresses) __builtin_prefetch(in->target_addresses + 16 * i);
    if (in->bytes) __builtin_prefetch(in->bytes + i);
    float chance = bounds[ongoing] * event->priority;
    drawn->backwards[drawn->count] = event->backwards;
    drawn->rows[drawn->count++] = (SampleRow){
        .source = event->source,
        .target = event->target,
        .header = *event->header,
        .rank = rank,
        .priority = event->priority,
        .scale = chance < 1 ? 1 / chance : 1,
        .packets = event->packets,
        .weight = in->weights ? (float)in->weights[i] : 1,
        .place = (uint32_t)i,
        .sent = (uint8_t)event->sides.mine,
        .heard = (uint8_t)event->sides.theirs,
        .ongoing = ongoing,
    };
}

/* Kept out of line, so that the loop over plain packets has the registers to itself. */
__attribute__((noinline)) static void track_record(const FlowTable *table, const SampleInput *in,
                                                   size_t i, uint64_t flow, const float bounds[2],
                                                   Drawn *drawn) {
    Event event = {i, in->source[i], in->target[i], .header = &in->headers[i]};
    if (!event.source && !event.target) return;
    int64_t packets = count_at(in->packets, i, 1);
    Header turned;
    if (event.header->reply == REPLY_REVERSED) {
        packets = count_at(in->reply_packets, i, 1);
        turned = reversed(*event.header, packets, count_at(in->reply_bytes, i, 0));
        event.header = &turned, event.source = in->target[i], event.target = in->source[i];
        event.backwards = true;
    }
    unsigned sent = sent_by(event.header, packets);
    event.sides = event.header->reply == REPLY_UNKNOWN ? sides_of(note(*table, flow, sent), flow)
                                                       : sides_of_record(event.header, sent);
    event.priority = event.packets = (float)packets;
    /* With no header, only its weight says how much an event stands for. */
    if (!event.header->marks && in->weights && in->weights[i] > 1) {
        event.priority = (float)in->weights[i];
    }
    offer(in, &event, flow, bounds, drawn);
}

/* Events that need more work than one `note_in`: flow records, and those drawn for the sample. */
enum { IS_RECORD = 1, IS_DRAWN = 2 };

/* All that can be worked out for a block of events without reading the table. */
typedef struct {
    uint64_t flows[BLOCK];
    uint32_t places[BLOCK + AHEAD], blanks[BLOCK], counters[BLOCK], data[BLOCK], bits[BLOCK];
    uint32_t needs[BLOCK];
} Plan;

/* Returns the events' marks. It has no branch and no look-up, so that it can be vectorised. */
INLINE unsigned plan_block(FlowTable table, const SampleInput *in, size_t first, size_t size,
                           int64_t most_drawn, Plan *restrict plan) {
    const uint64_t *sources = in->source + first, *targets = in->target + first;
    const Header *headers = in->headers + first;
    const uint64_t counted = in->packets != NULL, weighed = in->weights != NULL;
    const uint64_t serial = in->first_serial + first;
    uint64_t marks = 0;
    for (size_t j = 0; j < size; j++) {
        uint64_t words[2];
        memcpy(&words[0], &headers[j], 8);
        memcpy(&words[1], (const char *)&headers[j] + 8, 8);
        uint64_t protocol = HEADER_GET(words, protocol);
        uint64_t flow = flow_of(sources[j], targets[j], protocol, HEADER_GET(words, src_port),
                                HEADER_GET(words, dst_port));
        uint64_t tcp = protocol == PROTOCOL_TCP, own_marks = HEADER_GET(words, marks);
        uint64_t record = HEADER_GET(words, reply) | counted | (own_marks & MARK_SUMMED) |
                          (weighed & (own_marks == 0)) | ((sources[j] | targets[j]) == 0);
        uint64_t drawn = (int64_t)draw_for(serial + j, flow) <= most_drawn;
        uint32_t sent = sent_by_flags((uint32_t)(HEADER_GET(words, tcp_flags) & -tcp));
        uint32_t shift = -(uint32_t)(flow & 1) & SIDE_BITS;
        marks |= own_marks;
        plan->flows[j] = flow;
        plan->places[j] = (uint32_t)place_of(table, flow);
        plan->blanks[j] = print_of(flow) << PRINT_SHIFT;
        plan->counters[j] = (uint32_t)SENT_DATA << shift;
        plan->data[j] = (sent & SENT_DATA) << shift;
        plan->bits[j] = (sent & ~(uint32_t)SENT_DATA) << shift | RECENT;
        plan->needs[j] = (uint32_t)((record != 0) * IS_RECORD | drawn * IS_DRAWN);
    }
    memset(plan->places + size, 0, AHEAD * sizeof *plan->places);
    return (unsigned)marks;
}

INLINE size_t track(const FlowTable *flows, const SampleInput *in, const float bounds[2],
                    SampleRow *rows, size_t *held, size_t capacity, unsigned *marks) {
    const FlowTable table = *flows;
    const float widest = bounds[0] > bounds[1] ? bounds[0] : bounds[1];
    /* This first cut is a little too generous, to allow for rounding; `offer` makes the exact
     * one. */
    const int64_t most_drawn = widest < 1 ? (int64_t)(widest * 0x1.001p53f) : INT64_MAX;
    size_t first = 0;
    Plan plan;
    Drawn drawn;
    while (first < in->count && *held < capacity) {
        size_t size = in->count - first < BLOCK ? in->count - first : BLOCK;
        *marks |= plan_block(table, in, first, size, most_drawn, &plan);
        for (size_t j = 0; j < AHEAD; j++) __builtin_prefetch(table.slots + 2 * plan.places[j]);
        drawn.rows = rows + *held, drawn.count = 0;
        for (size_t j = 0; j < size; j++) {
            __builtin_prefetch(table.slots + 2 * plan.places[j + AHEAD]);
            const uint32_t needs = plan.needs[j];
            const size_t i = first + j;
            if (needs & IS_RECORD) {
                track_record(flows, in, i, plan.flows[j], bounds, &drawn);
            } else {
                uint32_t slot = note_in(table.slots + 2 * plan.places[j], plan.blanks[j],
                                        plan.counters[j], plan.data[j], plan.bits[j]);
                if (__builtin_expect(!(needs & IS_DRAWN), 1)) continue;
                Event event = {i,
                               in->source[i],
                               in->target[i],
                               &in->headers[i],
                               .packets = 1,
                               .priority = 1,
                               .sides = sides_of(slot, plan.flows[j])};
                offer(in, &event, plan.flows[j], bounds, &drawn);
            }
            if (*held + drawn.count == capacity) size = j + 1;
        }
        complete(in, &drawn);
        *held += drawn.count, first += size;
    }
    return first;
}

#if defined(__x86_64__)
__attribute__((target("avx2,bmi,bmi2"))) static size_t track_avx2(
    const FlowTable *table, const SampleInput *input, const float bounds[2], SampleRow *rows,
    size_t *held, size_t capacity, unsigned *marks) {
    return track(table, input, bounds, rows, held, capacity, marks);
}
#endif

size_t flows_track(FlowTable table, const SampleInput *input, const float bounds[2],
                   SampleRow *rows, size_t *held, size_t capacity, unsigned *marks) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2")) {
        return track_avx2(&table, input, bounds, rows, held, capacity, marks);
    }
#endif
    return track(&table, input, bounds, rows, held, capacity, marks);
}

/* A flow that was evicted from the table and came back has lost its earlier bits there. So a row
 * keeps the bits that it has, and only gains more. */
INLINE uint8_t joined(unsigned old, unsigned new) {
    unsigned data = (old & SENT_DATA) > (new & SENT_DATA) ? old : new;
    return (uint8_t)(((old | new) & ~(unsigned)SENT_DATA) | (data & SENT_DATA));
}

void flows_revise(FlowTable table, SampleRow *rows, size_t count) {
    for (size_t i = 0; i < count; i++) {
        SampleRow *row = &rows[i], *later = &rows[i + AHEAD < count ? i + AHEAD : i];
        __builtin_prefetch(
            bucket_of(table, flow_of_event(later->source, later->target, &later->header)));
        if (row->header.reply != REPLY_UNKNOWN) continue;
        Sides now = look_up(table, flow_of_event(row->source, row->target, &row->header));
        row->sent = joined(row->sent, now.mine), row->heard = joined(row->heard, now.theirs);
    }
}

void flows_forget(FlowTable table) {
    for (size_t i = 0; i < 2 * (table.mask + 1); i++) {
        table.slots[i] = table.slots[i] & RECENT ? table.slots[i] ^ RECENT : 0;
    }
}
