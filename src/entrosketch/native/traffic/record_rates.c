/* Sampling rates, from the record itself or from what was announced (RFC 5476 and RFC 5477). */
#include "record_fields.h"

enum { DIRECTION_EGRESS = 1 };

/* MikroTik writes this field in its processor's order. A swapped rate below 65,536 ends in two
 * zero bytes, and a larger one exceeds any real rate. 65,536 itself may be meant, and is believed.
 */
static bool is_swapped(uint32_t rate) {
    return rate > 1 << 16 && (rate % (1 << 16) == 0 || (rate >= 1 << 24 && rate % 256 == 0));
}

static double probability_of(const Fields *fields) {
    uint64_t wide = number(fields, ROLE_PROBABILITY);
    uint32_t narrow = (uint32_t)wide;
    double as_double;
    float as_float;
    memcpy(&as_double, &wide, sizeof as_double);
    memcpy(&as_float, &narrow, sizeof as_float);
    return fields->length[ROLE_PROBABILITY] == 4 ? as_float : as_double;
}

static double own_rate(const FlowSet *set, const Fields *fields, FlowList *list) {
    double taken = (double)number(fields, ROLE_TAKEN), size = (double)number(fields, ROLE_SIZE);
    double population = (double)number(fields, ROLE_POPULATION), share = probability_of(fields);
    if (taken && has(fields, ROLE_SKIPPED)) {
        return (taken + (double)number(fields, ROLE_SKIPPED)) / taken;
    }
    if (size && population >= size) return population / size;
    if (share >= 0x1p-32 && share <= 1) return 1 / share;
    uint64_t interval = number(fields, ROLE_INTERVAL);
    if (fields->length[ROLE_INTERVAL] == 4 && is_swapped((uint32_t)interval)) {
        note(set, list, NOTE_SWAPPED_RATE);
        return little32(bytes_of(fields, ROLE_INTERVAL));
    }
    return interval ? (double)interval : taken;
}

static double listed_rate(const FlowSet *set, Scope scope, uint64_t value) {
    const Sampler *samplers = set->rates->samplers;
    uint64_t key = scope_key(scope, value);
    size_t low = 0, high = set->sampler_count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (samplers[middle].key == key) return samplers[middle].rate;
        if (samplers[middle].key < key)
            low = middle + 1;
        else
            high = middle;
    }
    return 0;
}

static double announced_rate(const FlowSet *set, const Fields *fields) {
    /* A record that gives its direction takes the rate of the interface that sampled it. If that is
     * the output interface and has no rate, the input's is the best guess. */
    bool directed = has(fields, ROLE_DIRECTION);
    bool outbound = number(fields, ROLE_DIRECTION) == DIRECTION_EGRESS;
    Scope near = outbound ? SCOPE_EGRESS : SCOPE_INGRESS;
    Scope far = outbound || directed ? SCOPE_INGRESS : SCOPE_EGRESS;
    const Scope scopes[] = {SCOPE_SAMPLER, SCOPE_SEQUENCE, near, far};
    double rate = 0, only = 0;
    for (size_t i = 0; i < sizeof scopes / sizeof *scopes && !rate; i++) {
        Role role = (Role)(ROLE_SAMPLER + scopes[i]);
        if (has(fields, role))
            rate = listed_rate(set, scopes[i], number(fields, role));
        else if (!only)
            only = set->rates->only[scopes[i]];
    }
    if (!rate) rate = listed_rate(set, SCOPE_TEMPLATE, set->plan->id);
    if (!rate && has(fields, ROLE_PART)) {
        rate = listed_rate(set, SCOPE_PART, number(fields, ROLE_PART));
    }
    return rate ? rate : set->rates->whole_domain ? set->rates->whole_domain : only;
}

double rate_of(const FlowSet *set, const Fields *fields, FlowList *list) {
    if (set->rates->forced) return set->rates->forced;
    bool states = fields->roles & ROLE_BITS(ROLE_INTERVAL, ROLE_PROBABILITY);
    double rate = states ? own_rate(set, fields, list) : 0;
    if (!rate) rate = set->sampler_count ? announced_rate(set, fields) : set->rates->whole_domain;
    if (rate) return rate;

    bool named = number(fields, ROLE_SAMPLER) || number(fields, ROLE_SEQUENCE);
    if (named || (set->rates->expected && !states && !has(fields, ROLE_SAMPLER))) {
        note(set, list, NOTE_UNMATCHED_RATE);
    } else if (!states && !has(fields, ROLE_EVENT)) { /* firewalls log every connection */
        note(set, list, NOTE_NO_RATE);
    }
    return 1;
}
