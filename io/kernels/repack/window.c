#include <stdlib.h>

#include "records/calendar.h"
#include "records/runs.h"
#include "samples/payloads.h"
#include "window.h"

static uint32_t samples_before(const sb_row *row, int64_t time)
{
    uint32_t low = 0, high = row->sample_count;
    while (low < high) {
        uint32_t middle = low + (high - low) / 2;
        if (sb_sample_time(row, middle) < time)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

sb_share sb_share_of(const sb_row *row, int64_t start, int64_t end)
{
    int64_t last = sb_hertz(row) != 0 ? sb_sample_time(row, row->sample_count - 1) : row->start;
    sb_share share = {0, row->sample_count, last >= start && row->start < end};
    bool is_inside = row->start >= start && last < end;
    if (share.touches && !is_inside && sb_sample_type(row->encoding) != SB_TEXT) {
        share.first = samples_before(row, start);
        share.count = samples_before(row, end) - share.first;
        share.touches = share.count > 0;
    }
    return share;
}

static bool encode_share(sb_row *row, const sb_encoder *encoder, const uint8_t *samples,
                         sb_share share, uint8_t *out)
{
    const uint8_t *kept = samples + share.first * sb_width(encoder->type);
    sb_payload payload =
        sb_encode_payload(encoder, kept, share.count, out, sb_payload_bound(share.count));
    int64_t start = sb_sample_time(row, share.first);
    row->second_60 &= start / SB_SECOND == row->start / SB_SECOND;
    row->start = start;
    row->sample_count = share.count;
    row->notes = 0;
    row->encoding = (uint8_t)payload.encoding;
    row->little_payload = !sb_is_steim(payload.encoding);
    row->payload_length = (uint32_t)payload.encoded.length;
    return payload.encoded.count == share.count && sb_payload_matches(encoder, payload, out, kept);
}

sb_trimmed sb_trim(sb_row *row, const uint8_t *payload, sb_share share, uint8_t *out)
{
    if (row->sample_count > 2 * (size_t)row->payload_length)
        return SB_TRIM_BAD_PAYLOAD;
    size_t room = sb_payload_bound((size_t)row->sample_count + SB_SLACK);
    uint8_t *scratch = malloc(4 * room);
    if (scratch == NULL)
        return SB_TRIM_NO_MEMORY;
    int type = sb_sample_type(row->encoding);
    sb_encoder encoder = {type, type == SB_INT32, row->encoding, (int32_t *)(scratch + room),
                          (int32_t *)(scratch + 2 * room), scratch + 3 * room};
    bool is_sound = sb_decode_payload(row->encoding, payload, row->payload_length,
                                      row->sample_count, scratch) <= SB_STEIM_MISMATCH &&
                    encode_share(row, &encoder, scratch, share, out);
    free(scratch);
    return is_sound ? SB_TRIMMED : SB_TRIM_BAD_PAYLOAD;
}
