/* Payloads that do not fit their header: in another encoding, or longer than it counts. */
#include <string.h>

#include "samples.h"
#include "scan.h"

/* Fewer equal samples than this pass Steim's check too easily: the integers 1, 5, 5 do. */
enum { CONVINCING_RUN = 32, WIDEST_SAMPLE = 8 };

/* The length without the zero bytes and blanks at the end, but no less than `least`. */
static size_t unpadded_length(const uint8_t *bytes, size_t least, size_t length)
{
    const uint64_t blanks = 0x2020202020202020;
    for (uint64_t word; length >= least + sizeof word; length -= sizeof word) {
        memcpy(&word, bytes + length - sizeof word, sizeof word);
        if (word & ~blanks)
            break;
    }
    while (length > least && (bytes[length - 1] == 0 || bytes[length - 1] == ' '))
        length--;
    return length;
}

/* The bytes of a sample, in any encoding of a fixed width; else 0. */
static size_t stored_width(uint8_t encoding)
{
    /* The retired ones: 24-bit, GEOSCOPE's three, CDSN, Graefenberg, SRO and DWWSSN. */
    static const uint8_t retired[256] = {
        [2] = 3, [12] = 3, [13] = 2, [14] = 2, [16] = 2, [17] = 2, [30] = 2, [32] = 2};
    return sb_sample_width(encoding) + retired[encoding];
}

/* Writers leave stale bytes in their padding, so these alone contradict nothing. Text is in doubt
 * if it has a rate, is binary or is the lesser part; numbers, if wider ones fit the count. */
bool sb_has_uncounted_bytes(const uint8_t *payload, const sb_row *row)
{
    size_t width = stored_width(row->encoding), count = row->sample_count;
    if (width == 0 || width * count > row->payload_length)
        return false;
    size_t filled = unpadded_length(payload, width * count, row->payload_length);
    if (filled == width * count)
        return false;
    if (row->encoding == SB_TEXT)
        return row->rate != 0 || filled > 2 * count || memchr(payload, 0, count) != NULL;
    /* Samples that fill the record may end in zeros, which look like padding. */
    for (size_t wider = WIDEST_SAMPLE; wider > width; wider /= 2)
        if ((filled + wider - 1) / wider == count || wider * count == row->payload_length)
            return true;
    return false;
}

/* The first control word gives the code 00 to itself and to the two constants, and then another. */
static bool begins_like_steim(const uint8_t *payload, size_t length, bool little)
{
    uint8_t codes = length >= SB_FRAME_BYTES ? payload[little ? 3 : 0] : 0;
    return codes >= 1 && codes <= 3;
}

/* The bytes that the header counts, in any encoding of a fixed width; else 0. */
static size_t counted_length(const sb_row *row)
{
    return row->sample_count * stored_width(row->encoding);
}

/* Numbers may look like frames by chance. So the frames must be all that the payload holds, and
 * must end elsewhere than the counted numbers do. */
static bool outranks_header(const uint8_t *payload, const sb_row *declared, const sb_row *steim)
{
    size_t counted = counted_length(declared), framed = steim->payload_length;
    bool varies = steim->min != steim->max;
    if (!varies && steim->sample_count < CONVINCING_RUN)
        return false;
    if (declared->encoding == SB_TEXT || counted == 0 || counted > declared->payload_length)
        return true;
    size_t filled = unpadded_length(payload, 0, declared->payload_length);
    return varies && filled <= framed && (filled > counted || framed + SB_FRAME_BYTES <= counted);
}

static bool proves(const uint8_t *buffer, const sb_row *declared, int encoding, sb_row *steim,
                   sb_scratch *scratch)
{
    *steim = *declared;
    steim->encoding = (uint8_t)encoding;
    return encoding != declared->encoding && sb_check_payload(buffer, steim, scratch) &&
           outranks_header(buffer + declared->payload_offset, declared, steim);
}

/* The two schemes agree on words of four differences, so a quiet record may be both. */
static bool take_proven_steim(const uint8_t *buffer, const sb_row *declared, sb_row *row,
                              sb_scratch *scratch)
{
    sb_row first, second;
    bool is_first = proves(buffer, declared, SB_STEIM1, &first, scratch);
    bool is_second = proves(buffer, declared, SB_STEIM2, &second, scratch);
    bool differ = first.sum != second.sum || first.sum_squares != second.sum_squares;
    if ((!is_first && !is_second) || (is_first && is_second && differ))
        return false;
    *row = is_first ? first : second;
    row->notes |= SB_NOTE(WRONG_ENCODING);
    return true;
}

bool sb_find_true_encoding(const uint8_t *buffer, sb_row *row, uint32_t untrimmed,
                           sb_scratch *scratch)
{
    const unsigned verdicts = SB_NOTE(NEEDS_DECODER) | SB_NOTE(LAST_SAMPLE_MISMATCH) |
                              SB_NOTE(TEXT_WITH_RATE) | SB_NOTE(KEPT_WHOLE) |
                              SB_NOTE(IMPLAUSIBLE_WORD_ORDER);
    bool is_steim = row->encoding == SB_STEIM1 || row->encoding == SB_STEIM2;
    bool open = is_steim ? scratch != NULL : row->encoding == SB_OPAQUE || counted_length(row) != 0;
    if (!open || row->sample_count == 0 ||
        !begins_like_steim(buffer + row->payload_offset, untrimmed, row->little_payload))
        return false;
    sb_row declared = *row;
    declared.payload_length = untrimmed;
    declared.fault = SB_FAULT_NONE;
    declared.notes &= ~verdicts;
    if (scratch != NULL)
        return take_proven_steim(buffer, &declared, row, scratch);
    /* The encoding decides whether this is a time series, so even a scan of headers must know. */
    sb_scratch own = {0};
    bool found = take_proven_steim(buffer, &declared, row, &own);
    sb_release(&own);
    row->counted = 0;
    return found;
}
