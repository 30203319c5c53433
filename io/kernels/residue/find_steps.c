/* Choose steps. A choice decides only their size: every prediction is compared before it is used,
 * and what it misses is kept. */
#include "steps.h"

enum { DATA_EXTENSION = 1001, MICROSECONDS = 5, BLOCKETTES_SEARCHED = 4 };

static uint32_t field16(const uint8_t *at, bool little)
{
    return (uint32_t)(at[little] << 8 | at[!little]);
}

static bool has_date_of(const uint8_t *header, const uint8_t *record, bool little)
{
    return field16(header + 20, little) == sb_little(record + 8, 2) &&
           field16(header + 22, little) == sb_little(record + 10, 2);
}

static void find_microseconds(sb_step *step, const uint8_t *header, bool little)
{
    size_t end = step->before < UINT8_MAX ? step->before : UINT8_MAX;
    size_t at = field16(header + 46, little);
    for (int i = 0; i < BLOCKETTES_SEARCHED && at >= SB_STEP_HEADER2 && at + 8 <= end; i++) {
        if (field16(header + at, little) == DATA_EXTENSION) {
            step->microseconds_at = (uint8_t)(at + MICROSECONDS);
            step->rounded = (int8_t)header[at + MICROSECONDS] < 50;
            return;
        }
        at = field16(header + at + 2, little);
    }
}

/* `room` is scratch, as large as what is found. */
static int payload_form(sb_view found, const uint8_t *record, uint8_t *room)
{
    sb_view payload = sb_taken(SB_STEP_PAYLOAD, record);
    if (payload.size > found.size)
        return SB_STEP_NOTHING;
    if (memcmp(found.bytes, payload.bytes, payload.size) == 0)
        return SB_STEP_PAYLOAD;
    sb_other_order(record, room);
    return memcmp(found.bytes, room, payload.size) == 0 ? SB_STEP_OTHER_ORDER : SB_STEP_NOTHING;
}

static sb_step choose(sb_view original, const uint8_t *record, uint8_t *room)
{
    sb_step step = {.header = SB_STEP_UNMASKED, .before = (uint32_t)original.size};
    const uint8_t *header = original.bytes;
    if (original.size == sb_record_end(record) && memcmp(header, record, original.size) == 0)
        return (sb_step){.header = SB_STEP_UNMASKED, .payload = SB_STEP_WHOLE_RECORD};
    if (original.size < SB_STEP_HEADER2)
        return step;
    bool little = !has_date_of(header, record, false);
    if (little && !has_date_of(header, record, true))
        little = field16(header + 44, true) < field16(header + 44, false);
    step.header = little ? SB_STEP_LITTLE_HEADER : SB_STEP_BIG_HEADER;
    size_t offset = field16(header + 44, little);
    if (offset >= SB_STEP_HEADER2 && offset <= original.size) {
        sb_view rest = {header + offset, original.size - offset};
        step.payload = (uint8_t)payload_form(rest, record, room);
        step.before = (uint32_t)offset;
        step.after = (uint32_t)(rest.size - sb_taken(step.payload, record).size);
    }
    find_microseconds(&step, header, little);
    return step;
}

static uint8_t *put_step(uint8_t *out, const sb_step *step, sb_view original)
{
    memcpy(out, step, sizeof *step);
    out += sizeof *step;
    memcpy(out, original.bytes, step->before);
    memcpy(out + step->before, original.bytes + original.size - step->after, step->after);
    return out + step->before + step->after;
}

/* Gaps are cut from their own beginning, so that the cuts do not depend on any buffer. */
static uint8_t *put_gap(uint8_t *out, sb_view source, size_t *at, size_t end)
{
    while (*at < end) {
        sb_step step = {.before = (uint32_t)(end - *at < SB_STEP_GAP ? end - *at : SB_STEP_GAP)};
        out = put_step(out, &step, (sb_view){source.bytes + *at, step.before});
        *at += step.before;
    }
    return out;
}

static uint8_t *put_record(uint8_t *out, sb_view original, const uint8_t *record)
{
    sb_step step = choose(original, record, out);
    uint8_t *end = put_step(out, &step, original);
    if (step.header != SB_STEP_UNMASKED)
        sb_mask_header(&step, record, out + sizeof step);
    return end;
}

bool sb_find_steps(sb_view source, sb_view records, const int64_t *starts, const int64_t *ends,
                   size_t count, bool final, uint8_t *steps, sb_progress *done)
{
    uint8_t *out = steps;
    *done = (sb_progress){0};
    for (size_t i = 0; i < count; i++) {
        const uint8_t *record = records.bytes + done->records;
        size_t left = records.size - done->records;
        if (left < SB_STEP_HEADER3 || sb_record_end(record) > left)
            return false;
        size_t start = (size_t)starts[i], end = (size_t)ends[i];
        /* Of several records that were made from the same bytes, the first takes them. */
        if (start < done->source || end < start || end > source.size ||
            end - start > SB_STEP_LONGEST)
            start = end = done->source;
        out = put_gap(out, source, &done->source, start);
        out = put_record(out, (sb_view){source.bytes + start, end - start}, record);
        done->source = end;
        done->records += sb_record_end(record);
    }
    size_t unfinished = final ? 0 : (source.size - done->source) % SB_STEP_GAP;
    done->steps = (size_t)(put_gap(out, source, &done->source, source.size - unfinished) - steps);
    return done->records == records.size;
}
