/* The header fields of one packet or flow, as the monitor takes them; see sources/network/headers/.
 */
#ifndef ENTROSKETCH_HEADERS_H
#define ENTROSKETCH_HEADERS_H

#include <stddef.h>
#include <stdint.h>

/* A field that is unknown is 0, and its mark is clear. */
typedef struct {
    uint16_t src_port, dst_port, size;
    uint8_t protocol, tcp_flags, fragment, icmp_type, icmp_code, ttl, reply, reply_flags;
    uint16_t marks;
} Header;

/* The loops over packets take a header as two 64-bit words. This is a field's place in its word. */
#define HEADER_BITS(field) (8 * sizeof((Header *)0)->field)
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
#define HEADER_SHIFT(field) (offsetof(Header, field) % 8 * 8)
#else
#define HEADER_SHIFT(field) (64 - offsetof(Header, field) % 8 * 8 - HEADER_BITS(field))
#endif
#define HEADER_GET(words, field) \
    ((words)[offsetof(Header, field) / 8] >> HEADER_SHIFT(field) & ((1u << HEADER_BITS(field)) - 1))
#define HEADER_ADD(words, field, value) \
    ((words)[offsetof(Header, field) / 8] |= (uint64_t)(value) << HEADER_SHIFT(field))

enum { PROTOCOL_ICMP = 1, PROTOCOL_TCP = 6, PROTOCOL_UDP = 17, PROTOCOL_ICMPV6 = 58 };
enum { TCP_FIN = 1, TCP_SYN = 2, TCP_RST = 4, TCP_PSH = 8, TCP_ACK = 16 };
enum { FRAGMENT_WHOLE, FRAGMENT_FIRST, FRAGMENT_LATER };
/* A packet has no reply, so its `reply_flags` say what it was wrapped in. Each of these hides it
 * from a plain capture filter such as `udp port 53`. */
enum {
    WRAPPED_IN_EXTENSIONS = 1, /* IPv6 extension headers come before the transport header */
    WRAPPED_IN_TUNNEL = 2,     /* it was taken out of ERSPAN, VXLAN or Geneve */
    WRAPPED_IN_VLAN = 4,
    WRAPPED_IN_MPLS_OR_PPPOE = 8,
};
enum { REPLY_UNKNOWN, REPLY_NONE, REPLY_REFUSED, REPLY_HALF_OPEN, REPLY_ANSWERED, REPLY_REVERSED };

enum {
    MARK_HAS_SRC_PORT = 1,
    MARK_HAS_DST_PORT = 2,
    MARK_HAS_PROTOCOL = 4,
    MARK_HAS_FLAGS = 8,
    MARK_HAS_FRAGMENT = 16,
    MARK_HAS_SIZE = 32,
    MARK_HAS_ICMP = 64,
    MARK_HAS_TTL = 128,
    MARK_SUMMED = 256,
    MARK_SAMPLED = 512,
    MARK_REPEAT = 1024,
    MARK_RESCALED = 2048,
    MARK_HAS_PORTS = MARK_HAS_SRC_PORT | MARK_HAS_DST_PORT,
};

/* The top bits of `marks` hold the sampling rate's binary logarithm, rounded up, to at most 15. */
enum { RATE_SHIFT = 12, MOST_RATE_BITS = 15 };

#endif
