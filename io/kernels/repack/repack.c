#include <math.h>
#include <stdlib.h>

#include "records/calendar.h"
#include "repack.h"
#include "samples/payloads.h"

enum {
    MOST_HELD = 64 << 20,      /* beyond this every lane is flushed, however many channels wait */
    MOST_SAMPLES_PER_BYTE = 2, /* Steim-2 comes nearest */
};

/* A source record whose samples wait in a lane. */
typedef struct {
    int64_t start, origin;
    size_t count;
} stretch;

/* The samples of one series that wait for a record, and the headers that they share. */
typedef struct {
    sb_row header;
    sb_heap extra, samples, stretches;
    size_t capacity;
    size_t written; /* samples of the first stretch that are gone already */
} lane;

/* Where the next record begins in a lane. */
typedef struct {
    const uint8_t *samples;
    const stretch *first, *end;
    size_t written;
} place;

/* Room for `length` more bytes, which count once the caller adds them to `size`. */
static uint8_t *reserve(sb_heap *heap, size_t length)
{
    if (heap->bytes == NULL || heap->size + length > heap->room) {
        size_t room = (heap->size + length) * 3 / 2 + 1;
        uint8_t *bytes = realloc(heap->bytes, room);
        if (bytes == NULL)
            return NULL;
        *heap = (sb_heap){bytes, heap->size, room};
    }
    return heap->bytes + heap->size;
}

static bool append(sb_heap *heap, const void *bytes, size_t length)
{
    uint8_t *end = reserve(heap, length);
    if (end != NULL) {
        memcpy(end, bytes, length);
        heap->size += length;
    }
    return end != NULL;
}

static void keep_from(sb_heap *heap, const void *from)
{
    heap->size -= (size_t)((const uint8_t *)from - heap->bytes);
    memmove(heap->bytes, from, heap->size);
}

static size_t footprint(const lane *lane)
{
    return lane->extra.room + lane->samples.room + lane->stretches.room;
}

static void release(lane *waiting)
{
    free(waiting->extra.bytes);
    free(waiting->samples.bytes);
    free(waiting->stretches.bytes);
    *waiting = (lane){0};
}

static double period(const sb_row *row)
{
    return row->rate < 0 ? -row->rate * 1e9 : 1e9 / row->rate;
}

static const uint8_t *extra_headers(const sb_repack_input *input, const sb_row *row)
{
    return (row->template >= 0 ? input->edited : input->buffer) + row->extra_offset;
}

/* How many samples lie where a record from `start` would put them. Each stretch is measured from
 * that start, so drift cannot add up; and no limit lets a missing sample go unseen. */
static size_t in_step(const sb_repacker *repacker, const lane *lane, place at, int64_t start,
                      size_t most)
{
    double step = period(&lane->header), limit = fmin(repacker->rules.shift, step / 2);
    size_t count = at.first->count - at.written;
    for (const stretch *next = at.first + 1; next < at.end && count < most; next++) {
        int64_t elapsed;
        if (__builtin_sub_overflow(next->start, start, &elapsed) ||
            fabs((double)elapsed - round((double)count * step)) > limit)
            break;
        count += next->count;
    }
    return sb_least(count, most);
}

/* Whether the next `count` samples end with a source record. */
static bool ends_stretch(place at, size_t count)
{
    size_t total = 0;
    while (at.first < at.end && total < at.written + count)
        total += at.first++->count;
    return count > 0 && total == at.written + count;
}

static sb_encoder encoder_for(const sb_repacker *repacker, const lane *lane)
{
    size_t room = MOST_SAMPLES_PER_BYTE * repacker->rules.record_length + SB_SLACK;
    int32_t *scratch = (int32_t *)repacker->scratch.bytes;
    int type = sb_sample_type(lane->header.encoding), wanted = repacker->rules.wanted;
    return (sb_encoder){type, type == SB_INT32, wanted != SB_TEXT ? wanted : lane->header.encoding,
                        scratch, scratch + room, (uint8_t *)(scratch + 2 * room)};
}

/* The payload has been proven, so the encoder holds its samples if they are Steim. */
static void describe(sb_row *row, const sb_encoder *encoder, sb_payload payload,
                     const uint8_t *bytes)
{
    bool steim = sb_is_steim(payload.encoding);
    sb_stats stats;
    sb_measure(steim ? SB_INT32 : payload.encoding, steim ? (uint8_t *)encoder->decoded : bytes,
               payload.encoded.count, &stats);
    row->min = stats.min;
    row->max = stats.max;
    row->sum = stats.sum;
    row->sum_squares = stats.sum_squares;
    row->counted = stats.counted;
    row->encoding = (uint8_t)payload.encoding;
    row->little_payload = !steim;
    row->sample_count = (uint32_t)payload.encoded.count;
    row->payload_length = (uint32_t)payload.encoded.length;
}

/* Begin an output record with its extra headers, and return room for its payload. */
static uint8_t *open_record(sb_repacker *repacker, sb_row *row, const uint8_t *extra, size_t room)
{
    row->offset = row->extra_offset = (int64_t)repacker->bytes.size;
    row->payload_offset = row->extra_offset + row->extra_length;
    row->template = -1;
    bool begun = append(&repacker->bytes, extra, row->extra_length);
    return begun ? reserve(&repacker->bytes, room) : NULL;
}

static sb_repacked close_record(sb_repacker *repacker, const sb_row *row)
{
    repacker->bytes.size += row->payload_length;
    return append(&repacker->rows, row, sizeof *row) ? SB_REPACKED : SB_REPACK_NO_MEMORY;
}

static sb_repacked write_record(sb_repacker *repacker, const lane *lane, place *at, size_t capacity)
{
    sb_row row = lane->header;
    row.origin = at->first->origin;
    row.start = at->first->start + llround((double)at->written * period(&row));
    row.second_60 &= row.start / SB_SECOND == lane->header.start / SB_SECOND;
    size_t offered = in_step(repacker, lane, *at, row.start, MOST_SAMPLES_PER_BYTE * capacity);
    uint8_t *bytes = open_record(repacker, &row, lane->extra.bytes, capacity);
    if (bytes == NULL)
        return SB_REPACK_NO_MEMORY;
    sb_encoder encoder = encoder_for(repacker, lane);
    sb_payload payload = sb_encode_payload(&encoder, at->samples, offered, bytes, capacity);
    /* A step between two records is no reason to change the encoding: they stay apart. */
    if (ends_stretch(*at, payload.reach))
        payload = sb_encode_payload(&encoder, at->samples, payload.reach, bytes, capacity);
    if (payload.encoded.count == 0 || !sb_payload_matches(&encoder, payload, bytes, at->samples))
        return SB_REPACK_UNPROVEN;
    describe(&row, &encoder, payload, bytes);
    row.notes = 0;
    at->samples += row.sample_count * sb_width(encoder.type);
    for (at->written += row.sample_count; at->first < at->end && at->written >= at->first->count;)
        at->written -= at->first++->count;
    return close_record(repacker, &row);
}

/* Write the records that more samples could not change, or with `all` every one. */
static sb_repacked drain(sb_repacker *repacker, lane *lane, bool all)
{
    if (lane->samples.size == 0)
        return SB_REPACKED;
    size_t width = sb_width(sb_sample_type(lane->header.encoding));
    size_t enough = all ? 1 : MOST_SAMPLES_PER_BYTE * lane->capacity * width;
    if (lane->samples.size < enough)
        return SB_REPACKED;
    const uint8_t *end = lane->samples.bytes + lane->samples.size;
    place at = {lane->samples.bytes, (stretch *)lane->stretches.bytes,
                (stretch *)(lane->stretches.bytes + lane->stretches.size), lane->written};
    sb_repacked result = SB_REPACKED;
    while (result == SB_REPACKED && (size_t)(end - at.samples) >= enough)
        result = write_record(repacker, lane, &at, lane->capacity);
    keep_from(&lane->samples, at.samples);
    keep_from(&lane->stretches, at.first);
    lane->written = at.written;
    return result;
}

static bool shares_headers(const sb_repacker *repacker, const lane *lane, const sb_row *row,
                           const uint8_t *extra)
{
    const sb_row *held = &lane->header;
    bool same_samples = repacker->rules.wanted == SB_TEXT
                            ? held->encoding == row->encoding
                            : sb_sample_type(held->encoding) == sb_sample_type(row->encoding);
    return lane->samples.size > 0 && same_samples && held->flags == row->flags &&
           held->rate == row->rate && held->publication_version == row->publication_version &&
           held->second_60 == row->second_60 && row->leap_second == 0 &&
           held->extra_length == row->extra_length &&
           memcmp(lane->extra.bytes, extra, row->extra_length) == 0;
}

static sb_repacked take_samples(lane *lane, const uint8_t *buffer, const sb_row *row)
{
    size_t width = sb_width(sb_sample_type(row->encoding));
    uint8_t *samples = reserve(&lane->samples, (row->sample_count + (size_t)SB_SLACK) * width);
    stretch taken = {row->start, row->origin, row->sample_count};
    if (samples == NULL)
        return SB_REPACK_NO_MEMORY;
    if (sb_decode_payload(row->encoding, buffer + row->payload_offset, row->payload_length,
                          row->sample_count, samples) > SB_STEIM_MISMATCH)
        return SB_REPACK_BAD_ROW;
    if (!append(&lane->stretches, &taken, sizeof taken))
        return SB_REPACK_NO_MEMORY;
    lane->samples.size += row->sample_count * width;
    return SB_REPACKED;
}

static sb_repacked take_loose(sb_repacker *repacker, lane *lane, const sb_repack_input *input,
                              const sb_row *row, size_t capacity)
{
    const uint8_t *extra = extra_headers(input, row);
    sb_repacked result = SB_REPACKED;
    if (!shares_headers(repacker, lane, row, extra)) {
        if ((result = drain(repacker, lane, true)) != SB_REPACKED)
            return result;
        lane->header = *row;
        lane->capacity = capacity;
        lane->extra.size = 0;
        if (!append(&lane->extra, extra, row->extra_length))
            return SB_REPACK_NO_MEMORY;
    }
    result = take_samples(lane, input->buffer, row);
    return result == SB_REPACKED ? drain(repacker, lane, false) : result;
}

static sb_repacked take_whole(sb_repacker *repacker, lane *lane, const sb_repack_input *input,
                              const sb_row *row)
{
    sb_repacked result = drain(repacker, lane, true);
    if (result != SB_REPACKED)
        return result;
    sb_row copy = *row;
    uint8_t *payload =
        open_record(repacker, &copy, extra_headers(input, row), row->payload_length);
    if (payload == NULL)
        return SB_REPACK_NO_MEMORY;
    memcpy(payload, input->buffer + row->payload_offset, row->payload_length);
    return close_record(repacker, &copy);
}

static bool lies_inside(const sb_repack_input *input, const sb_row *row)
{
    size_t extra_size = row->template >= 0 ? input->edited_size : input->buffer_size;
    return row->extra_offset >= 0 && row->payload_offset >= 0 &&
           (uint64_t)row->extra_offset + row->extra_length <= extra_size &&
           (uint64_t)row->payload_offset + row->payload_length <= input->buffer_size;
}

static bool can_repack(const sb_repacker *repacker, const sb_row *row, size_t capacity)
{
    double duration = row->sample_count * period(row);
    return sb_sample_type(row->encoding) != SB_TEXT && row->sample_count > 0 &&
           row->sample_count / MOST_SAMPLES_PER_BYTE <= row->payload_length && duration > 0 &&
           duration < 0x1p63 && (double)row->start + duration < 0x1p63 &&
           capacity >= SB_FRAME_BYTES && capacity <= repacker->rules.record_length;
}

static lane *lane_of(sb_repacker *repacker, size_t series)
{
    while (repacker->lanes.size / sizeof(lane) <= series)
        if (!append(&repacker->lanes, &(lane){0}, sizeof(lane)))
            return NULL;
    return (lane *)repacker->lanes.bytes + series;
}

static bool has_scratch(sb_repacker *repacker)
{
    size_t most = MOST_SAMPLES_PER_BYTE * repacker->rules.record_length;
    size_t length = 2 * (most + SB_SLACK) * sizeof(int32_t) + sb_payload_bound(most);
    return reserve(&repacker->scratch, length) != NULL;
}

sb_repacked sb_repack(sb_repacker *repacker, const sb_repack_input *input, const sb_row *row,
                      size_t capacity)
{
    if (!lies_inside(input, row) || (capacity > 0 && !can_repack(repacker, row, capacity)))
        return SB_REPACK_BAD_ROW;
    lane *lane = lane_of(repacker, row->series);
    if (lane == NULL || !has_scratch(repacker))
        return SB_REPACK_NO_MEMORY;
    repacker->held -= footprint(lane);
    sb_repacked result = capacity > 0 ? take_loose(repacker, lane, input, row, capacity)
                                      : take_whole(repacker, lane, input, row);
    repacker->held += footprint(lane);
    return result == SB_REPACKED && repacker->held > MOST_HELD ? sb_repack_flush(repacker) : result;
}

sb_repacked sb_repack_flush(sb_repacker *repacker)
{
    lane *lanes = (lane *)repacker->lanes.bytes;
    for (size_t i = 0; i < repacker->lanes.size / sizeof *lanes; i++) {
        sb_repacked result = drain(repacker, &lanes[i], true);
        if (result != SB_REPACKED)
            return result;
        release(&lanes[i]);
    }
    repacker->held = 0;
    return SB_REPACKED;
}

void sb_repack_release(sb_repacker *repacker)
{
    lane *lanes = (lane *)repacker->lanes.bytes;
    for (size_t i = 0; i < repacker->lanes.size / sizeof *lanes; i++)
        release(&lanes[i]);
    free(repacker->lanes.bytes);
    free(repacker->scratch.bytes);
    free(repacker->bytes.bytes);
    free(repacker->rows.bytes);
}
