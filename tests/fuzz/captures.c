/* An input is one byte that picks the format, two that pick the link type, then records. */
#include "fuzz.h"
#include "traffic/packets.h"

static size_t decode_alone(const uint8_t *data, Frame frame) {
    uint8_t *packet = exact_copy(data + frame.offset, frame.captured);
    int64_t time, bytes;
    uint8_t src[16] = {0}, dst[16], network[16], protocol, missing;
    uint16_t src_port, dst_port;
    Header header;
    PacketColumns columns = {&time,     src,    dst,     &src_port, &dst_port,
                             &protocol, &bytes, &header, &missing};
    size_t verdicts[VERDICT_COUNT], opened = 0;
    frame.offset = 0;
    decode_packets((Span){packet, frame.captured}, &frame, 1, &columns, verdicts,
                   below(4) ? &opened : NULL);
    mask_addresses(src, 1, below(256), below(256), network);
    free(packet);
    return verdicts[PACKET_IP];
}

static size_t try_input(const uint8_t *data, size_t length) {
    static const uint64_t ticks[] = {0, 1, 1000000, 1000000000, 1 << 20, UINT64_MAX};
    static const int64_t offsets[] = {0, INT64_MIN, INT64_MAX};
    static const size_t record_headers[] = {0, 16, 24, 16};
    if (length < 3) return 0;
    Interface interface = {ticks[below(6)], offsets[below(3)], big16(data + 1), below(2) * 50};
    Section section = {data[0] & 1, record_headers[data[0] >> 1 & 3], &interface, 1};
    size_t capacity = below(6);
    Walk walk = {3, 0, malloc(capacity * sizeof(Frame)), capacity};
    walk_frames(data, length, &section, &walk);
    if (walk.position > length) abort();
    size_t rows = 0;
    for (size_t i = 0; i < walk.count; i++) {
        rows += decode_alone(data, walk.frames[i]);
        walk.frames[i].captured = below(walk.frames[i].captured + 1u);
        rows += decode_alone(data, walk.frames[i]);
    }
    free(walk.frames);
    return rows;
}
