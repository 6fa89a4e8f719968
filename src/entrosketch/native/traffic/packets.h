/* Turns frames into columns, with one row for each IP packet. */
#ifndef ENTROSKETCH_PACKETS_H
#define ENTROSKETCH_PACKETS_H

#include "dissect.h"
#include "frames.h"

/* Each has room for a row for every frame. A column that is NULL is not wanted. */
typedef struct {
    int64_t *time;
    uint8_t *src_ip, *dst_ip;
    uint16_t *src_port, *dst_port;
    uint8_t *protocol;
    int64_t *bytes;
    Header *header;
    uint8_t *missing; /* never NULL: the MISSING_ bits of each row */
} PacketColumns;

enum {
    MISSING_TIME = 1,
    MISSING_SRC_IP = 2,
    MISSING_DST_IP = 4,
    MISSING_SRC_PORT = 8,
    MISSING_DST_PORT = 16,
    MISSING_PROTOCOL = 32,
    MISSING_BYTES = 64,
    MISSING_PORTS = MISSING_SRC_PORT | MISSING_DST_PORT,
};

/* Counts each frame under its Verdict; those under PACKET_IP are the rows. Returns the MISSING_
 * bits that any row has. A frame that lies outside `data` is malformed. Unless `opened` is NULL, a
 * row describes the packet inside any tunnel, and `opened` counts such rows. */
unsigned decode_packets(Span data, const Frame *frames, size_t count, const PacketColumns *columns,
                        size_t verdicts[VERDICT_COUNT], size_t *opened);

/* Keeps the first bits of each 16-byte address: up to 32 of IPv4, and 128 of IPv6. */
void mask_addresses(const uint8_t *addresses, size_t count, unsigned ipv4_bits, unsigned ipv6_bits,
                    uint8_t *networks);

ALWAYS_INLINE bool lies_within(Span data, const Frame *frame) {
    return (uint64_t)frame->offset + frame->captured <= data.length;
}

ALWAYS_INLINE Span bytes_of_frame(Span data, const Frame *frame) {
    return (Span){data.at + frame->offset, frame->captured};
}

ALWAYS_INLINE Verdict dissect_frame(Span data, const Frame *frame, Packet *packet) {
    if (!lies_within(data, frame)) return PACKET_MALFORMED;
    return dissect(frame->link, bytes_of_frame(data, frame), packet);
}

#endif
