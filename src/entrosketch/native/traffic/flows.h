/* Decodes the records of flow exports. Headers and templates are the caller's, and so is the
 * storage of all state. The structs here are mirrored in sources/network/flows/. */
#ifndef ENTROSKETCH_FLOWS_H
#define ENTROSKETCH_FLOWS_H

#include "packets.h"
#include "rate_changes.h"
#include "running_totals.h"

/* No link carries this much in one record, and such weights would soon overflow a sketch. */
#define MOST_PACKETS 0x1p40
#define MOST_BYTES 0x1p48

enum { MISSING_REPLY_BYTES = 128 };

typedef struct {
    int64_t time, duration;              /* nanoseconds */
    int64_t packets, bytes, reply_bytes; /* multiplied by the sampling rate */
    uint8_t src_ip[16], dst_ip[16];
    Header header;
    uint8_t missing, padding[7]; /* flows are saved as bytes, so no stale memory may be in one */
} Flow;

/* What is worth telling the user about a domain's records. */
typedef enum {
    NOTE_NO_RATE,        /* nothing says whether they were sampled */
    NOTE_UNMATCHED_RATE, /* they seem to be, but no announced rate is theirs */
    NOTE_SWAPPED_RATE,
    NOTE_REPLY_BYTES, /* the reply's bytes are counted, but not its packets */
    NOTE_COUNT,
} Note;

enum { RECENT_RATES = 4 };

/* One domain's figures. */
typedef struct {
    uint64_t id;
    int64_t since; /* when it was first heard */
    uint64_t records, notes[NOTE_COUNT];
    double rates[RECENT_RATES]; /* the latest that were used; 0 where there is none */
} Account;

typedef struct {
    Flow *flows;
    size_t capacity, count;
    size_t not_ip, impossible; /* records that gave no flow */
    size_t new_notes;          /* those that are the first of their kind in their domain */
    bool paced;                /* only traffic since a domain was first heard is wanted */
    RunningTotals totals;
    RateStreams streams;
} FlowList;

/* What a field of a template means here. */
typedef enum {
    ROLE_NONE,
    ROLE_SRC_IPV4,
    ROLE_DST_IPV4,
    ROLE_SRC_IPV6,
    ROLE_DST_IPV6,
    ROLE_SRC_PORT,
    ROLE_DST_PORT,
    ROLE_PROTOCOL,
    ROLE_FLAGS,
    ROLE_REPLY_FLAGS,
    ROLE_FRAGMENT_OFFSET,
    ROLE_FRAGMENT_FLAGS,
    ROLE_TTL,
    ROLE_ICMP,
    ROLE_ICMP_TYPE,
    ROLE_ICMP_CODE,
    ROLE_PACKETS, /* these four are in the order of a Report's counts */
    ROLE_BYTES,
    ROLE_REPLY_PACKETS,
    ROLE_REPLY_BYTES,
    ROLE_START,
    ROLE_END,
    ROLE_FLOW_ID,
    ROLE_EVENT,
    ROLE_END_REASON,
    ROLE_INITIATOR,
    ROLE_FRAME,
    ROLE_FRAME_SIZE,
    ROLE_FRAME_TYPE,
    ROLE_FRAME_OFFSET,
    ROLE_INTERVAL, /* 1 in N */
    /* The sampler takes ROLE_TAKEN packets, and then skips ROLE_SKIPPED. */
    ROLE_TAKEN,
    ROLE_SKIPPED,
    /* The sampler takes ROLE_SIZE packets of every ROLE_POPULATION. */
    ROLE_SIZE,
    ROLE_POPULATION,
    ROLE_PROBABILITY,
    ROLE_SAMPLER, /* these five are in the order of Scope */
    ROLE_SEQUENCE,
    ROLE_INGRESS,
    ROLE_EGRESS,
    ROLE_PART,
    ROLE_DIRECTION,
    ROLE_COUNT,
} Role;

enum { VARIABLE_LENGTH = 65535 };

typedef struct {
    uint16_t role, length;
} Step;

/* A template, as the steps that walk one record. */
typedef struct {
    double tick;          /* nanoseconds in a unit of ROLE_START and ROLE_END */
    uint16_t id, link;    /* the template's, and that of its ROLE_FRAME */
    uint8_t running;      /* a bit for each of the four counts that is a running total */
    uint8_t by_initiator; /* the counts are the initiator's and the responder's */
    uint8_t fixed_start;  /* ROLE_START is the same in each report of a flow */
    uint8_t unused;
    Step steps[];
} Plan;

/* What an announced rate may apply to. A part is a line card, an observation point or a meter. */
typedef enum {
    SCOPE_SAMPLER,
    SCOPE_SEQUENCE,
    SCOPE_INGRESS,
    SCOPE_EGRESS,
    SCOPE_PART,
    SCOPE_TEMPLATE,
} Scope;

static inline uint64_t scope_key(Scope scope, uint64_t value) {
    static const uint64_t tags[] = {0, 0x81, 0x80, 0x82, 0x83, 0x84};
    return scope == SCOPE_SAMPLER ? value << 1 >> 1 : tags[scope] << 56 | value << 8 >> 8;
}

typedef struct {
    uint64_t key;
    double rate;
} Sampler;

/* A domain's sampling rates; 0 where there is none. */
typedef struct {
    double forced, whole_domain;
    double only[SCOPE_PART]; /* for each scope, the rate on which all of that kind agree */
    uint64_t expected;       /* whether the exporter has shown that it samples */
    Sampler samplers[];      /* in order of key */
} Rates;

/* A NetFlow or IPFIX data set, or the samples of an sFlow datagram. */
typedef struct {
    Span data;
    int64_t time;
    const Plan *plan; /* NULL for sFlow */
    size_t step_count;
    const Rates *rates;
    size_t sampler_count;
    Account *account;
} FlowSet;

/* Both return the number of records, or -1 if the set is malformed. With no `list` they only
 * count. A record gives up to two flows. sFlow's data starts at its number of samples. */
ptrdiff_t read_templated(const FlowSet *set, FlowList *list);
ptrdiff_t read_sflow(const FlowSet *set, FlowList *list);

static inline void note(const FlowSet *set, FlowList *list, Note kind) {
    list->new_notes += set->account->notes[kind]++ == 0;
}

static inline void describe_packet(Flow *flow, const Packet *packet) {
    store_address(flow->src_ip, packet->addresses, packet->ipv6);
    store_address(flow->dst_ip, destination_of(packet), packet->ipv6);
    store_header(&flow->header, packet);
    flow->missing = (packet->protocol == NO_PROTOCOL ? MISSING_PROTOCOL : 0) |
                    (has_ports(packet) ? 0 : MISSING_PORTS);
}

/* The marks of a record that is weighed by `rate`. Records of one `stream` usually share a rate. */
static inline unsigned rate_marks(const FlowSet *set, FlowList *list, uint64_t stream,
                                  double rate) {
    Account *account = set->account;
    bool recent = false;
    for (int i = 0; i < RECENT_RATES && !recent; i++) recent = account->rates[i] == rate;
    if (!recent) {
        memmove(account->rates + 1, account->rates, (RECENT_RATES - 1) * sizeof rate);
        account->rates[0] = rate;
    }
    return sampling_marks(rate) |
           (rate_changed(list->streams, account->id, stream, rate, set->time) ? MARK_RESCALED : 0);
}

/* A cleared flow to fill in: where it will stay if there is room, since copying one that was just
 * written field by field stalls the processor. */
static inline Flow *next_flow(FlowList *list, Flow *spare, int64_t time) {
    Flow *flow = list->count < list->capacity ? &list->flows[list->count] : spare;
    /* In pieces, which the compiler stores directly. */
    memset(flow->src_ip, 0, 16), memset(flow->dst_ip, 0, 16), memset(flow->padding, 0, 7);
    flow->header = (Header){0};
    flow->time = time;
    flow->duration = flow->packets = flow->bytes = flow->reply_bytes = flow->missing = 0;
    return flow;
}

/* Weighs a flow and adds it, unless its counts are impossible. */
static inline void keep_flow(FlowList *list, const Flow *flow, uint64_t packets, uint64_t bytes,
                             uint64_t reply_bytes, double rate) {
    double all_packets = (double)packets * rate, all_bytes = (double)bytes * rate;
    double all_reply_bytes = (double)reply_bytes * rate;
    if (!(rate >= 1 && all_packets <= MOST_PACKETS && all_bytes <= MOST_BYTES &&
          all_reply_bytes <= MOST_BYTES)) {
        list->impossible++;
    } else if (list->count < list->capacity) {
        Flow *kept = &list->flows[list->count++];
        if (kept != flow) *kept = *flow;
        kept->packets = (int64_t)(all_packets + 0.5);
        kept->bytes = (int64_t)(all_bytes + 0.5);
        kept->reply_bytes = (int64_t)(all_reply_bytes + 0.5);
        if (flow->time == NO_TIME) kept->missing |= MISSING_TIME;
    }
}

#endif
