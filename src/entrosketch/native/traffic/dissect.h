/* Finds a packet's outermost IP header and its fields. Inline, since it runs for every packet. */
#ifndef ENTROSKETCH_DISSECT_H
#define ENTROSKETCH_DISSECT_H

#include <stddef.h>
#include <string.h>

#include "headers.h"
#include "wire_bytes.h"

#define ALWAYS_INLINE static inline __attribute__((always_inline))

typedef enum { PACKET_IP, PACKET_NOT_IP, PACKET_MALFORMED, PACKET_UNKNOWN_LINK } Verdict;
enum { VERDICT_COUNT = 4 };

/* LINKTYPE_ numbers. Raw IP has three, since systems once disagreed. */
enum {
    LINK_NULL = 0,
    LINK_ETHERNET = 1,
    LINK_PPP = 9,
    LINK_RAW_OLD = 12,
    LINK_RAW_OPENBSD = 14,
    LINK_PPP_HDLC = 50,
    LINK_PPPOE = 51,
    LINK_RAW = 101,
    LINK_CISCO_HDLC = 104,
    LINK_LOOP = 108,
    LINK_COOKED = 113,
    LINK_MPLS = 219,
    LINK_IPV4 = 228,
    LINK_IPV6 = 229,
    LINK_COOKED_2 = 276,
};

enum { ETHER_IPV4 = 0x0800, ETHER_IPV6 = 0x86DD };
enum { NO_PROTOCOL = -1 };
/* Linux chose its own port before VXLAN was given one, and Flannel and Cilium still use it. */
enum { PORT_VXLAN = 4789, PORT_LINUX_VXLAN = 8472, PORT_GENEVE = 6081 };

typedef struct {
    const uint8_t *at;
    size_t length;
} Span;

typedef struct {
    const uint8_t *addresses; /* the source, then the destination */
    bool ipv6;
    uint8_t fragment, ttl;
    uint16_t size; /* the length that the IP header states, or 0 */
    int protocol;
    Span transport;   /* empty in a later fragment */
    uint8_t wrapping; /* the WRAPPED_IN_ bits */
} Packet;

/* Moves `span` from the link header to the IP header, and adds to `wrapping` what it passed. */
Verdict find_ip(uint32_t link, Span *span, uint8_t *wrapping);

/* If `packet` carries mirrored IP traffic, makes it the innermost such packet. Returns
 * where that packet's frame starts, or NULL if `packet` stays as it is. */
const uint8_t *open_tunnels(Packet *packet);

/* Walks the extension headers at the start of `packet->transport`. */
void skip_extensions(Packet *packet);

ALWAYS_INLINE Verdict read_ipv4(Span ip, Packet *packet) {
    size_t header = (ip.at[0] & 15u) * 4, total = big16(ip.at + 2);
    /* Segmentation offload leaves the total at 0. Otherwise what lies past it is padding. */
    if (header < 20 || (total && total < header)) return PACKET_MALFORMED;
    size_t end = total && total < ip.length ? total : ip.length;
    uint16_t fragment = big16(ip.at + 6);
    uint8_t part = fragment & 0x1FFF   ? FRAGMENT_LATER
                   : fragment & 0x2000 ? FRAGMENT_FIRST
                                       : FRAGMENT_WHOLE;
    *packet = (Packet){ip.at + 12, false, part, ip.at[8], (uint16_t)total, ip.at[9], {ip.at, 0}, 0};
    if (part != FRAGMENT_LATER && header <= end) {
        packet->transport = (Span){ip.at + header, end - header};
    }
    return PACKET_IP;
}

ALWAYS_INLINE Verdict read_ipv6(Span ip, Packet *packet) {
    size_t payload = big16(ip.at + 4), captured = ip.length - 40;
    uint16_t size = payload == 0 ? 0 : payload > UINT16_MAX - 40 ? UINT16_MAX : payload + 40;
    if (payload == 0 || payload > captured) payload = captured;
    *packet = (Packet){ip.at + 8, true,     FRAGMENT_WHOLE,        ip.at[7],
                       size,      ip.at[6], {ip.at + 40, payload}, 0};
    if (packet->protocol != PROTOCOL_TCP && packet->protocol != PROTOCOL_UDP) {
        Packet copy = *packet; /* so that the usual packet can stay in registers */
        skip_extensions(&copy);
        *packet = copy;
    }
    return PACKET_IP;
}

/* Whole IPv4 with no options, on untagged Ethernet, long enough for ports. */
ALWAYS_INLINE bool is_usual(uint32_t link, Span span) {
    return link == LINK_ETHERNET && span.length >= 38 &&
           (big32(span.at + 12) >> 8 == (ETHER_IPV4 << 8 | 0x45)) & (big16(span.at + 16) >= 24) &
               !(big16(span.at + 20) & 0x3FFF);
}

ALWAYS_INLINE Verdict dissect(uint32_t link, Span span, Packet *packet) {
    uint8_t wrapping = 0;
    if (link == LINK_ETHERNET && span.length >= 14 &&
        (big16(span.at + 12) == ETHER_IPV4 || big16(span.at + 12) == ETHER_IPV6)) {
        span = (Span){span.at + 14, span.length - 14};
    } else {
        Span inner = span;
        Verdict verdict = find_ip(link, &inner, &wrapping);
        if (verdict != PACKET_IP) return verdict;
        span = inner;
    }
    Verdict verdict = PACKET_MALFORMED;
    if (span.length >= 20 && span.at[0] >> 4 == 4) verdict = read_ipv4(span, packet);
    if (span.length >= 40 && span.at[0] >> 4 == 6) verdict = read_ipv6(span, packet);
    if (verdict == PACKET_IP) packet->wrapping |= wrapping;
    return verdict;
}

ALWAYS_INLINE bool is_tunnel_port(unsigned port) {
    return (port == PORT_VXLAN) | (port == PORT_LINUX_VXLAN) | (port == PORT_GENEVE);
}

ALWAYS_INLINE bool protocol_has_ports(int protocol) {
    return (protocol == PROTOCOL_TCP) | (protocol == PROTOCOL_UDP);
}

ALWAYS_INLINE bool has_ports(const Packet *packet) {
    return protocol_has_ports(packet->protocol) & (packet->transport.length >= 4);
}

ALWAYS_INLINE bool is_icmp(int protocol) {
    return (protocol == PROTOCOL_ICMP) | (protocol == PROTOCOL_ICMPV6);
}

/* Each field is stored once and in place: a copy of a struct just built stalls the processor. */
ALWAYS_INLINE void store_header(Header *header, const Packet *packet) {
    const Span transport = packet->transport;
    bool named = packet->protocol != NO_PROTOCOL;
    unsigned marks = MARK_HAS_FRAGMENT | MARK_HAS_TTL | (packet->size != 0) * MARK_HAS_SIZE |
                     named * MARK_HAS_PROTOCOL;
    *header = (Header){0};
    header->size = packet->size;
    header->protocol = (uint8_t)(packet->protocol * named);
    header->fragment = packet->fragment;
    header->ttl = packet->ttl;
    header->reply_flags = packet->wrapping;
    if (has_ports(packet)) {
        /* Without a branch, since TCP and UDP alternate unpredictably. */
        bool flagged = (packet->protocol == PROTOCOL_TCP) & (transport.length >= 14);
        header->src_port = big16(transport.at);
        header->dst_port = big16(transport.at + 2);
        header->tcp_flags = (uint8_t)(transport.at[13 * flagged] * flagged);
        marks |= MARK_HAS_PORTS | MARK_HAS_FLAGS * flagged;
    } else if (is_icmp(packet->protocol) && transport.length >= 2) {
        header->icmp_type = transport.at[0];
        header->icmp_code = transport.at[1];
        marks |= MARK_HAS_ICMP;
    }
    header->marks = (uint16_t)marks;
}

/* Writes sixteen bytes; IPv4 becomes ::ffff:a.b.c.d. */
ALWAYS_INLINE void store_address(uint8_t *to, const uint8_t *address, bool ipv6) {
    static const uint8_t mapped[12] = {[10] = 0xFF, [11] = 0xFF};
    if (ipv6) {
        memcpy(to, address, 16);
    } else {
        memcpy(to, mapped, 12);
        memcpy(to + 12, address, 4);
    }
}

ALWAYS_INLINE const uint8_t *destination_of(const Packet *packet) {
    return packet->addresses + (packet->ipv6 ? 16 : 4);
}

#endif
