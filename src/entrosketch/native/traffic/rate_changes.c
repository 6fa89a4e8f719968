/* Each change that is reported blinds the detector for a while, so none is reported twice. */
#include "rate_changes.h"

#include <string.h>

enum {
    /* Nobody sets a rate and sets it back this fast: the stream has several rates at once. */
    QUICKEST_RETURN = 2000,
    MIXED_FOR = 3600 * 1000,
};

bool change_is_news(RateStreams streams, RateStream *stream, uint64_t domain, float rate,
                    int64_t now) {
    int64_t seen = stream->seen;
    bool returned = rate == stream->previous_rate && now - stream->changed <= QUICKEST_RETURN;
    bool mixed = returned || now < stream->mixed_until;
    *stream = (RateStream){stream->key, now,          mixed ? now + MIXED_FOR : INT64_MIN,
                           rate,        stream->rate, now};

    /* A slot for the domain and rate holds the time at which any of its streams last changed to
     * that rate. */
    uint32_t bits;
    memcpy(&bits, &rate, sizeof bits);
    uint64_t key = slot_key(OF_RATE, domain, bits);
    RateStream *last = &streams.slots[key >> 32 & (streams.size - 1)];
    bool known = last->key == key;
    /* A stream that was silent since then is only now showing that same change, so it is no
     * news. */
    if (known && !mixed && seen < last->changed) return false;
    bool news = !returned && !(known && mixed && now - last->changed < MIXED_FOR);
    *last = (RateStream){.key = key, .changed = now};
    return news;
}
