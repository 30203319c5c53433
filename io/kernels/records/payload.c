/* Decode one payload to check it, settle its byte order and measure it. */
#include <stdlib.h>

#include "samples.h"
#include "scan.h"

size_t sb_sample_width(int encoding)
{
    static const uint8_t widths[] = {
        [SB_TEXT] = 1, [SB_INT16] = 2, [SB_INT32] = 4, [SB_FLOAT32] = 4, [SB_FLOAT64] = 8};
    return encoding <= SB_FLOAT64 ? widths[encoding] : 0;
}

void sb_release(sb_scratch *scratch)
{
    free(scratch->samples);
    free(scratch->swapped);
}

static void *grown(void *memory, size_t *size, size_t needed, sb_scratch *scratch)
{
    if (needed <= *size)
        return memory;
    free(memory);
    memory = malloc(needed);
    *size = memory != NULL ? needed : 0;
    scratch->exhausted |= memory == NULL;
    return memory;
}

static bool reserve(sb_scratch *scratch, size_t samples, size_t bytes)
{
    size_t samples_size = (samples + SB_SLACK) * sizeof(int32_t);
    scratch->samples = grown(scratch->samples, &scratch->samples_size, samples_size, scratch);
    scratch->swapped = grown(scratch->swapped, &scratch->swapped_size, bytes, scratch);
    return !scratch->exhausted;
}

static void keep(const sb_stats *stats, sb_row *row)
{
    row->min = stats->min;
    row->max = stats->max;
    row->sum = stats->sum;
    row->sum_squares = stats->sum_squares;
    row->counted = stats->counted;
}

/* Padding goes, except from miniSEED 3 records, which are carried as they are. */
static void trim(sb_row *row, size_t used)
{
    if (row->kind == SB_RECORD2)
        row->payload_length = (uint32_t)used;
}

static void check_plain(const uint8_t *payload, sb_row *row, sb_scratch *scratch)
{
    size_t width = sb_sample_width(row->encoding), used = width * row->sample_count;
    if (used > row->payload_length) {
        row->fault = SB_FAULT_SHORT_PAYLOAD;
        return;
    }
    if (sb_has_uncounted_bytes(payload, row))
        row->notes |= SB_NOTE(KEPT_WHOLE);
    else
        trim(row, used);
    if (row->encoding == SB_TEXT && row->rate != 0)
        row->notes |= SB_NOTE(TEXT_WITH_RATE);
    if (row->encoding == SB_TEXT || scratch == NULL || !reserve(scratch, 0, used))
        return;
    if (!row->little_payload)
        sb_swap(scratch->swapped, payload, row->sample_count, width);
    sb_stats stats;
    sb_measure(row->encoding, row->little_payload ? payload : scratch->swapped, row->sample_count,
               &stats);
    keep(&stats, row);
    if (!(row->notes & SB_NOTE(INVALID_WORD_ORDER)) && sb_seems_swapped(payload, row))
        row->notes |= SB_NOTE(IMPLAUSIBLE_WORD_ORDER);
}

typedef struct {
    sb_steim_result result;
    sb_stats stats;
} reading;

static reading read_steim(const uint8_t *frames, const sb_row *row, bool little,
                          sb_scratch *scratch)
{
    size_t frame_count = row->payload_length / SB_FRAME_BYTES;
    if (little) {
        sb_steim_swap(row->encoding, scratch->swapped, frames, frame_count);
        frames = scratch->swapped;
    }
    reading read;
    read.result = sb_steim_check(row->encoding, frames, frame_count, row->sample_count,
                                 scratch->samples, &read.stats);
    return read;
}

/* The declared byte order stands unless it fails and the other one proves itself. */
static reading read_steim_in_best_order(const uint8_t *frames, sb_row *row, sb_scratch *scratch)
{
    reading declared = read_steim(frames, row, row->little_payload, scratch);
    if (declared.result.verdict == SB_STEIM_PROVEN)
        return declared;
    reading other = read_steim(frames, row, !row->little_payload, scratch);
    if (other.result.verdict != SB_STEIM_PROVEN)
        return declared;
    row->little_payload = !row->little_payload;
    if (!(row->notes & SB_NOTE(INVALID_WORD_ORDER)))
        row->notes |= SB_NOTE(WRONG_WORD_ORDER);
    return other;
}

static bool check_steim(const uint8_t *frames, sb_row *row, sb_scratch *scratch)
{
    size_t frame_count = row->payload_length / SB_FRAME_BYTES;
    if (row->sample_count > frame_count * SB_FRAME_SAMPLES)
        row->fault = SB_FAULT_SHORT_PAYLOAD;
    if (row->fault || scratch == NULL || !reserve(scratch, row->sample_count, row->payload_length))
        return false;
    reading read = read_steim_in_best_order(frames, row, scratch);
    switch (read.result.verdict) {
    case SB_STEIM_PROVEN:
        trim(row, read.result.frames * SB_FRAME_BYTES);
        keep(&read.stats, row);
        return true;
    case SB_STEIM_MISMATCH:
        trim(row, frame_count * SB_FRAME_BYTES);
        keep(&read.stats, row);
        row->notes |= SB_NOTE(LAST_SAMPLE_MISMATCH);
        if (row->notes & SB_NOTE(BROKEN_CHAIN))
            row->fault = SB_FAULT_UNPROVEN_AFTER_BROKEN_CHAIN;
        return false;
    case SB_STEIM_SHORT:
        row->fault = SB_FAULT_SHORT_PAYLOAD;
        return false;
    default:
        row->fault = SB_FAULT_INVALID_STEIM;
        return false;
    }
}

bool sb_check_payload(const uint8_t *buffer, sb_row *row, sb_scratch *scratch)
{
    const uint8_t *payload = buffer + row->payload_offset;
    if (row->fault || row->sample_count == 0)
        return false;
    if (row->encoding == SB_STEIM1 || row->encoding == SB_STEIM2)
        return check_steim(payload, row, scratch);
    if (sb_sample_width(row->encoding))
        check_plain(payload, row, scratch);
    else if (sb_has_uncounted_bytes(payload, row))
        row->notes |= SB_NOTE(NEEDS_DECODER) | SB_NOTE(KEPT_WHOLE);
    else if (row->encoding != SB_OPAQUE || row->kind != SB_RECORD3)
        row->notes |= SB_NOTE(NEEDS_DECODER);
    return false;
}
