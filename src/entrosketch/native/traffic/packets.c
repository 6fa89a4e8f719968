#include "packets.h"

/* Returns the row's MISSING_ bits. */
ALWAYS_INLINE unsigned store_row(const PacketColumns *out, size_t row, const Frame *frame,
                                 const Packet *packet) {
    bool ported = has_ports(packet);
    uint32_t ports = packet->transport.length >= 4 ? big32(packet->transport.at) : 0;
    unsigned missing = (frame->time == NO_TIME) * MISSING_TIME | !ported * MISSING_PORTS |
                       (packet->protocol == NO_PROTOCOL) * MISSING_PROTOCOL;
    if (out->time) out->time[row] = frame->time;
    if (out->src_ip) store_address(out->src_ip + 16 * row, packet->addresses, packet->ipv6);
    if (out->dst_ip) store_address(out->dst_ip + 16 * row, destination_of(packet), packet->ipv6);
    if (out->src_port) out->src_port[row] = (uint16_t)(ports >> 16);
    if (out->dst_port) out->dst_port[row] = (uint16_t)ports;
    if (out->protocol) out->protocol[row] = (uint8_t)packet->protocol;
    if (out->bytes) out->bytes[row] = frame->wire_length;
    if (out->header) store_header(&out->header[row], packet);
    out->missing[row] = (uint8_t)missing;
    return missing;
}

/* What `store_row` does for a dated packet of TCP or UDP that `is_usual`, in far fewer steps. */
ALWAYS_INLINE void store_usual_row(const PacketColumns *out, size_t row, const Frame frame,
                                   const uint8_t *ip) {
    const unsigned size = big16(ip + 2), protocol = ip[9], ports = big32(ip + 20);
    /* All ones if TCP's flags were captured. TCP and UDP alternate too evenly for a branch. */
    const unsigned flagged = -((protocol == PROTOCOL_TCP) & (size >= 34) & (frame.captured >= 48));
    uint64_t header[2] = {0, 0};
    HEADER_ADD(header, src_port, ports >> 16);
    HEADER_ADD(header, dst_port, ports & 0xFFFF);
    HEADER_ADD(header, size, size);
    HEADER_ADD(header, protocol, protocol);
    HEADER_ADD(header, tcp_flags, ip[33 & flagged] & flagged);
    HEADER_ADD(header, ttl, ip[8]);
    HEADER_ADD(header, marks,
               MARK_HAS_FRAGMENT | MARK_HAS_TTL | MARK_HAS_SIZE | MARK_HAS_PROTOCOL |
                   MARK_HAS_PORTS | (MARK_HAS_FLAGS & flagged));
    if (out->time) out->time[row] = frame.time;
    if (out->src_ip) store_address(out->src_ip + 16 * row, ip + 12, false);
    if (out->dst_ip) store_address(out->dst_ip + 16 * row, ip + 16, false);
    if (out->src_port) out->src_port[row] = (uint16_t)(ports >> 16);
    if (out->dst_port) out->dst_port[row] = (uint16_t)ports;
    if (out->protocol) out->protocol[row] = (uint8_t)protocol;
    if (out->bytes) out->bytes[row] = frame.wire_length;
    if (out->header) {
        memcpy(&out->header[row], &header[0], 8);
        memcpy((char *)&out->header[row] + 8, &header[1], 8);
    }
    out->missing[row] = 0;
}

unsigned decode_packets(Span data, const Frame *frames, size_t count, const PacketColumns *columns,
                        size_t verdicts[VERDICT_COUNT], size_t *opened) {
    const PacketColumns out = *columns;
    unsigned any_missing = 0;
    size_t row = 0;
    memset(verdicts, 0, VERDICT_COUNT * sizeof *verdicts);
    for (const Frame *frame = frames; frame < frames + count; frame++) {
        if (lies_within(data, frame) && is_usual(frame->link, bytes_of_frame(data, frame))) {
            const uint8_t *ip = data.at + frame->offset + 14;
            bool may_open = opened && is_tunnel_port(big16(ip + 22));
            if (__builtin_expect(protocol_has_ports(ip[9]) & (frame->time != NO_TIME) & !may_open,
                                 1)) {
                store_usual_row(&out, row++, *frame, ip);
                continue;
            }
        }
        Packet packet;
        Verdict verdict = dissect_frame(data, frame, &packet);
        if (verdict != PACKET_IP) {
            verdicts[verdict]++;
            continue;
        }
        Frame own = *frame;
        if (opened && packet.protocol != PROTOCOL_TCP) {
            Packet inner = packet; /* so that other packets can stay in registers */
            const uint8_t *start = open_tunnels(&inner);
            if (start) {
                uint32_t outside = (uint32_t)(start - data.at) - frame->offset;
                own.wire_length -= outside < own.wire_length ? outside : own.wire_length;
                packet = inner;
                ++*opened;
            }
        }
        any_missing |= store_row(&out, row++, &own, &packet);
    }
    verdicts[PACKET_IP] = row;
    return any_missing;
}

static void fill_mask(uint64_t mask[2], unsigned bits) {
    uint8_t bytes[16] = {0};
    for (unsigned bit = 0; bit < bits && bit < 128; bit++) bytes[bit / 8] |= 0x80 >> bit % 8;
    memcpy(mask, bytes, 16);
}

void mask_addresses(const uint8_t *addresses, size_t count, unsigned ipv4_bits, unsigned ipv6_bits,
                    uint8_t *networks) {
    uint64_t masks[2][2];
    fill_mask(masks[0], ipv6_bits);
    fill_mask(masks[1], 96 + ipv4_bits);
    for (size_t row = 0; row < count; row++) {
        const uint8_t *address = addresses + 16 * row;
        uint64_t halves[2];
        memcpy(halves, address, 16);
        const uint64_t *mask = masks[(halves[0] == 0) & (big32(address + 8) == 0xFFFF)];
        halves[0] &= mask[0];
        halves[1] &= mask[1];
        memcpy(networks + 16 * row, halves, 16);
    }
}
