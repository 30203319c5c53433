/* Carry out steps. Archives depend on every detail here: change it only with a new version. */
#include "steps.h"

enum { TICK = 100, TICKS_A_SECOND = 10000, CORRECTION_APPLIED = 0x02, FRAME = 64 };
enum { INT16 = 1, INT32 = 3, FLOAT32 = 4, FLOAT64 = 5, STEIM1 = 10, STEIM2 = 11 };

static void mask16(uint8_t *at, uint32_t value, bool little)
{
    at[!little] ^= (uint8_t)value;
    at[little] ^= (uint8_t)(value >> 8);
}

/* `Sequence` is the last number in the extra headers of an ordinary record. */
static void mask_sequence(const uint8_t *record, uint8_t *header)
{
    const uint8_t *extra = record + SB_STEP_HEADER3 + record[33];
    const uint8_t *end = record + sb_payload_start(record);
    while (end > extra && end[-1] == '}')
        end--;
    for (int i = 5; i >= 0; i--)
        header[i] ^= end > extra && end[-1] >= '0' && end[-1] <= '9' ? *--end : '0';
}

/* The header's own correction is not masked, so both directions can read it. */
static int64_t pending_correction(const uint8_t *header, bool little)
{
    uint32_t ticks = sb_little(header + 40, 4);
    if (header[36] & CORRECTION_APPLIED)
        return 0;
    return (int32_t)(little ? ticks : __builtin_bswap32(ticks));
}

void sb_mask_header(const sb_step *step, const uint8_t *record, uint8_t *header)
{
    bool little = step->header == SB_STEP_LITTLE_HEADER;
    uint32_t shift = step->rounded ? TICK / 2 : 0;
    uint32_t microseconds = sb_little(record + 4, 4) / 1000 + shift;
    int64_t seconds = record[12] * 3600 + record[13] * 60 + record[14];
    int64_t time = seconds * TICKS_A_SECOND + microseconds / TICK;
    uint32_t ticks = (uint32_t)(time - pending_correction(header, little));
    mask_sequence(record, header);
    mask16(header + 20, sb_little(record + 8, 2), little);
    mask16(header + 22, sb_little(record + 10, 2), little);
    header[24] ^= (uint8_t)(ticks / TICKS_A_SECOND / 3600);
    header[25] ^= (uint8_t)(ticks / TICKS_A_SECOND / 60 % 60);
    header[26] ^= (uint8_t)(ticks / TICKS_A_SECOND % 60);
    mask16(header + 28, ticks % TICKS_A_SECOND, little);
    mask16(header + 30, sb_little(record + 24, 2), little);
    if (step->microseconds_at != 0)
        header[step->microseconds_at] ^= (uint8_t)(microseconds % TICK - shift);
}

sb_view sb_taken(int form, const uint8_t *record)
{
    size_t start = form == SB_STEP_WHOLE_RECORD ? 0 : sb_payload_start(record);
    return (sb_view){record + start, form == SB_STEP_NOTHING ? 0 : sb_record_end(record) - start};
}

static inline void reverse_words(uint8_t *out, const uint8_t *in, size_t size, size_t width)
{
    for (size_t word = 0; word + width <= size; word += width)
        for (size_t i = 0; i < width; i++)
            out[word + i] = in[word + width - 1 - i];
}

/* Differences of 8 bits stay as they are, and Steim-1 has those of 16 bits too. */
static void reverse_frame(uint8_t *out, const uint8_t *frame, int encoding)
{
    reverse_words(out, frame, 4, 4);
    for (size_t word = 1; word < FRAME / 4; word++) {
        int nibble = frame[word / 4] >> (6 - 2 * (word % 4)) & 3;
        if (nibble == 2 && encoding == STEIM1)
            reverse_words(out + 4 * word, frame + 4 * word, 4, 2);
        else if (nibble != 1)
            reverse_words(out + 4 * word, frame + 4 * word, 4, 4);
    }
}

void sb_other_order(const uint8_t *record, uint8_t *out)
{
    sb_view payload = sb_taken(SB_STEP_PAYLOAD, record);
    int encoding = record[15];
    memcpy(out, payload.bytes, payload.size);
    if (encoding == INT16)
        reverse_words(out, payload.bytes, payload.size, 2);
    else if (encoding == INT32 || encoding == FLOAT32)
        reverse_words(out, payload.bytes, payload.size, 4);
    else if (encoding == FLOAT64)
        reverse_words(out, payload.bytes, payload.size, 8);
    else if (encoding == STEIM1 || encoding == STEIM2)
        for (size_t at = 0; at + FRAME <= payload.size; at += FRAME)
            reverse_frame(out + at, payload.bytes + at, encoding);
}

static bool is_possible(const sb_step *step)
{
    if (step->header > SB_STEP_LITTLE_HEADER || step->payload > SB_STEP_OTHER_ORDER ||
        step->rounded > 1 || (uint64_t)step->before + step->after > SB_STEP_LONGEST)
        return false;
    if (step->header == SB_STEP_NO_RECORD)
        return step->payload == SB_STEP_NOTHING && step->before != 0 && step->after == 0;
    return step->header == SB_STEP_UNMASKED ||
           (step->before >= SB_STEP_HEADER2 && step->microseconds_at < step->before &&
            (step->microseconds_at == 0 || step->microseconds_at >= SB_STEP_HEADER2));
}

/* Returns the number of bytes written. */
static size_t carry_out(const sb_step *step, const uint8_t *own, const uint8_t *record,
                        uint8_t *out)
{
    memcpy(out, own, step->before);
    if (step->header == SB_STEP_NO_RECORD)
        return step->before;
    if (step->header != SB_STEP_UNMASKED)
        sb_mask_header(step, record, out);
    sb_view taken = sb_taken(step->payload, record);
    if (step->payload == SB_STEP_OTHER_ORDER)
        sb_other_order(record, out + step->before);
    else
        memcpy(out + step->before, taken.bytes, taken.size);
    memcpy(out + step->before + taken.size, own + step->before, step->after);
    return step->before + taken.size + step->after;
}

bool sb_rebuild(sb_view steps, sb_view records, uint8_t *source, sb_progress *done)
{
    *done = (sb_progress){0};
    for (sb_step step; steps.size - done->steps >= sizeof step;) {
        const uint8_t *at = steps.bytes + done->steps, *record = records.bytes + done->records;
        memcpy(&step, at, sizeof step);
        if (!is_possible(&step))
            return false;
        size_t size = sizeof step + step.before + step.after, length = 0;
        size_t left = records.size - done->records;
        if (step.header != SB_STEP_NO_RECORD)
            length = left < SB_STEP_HEADER3 ? SB_STEP_HEADER3 : sb_record_end(record);
        if (length > SB_STEP_LONGEST)
            return false;
        if (size > steps.size - done->steps)
            break;
        if ((done->lacks_record = length > left))
            break;
        done->source += carry_out(&step, at + sizeof step, record, source + done->source);
        done->steps += size;
        done->records += length;
    }
    return true;
}
