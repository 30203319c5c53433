/* Decoding a payload, and choosing and proving the encoding of a new one. */
#include "payloads.h"

/* In order of preference. Only the last two are for samples that are not integral. */
static const int ENCODINGS[] = {SB_STEIM2, SB_STEIM1, SB_INT16, SB_INT32, SB_FLOAT32, SB_FLOAT64};
enum { ENCODING_COUNT = sizeof ENCODINGS / sizeof *ENCODINGS, FIRST_FLOAT = ENCODING_COUNT - 2 };

int sb_sample_type(int encoding)
{
    if (encoding == SB_FLOAT32 || encoding == SB_FLOAT64)
        return encoding;
    bool integers = sb_is_steim(encoding) || encoding == SB_INT16 || encoding == SB_INT32;
    return integers ? SB_INT32 : SB_TEXT;
}

sb_steim_verdict sb_decode_payload(int encoding, const uint8_t *payload, size_t length,
                                   size_t count, void *samples)
{
    if (sb_is_steim(encoding))
        return sb_steim_decode(encoding, payload, length / SB_FRAME_BYTES, count, samples).verdict;
    if (count > length / sb_width(encoding))
        return SB_STEIM_SHORT;
    if (encoding == SB_INT16)
        sb_widen(samples, payload, count);
    else
        memcpy(samples, payload, count * sb_width(encoding));
    return SB_STEIM_PROVEN;
}

/* A double holds every value of every type. */
static inline double value_at(int type, const void *samples, size_t index)
{
    union {
        int32_t whole;
        float narrow;
        double wide;
    } stored;
    if (type == SB_FLOAT64) {
        memcpy(&stored, (const uint8_t *)samples + 8 * index, 8);
        return stored.wide;
    }
    memcpy(&stored, (const uint8_t *)samples + 4 * index, 4);
    return type == SB_INT32 ? (double)stored.whole : (double)stored.narrow;
}

/* Unlike ==, this tells the two zeros apart and lets a NaN equal itself. */
static inline bool identical(double a, double b)
{
    return memcmp(&a, &b, sizeof a) == 0;
}

static inline bool store_exactly(int type, double value, uint8_t *to)
{
    if (type == SB_FLOAT64) {
        memcpy(to, &value, sizeof value);
    } else if (type == SB_FLOAT32) {
        float narrow = (float)value;
        memcpy(to, &narrow, sizeof narrow);
    } else {
        int32_t whole = value >= INT32_MIN && value <= INT32_MAX ? (int32_t)value : 0;
        memcpy(to, &whole, sizeof whole);
    }
    return identical(value_at(type, to, 0), value);
}

/* Change the type of samples up to the first that would change, and return their number. */
static size_t convert(int to_type, void *to, int from_type, const void *from, size_t count)
{
    size_t width = sb_width(to_type);
    if (to_type == from_type) {
        memcpy(to, from, count * width);
        return count;
    }
    for (size_t i = 0; i < count; i++)
        if (!store_exactly(to_type, value_at(from_type, from, i), (uint8_t *)to + i * width))
            return i;
    return count;
}

static size_t narrow(uint8_t *to, const int32_t *from, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (from[i] < INT16_MIN || from[i] > INT16_MAX)
            return i;
        int16_t sample = (int16_t)from[i];
        memcpy(to + 2 * i, &sample, sizeof sample);
    }
    return count;
}

static sb_encoded encode_from(int type, int encoding, const void *samples, size_t count,
                              uint8_t *bytes, size_t capacity)
{
    if (sb_is_steim(encoding))
        return sb_steim_encode(encoding, samples, count, bytes, capacity / SB_FRAME_BYTES);
    size_t width = sb_width(encoding), fitting = sb_least(count, capacity / width);
    size_t taken = encoding == SB_INT16 ? narrow(bytes, samples, fitting)
                                        : convert(encoding, bytes, type, samples, fitting);
    return (sb_encoded){taken, taken * width, taken < fitting};
}

static sb_encoded encode_as(const sb_encoder *encoder, int encoding, const void *samples,
                            size_t count, uint8_t *bytes, size_t capacity)
{
    if (encoder->type == SB_INT32 || sb_sample_type(encoding) != SB_INT32)
        return encode_from(encoder->type, encoding, samples, count, bytes, capacity);
    size_t whole = convert(SB_INT32, encoder->whole, encoder->type, samples, count);
    sb_encoded encoded = encode_from(SB_INT32, encoding, encoder->whole, whole, bytes, capacity);
    encoded.blocked |= encoded.count == whole && whole < count;
    return encoded;
}

static bool better(sb_encoded a, sb_encoded b)
{
    return a.count > b.count || (a.count == b.count && a.length < b.length);
}

/* The most that an encoding could achieve, which spares trying one that cannot win. */
static sb_encoded at_best(int encoding, size_t count, size_t capacity)
{
    if (sb_is_steim(encoding))
        return (sb_encoded){.count = count, .length = count / (encoding == SB_STEIM1 ? 1 : 2)};
    size_t fitting = sb_least(count, capacity / sb_width(encoding));
    return (sb_encoded){.count = fitting, .length = fitting * sb_width(encoding)};
}

sb_payload sb_encode_payload(const sb_encoder *encoder, const void *samples, size_t count,
                             uint8_t *bytes, size_t capacity)
{
    sb_payload best = {.encoding = SB_TEXT};
    capacity = sb_least(capacity, sb_payload_bound(count));
    if (encoder->wanted != SB_TEXT && count > 0) {
        best.encoding = encoder->wanted;
        best.encoded = encode_as(encoder, best.encoding, samples, count, bytes, capacity);
        if (best.encoded.count > 0 && !best.encoded.blocked)
            return best;
        best.reach = best.encoded.count;
    }
    for (size_t i = encoder->integral ? 0 : FIRST_FLOAT; i < ENCODING_COUNT; i++) {
        if (!better(at_best(ENCODINGS[i], count, capacity), best.encoded))
            continue;
        sb_encoded trial =
            encode_as(encoder, ENCODINGS[i], samples, count, encoder->trial, capacity);
        if (better(trial, best.encoded)) {
            best = (sb_payload){ENCODINGS[i], trial, best.reach};
            memcpy(bytes, encoder->trial, trial.length);
        }
    }
    return best;
}

bool sb_payload_matches(const sb_encoder *encoder, sb_payload payload, const uint8_t *bytes,
                        const void *samples)
{
    size_t count = payload.encoded.count;
    int type = sb_sample_type(payload.encoding);
    const void *decoded = type == SB_INT32 ? (const void *)encoder->decoded : bytes;
    if (type == SB_INT32 && sb_decode_payload(payload.encoding, bytes, payload.encoded.length,
                                              count, encoder->decoded) != SB_STEIM_PROVEN)
        return false;
    if (type == encoder->type)
        return memcmp(decoded, samples, count * sb_width(type)) == 0;
    for (size_t i = 0; i < count; i++)
        if (!identical(value_at(type, decoded, i), value_at(encoder->type, samples, i)))
            return false;
    return true;
}
