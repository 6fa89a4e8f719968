/* The link layers, tags, extension headers and tunnels that most packets do not have. */
#include "dissect.h"

enum {
    ETHER_LONGEST_FRAME = 1500, /* up to here the field is a length, and LLC follows */
    ETHER_VLAN = 0x8100,
    ETHER_MPLS = 0x8847,
    ETHER_MPLS_MULTICAST = 0x8848,
    ETHER_PPPOE = 0x8864,
    ETHER_QINQ = 0x88A8,
    ETHER_QINQ_OLD = 0x9100,
    ETHER_OTHER = 0xFFFF,
    CUT_SHORT = -1,
};

static bool skip(Span *span, size_t count) {
    if (span->length < count) return false;
    *span = (Span){span->at + count, span->length - count};
    return true;
}

/* Each after_ function passes one header, and returns the EtherType of what follows. */

static int after_header(Span *span, size_t length, size_t type_offset) {
    const uint8_t *start = span->at;
    return skip(span, length) ? big16(start + type_offset) : CUT_SHORT;
}

static int after_ppp(Span *span) {
    if (span->length >= 2 && big16(span->at) == 0xFF03) skip(span, 2);
    if (span->length < 2) return CUT_SHORT;
    bool compressed = span->at[0] & 1;
    int protocol = compressed ? span->at[0] : big16(span->at);
    skip(span, compressed ? 1 : 2);
    switch (protocol) {
        case 0x0021: return ETHER_IPV4;
        case 0x0057: return ETHER_IPV6;
        case 0x0281: return ETHER_MPLS;
        default: return ETHER_OTHER;
    }
}

static int after_labels(Span *span) {
    for (bool bottom = false; !bottom; skip(span, 4)) {
        if (span->length < 5) return CUT_SHORT;
        bottom = span->at[2] & 1;
    }
    /* MPLS does not name its payload. RFC 4385 keeps the first four bits telling. */
    switch (span->at[0] >> 4) {
        case 4: return ETHER_IPV4;
        case 6: return ETHER_IPV6;
        case 0: return after_header(span, 4 + 14, 4 + 12); /* a control word, then Ethernet */
        default: return ETHER_OTHER;
    }
}

static int after_llc(Span *span) {
    static const uint8_t snap[6] = {0xAA, 0xAA, 0x03, 0, 0, 0};
    if (span->length < 8 || memcmp(span->at, snap, sizeof snap) != 0) return ETHER_OTHER;
    return after_header(span, 8, 6);
}

static int after_loopback(Span *span) {
    const uint8_t *start = span->at;
    if (!skip(span, 4)) return CUT_SHORT;
    /* The address family is in the capturing host's byte order, and IPv6 has several numbers. */
    switch (big16(start) ? little32(start) : big32(start)) {
        case 2: return ETHER_IPV4;
        case 10:
        case 23:
        case 24:
        case 28:
        case 30: return ETHER_IPV6;
    }
    int type = big16(start + 2); /* some drivers write an EtherType instead */
    return type == ETHER_IPV4 || type == ETHER_IPV6 ? type : ETHER_OTHER;
}

Verdict find_ip(uint32_t link, Span *span, uint8_t *wrapping) {
    int type;
    switch (link) {
        case LINK_ETHERNET: type = after_header(span, 14, 12); break;
        case LINK_COOKED: type = after_header(span, 16, 14); break;
        case LINK_COOKED_2: type = after_header(span, 20, 0); break;
        case LINK_CISCO_HDLC: type = after_header(span, 4, 2); break;
        case LINK_NULL:
        case LINK_LOOP: type = after_loopback(span); break;
        case LINK_PPP:
        case LINK_PPP_HDLC: type = after_ppp(span); break;
        case LINK_PPPOE: type = ETHER_PPPOE; break;
        case LINK_MPLS: type = ETHER_MPLS; break;
        case LINK_RAW:
        case LINK_RAW_OLD:
        case LINK_RAW_OPENBSD:
        case LINK_IPV4:
        case LINK_IPV6: return PACKET_IP;
        default: return PACKET_UNKNOWN_LINK;
    }
    for (;;) { /* every turn consumes bytes or ends the loop */
        switch (type) {
            case ETHER_IPV4:
            case ETHER_IPV6: return PACKET_IP;
            case CUT_SHORT: return PACKET_MALFORMED;
            case ETHER_VLAN:
            case ETHER_QINQ:
            case ETHER_QINQ_OLD:
                *wrapping |= WRAPPED_IN_VLAN;
                type = after_header(span, 4, 2);
                break;
            case ETHER_MPLS:
            case ETHER_MPLS_MULTICAST:
                *wrapping |= WRAPPED_IN_MPLS_OR_PPPOE;
                type = after_labels(span);
                break;
            case ETHER_PPPOE:
                *wrapping |= WRAPPED_IN_MPLS_OR_PPPOE;
                type = skip(span, 6) ? after_ppp(span) : CUT_SHORT;
                break;
            default:
                if (type > ETHER_LONGEST_FRAME) return PACKET_NOT_IP;
                type = after_llc(span);
        }
    }
}

enum { HOP_BY_HOP = 0, ROUTING = 43, FRAGMENT = 44, AUTHENTICATION = 51, DESTINATION = 60 };

static bool is_extension(int protocol) {
    return protocol == HOP_BY_HOP || protocol == ROUTING || protocol == FRAGMENT ||
           protocol == AUTHENTICATION || protocol == DESTINATION;
}

void skip_extensions(Packet *packet) {
    Span *rest = &packet->transport;
    while (is_extension(packet->protocol)) {
        packet->wrapping |= WRAPPED_IN_EXTENSIONS;
        if (rest->length < 8) {
            packet->protocol = NO_PROTOCOL;
            return;
        }
        size_t size = (rest->at[1] + 1u) * 8;
        bool later_fragment = false;
        if (packet->protocol == AUTHENTICATION) size = (rest->at[1] + 2u) * 4;
        if (packet->protocol == FRAGMENT) {
            size = 8;
            later_fragment = big16(rest->at + 2) >> 3;
            if (later_fragment)
                packet->fragment = FRAGMENT_LATER;
            else if (rest->at[3] & 1)
                packet->fragment = FRAGMENT_FIRST;
        }
        packet->protocol = rest->at[0];
        if (later_fragment || !skip(rest, size)) rest->length = 0;
    }
}

enum { PROTOCOL_GRE = 47, ETHER_BRIDGED = 0x6558, ETHER_ERSPAN = 0x88BE, ETHER_ERSPAN_3 = 0x22EB };
enum { GRE_CHECKSUM = 0x8000, GRE_KEY = 0x2000, GRE_SEQUENCE = 0x1000, GRE_NOT_PLAIN = 0x4007 };
enum { NO_TUNNEL = -1, MOST_TUNNELS = 4 }; /* a cloud's mirror of an overlay network has three */

/* Each inside_ function passes a tunnel's header, and returns the link type of what it carries. */

static int inside_erspan_3(Span *span) {
    if (span->length < 12) return NO_TUNNEL;
    unsigned frame_type = span->at[10] >> 2 & 31, has_subheader = span->at[11] & 1;
    if (!skip(span, 12 + 8 * has_subheader)) return NO_TUNNEL;
    return frame_type == 0 ? LINK_ETHERNET : frame_type == 2 ? LINK_RAW : NO_TUNNEL;
}

/* Other GRE is left closed, since botnets flood its outer address with both IP and Ethernet. */
static int inside_gre(Span *span) {
    if (span->length < 4) return NO_TUNNEL;
    unsigned flags = big16(span->at), type = big16(span->at + 2);
    size_t words = 1 + !!(flags & GRE_CHECKSUM) + !!(flags & GRE_KEY) + !!(flags & GRE_SEQUENCE);
    if (flags & GRE_NOT_PLAIN || !skip(span, 4 * words)) return NO_TUNNEL;
    switch (type) {
        /* Type II has a sequence number and a header of its own. Type I has neither. */
        case ETHER_ERSPAN:
            return skip(span, flags & GRE_SEQUENCE ? 8 : 0) ? LINK_ETHERNET : NO_TUNNEL;
        case ETHER_ERSPAN_3: return inside_erspan_3(span);
        default: return NO_TUNNEL;
    }
}

static int inside_udp(Span *span) {
    if (span->length < 16 || !is_tunnel_port(big16(span->at + 2))) return NO_TUNNEL;
    const uint8_t *header = span->at + 8;
    if (big16(span->at + 2) != PORT_GENEVE) {
        bool names_its_network = header[0] & 8;
        return names_its_network && skip(span, 16) ? LINK_ETHERNET : NO_TUNNEL;
    }
    unsigned version = header[0] >> 6, option_words = header[0] & 63, type = big16(header + 2);
    if (version != 0 || !skip(span, 16 + 4 * option_words)) return NO_TUNNEL;
    if (type == ETHER_IPV4 || type == ETHER_IPV6) return LINK_RAW;
    return type == ETHER_BRIDGED ? LINK_ETHERNET : NO_TUNNEL;
}

const uint8_t *open_tunnels(Packet *packet) {
    const uint8_t *start = NULL;
    for (int depth = 0; depth < MOST_TUNNELS; depth++) {
        Span frame = packet->transport;
        int link = packet->protocol == PROTOCOL_GRE   ? inside_gre(&frame)
                   : packet->protocol == PROTOCOL_UDP ? inside_udp(&frame)
                                                      : NO_TUNNEL;
        Packet inner;
        if (link == NO_TUNNEL || dissect((uint32_t)link, frame, &inner) != PACKET_IP) break;
        /* The carrier's extension headers say nothing of the packet inside. */
        inner.wrapping |= WRAPPED_IN_TUNNEL | (packet->wrapping & ~WRAPPED_IN_EXTENSIONS);
        *packet = inner;
        start = frame.at;
    }
    return start;
}
