/* Tell the records that were copied byte for byte, and so need not be decoded to be compared. */
#include <math.h>
#include <string.h>

#include "../samples/paths.h"
#include "compare.h"

enum { WORD = 4, FRAME_WORDS = 16, CRC_AT = 28 };

/* A rate may have been stored as its period. */
static const double RATE_TOLERANCE = 1e-12;

typedef struct {
    const uint8_t *bytes;
    size_t length;
    bool little;
} payload;

/* Whether numbers of one width are each other's in the other byte order. */
static inline bool are_turned(const uint8_t *a, const uint8_t *b, size_t length, size_t width)
{
    uint8_t differ = 0;
    for (size_t at = 0; at < length; at += width)
        for (size_t i = 0; i < width; i++)
            differ |= a[at + i] ^ b[at + width - 1 - i];
    return !differ;
}

static bool has_same_items(payload original, payload copy, int encoding)
{
    const uint8_t *a = original.bytes, *b = copy.bytes;
    size_t length = copy.length;
    if (original.length != length)
        return false;
    if (original.little != copy.little && encoding == SB_INT16)
        return length % 2 == 0 && are_turned(a, b, length, 2);
    if (original.little != copy.little && (encoding == SB_INT32 || encoding == SB_FLOAT32))
        return length % 4 == 0 && are_turned(a, b, length, 4);
    if (original.little != copy.little && encoding == SB_FLOAT64)
        return length % 8 == 0 && are_turned(a, b, length, 8);
    return memcmp(a, b, length) == 0;
}

/* The nibble of a word of big-endian frames. The control word and the two constants have none,
 * whatever their bits say (SEED 2.4, appendix B). */
static unsigned nibble_of(const uint8_t *frames, size_t word)
{
    size_t place = word % FRAME_WORDS;
    uint32_t control = sb_number(frames + (word - place) * WORD, WORD, false);
    return place == 0 || word < 3 ? 0 : control >> (30 - 2 * place) & 3;
}

/* Each word is turned round by the width of what it holds. */
static bool are_turned_frames(const uint8_t *little, payload big, int encoding)
{
    bool same = true;
    for (size_t word = 0; word < big.length / WORD; word++) {
        unsigned nibble = nibble_of(big.bytes, word);
        uint32_t found = sb_number(little + word * WORD, WORD, nibble != 1);
        if (nibble == 2 && encoding == SB_STEIM1)
            found = found << 16 | found >> 16;
        same &= found == sb_number(big.bytes + word * WORD, WORD, false);
    }
    return same;
}

static size_t count_differences(payload frames, int encoding)
{
    /* By the nibble, and then by the word's first two bits. */
    static const uint8_t steim1[4][4] = {{0}, {4, 4, 4, 4}, {2, 2, 2, 2}, {1, 1, 1, 1}};
    static const uint8_t steim2[4][4] = {{0}, {4, 4, 4, 4}, {0, 1, 2, 3}, {5, 6, 7, 0}};
    const uint8_t (*counts)[4] = encoding == SB_STEIM1 ? steim1 : steim2;
    size_t count = 0;
    for (size_t word = 0; word < frames.length / WORD; word++)
        count += counts[nibble_of(frames.bytes, word)][frames.bytes[word * WORD] >> 6];
    return count;
}

static bool has_no_differences_from(payload frames, size_t start)
{
    for (size_t at = start; at + SB_FRAME_BYTES <= frames.length; at += SB_FRAME_BYTES)
        if (sb_number(frames.bytes + at, WORD, false) != 0)
            return false;
    return true;
}

/* The copy may lack the last frames, if none of the `count` samples is in them. */
static bool has_same_frames(payload original, payload copy, int encoding, size_t count)
{
    if (copy.little || copy.length % SB_FRAME_BYTES != 0 || copy.length > original.length)
        return false;
    bool same = original.little ? are_turned_frames(original.bytes, copy, encoding)
                                : memcmp(original.bytes, copy.bytes, copy.length) == 0;
    return same && (has_no_differences_from(original, copy.length) ||
                    count_differences(copy, encoding) >= count);
}

static bool is_steim(int encoding)
{
    return encoding == SB_STEIM1 || encoding == SB_STEIM2;
}

static bool has_same_header(const sb_header *a, const sb_header *b)
{
    return a->start == b->start && a->sample_count == b->sample_count && isfinite(b->hertz) &&
           fabs(a->hertz - b->hertz) <= RATE_TOLERANCE * b->hertz;
}

static bool is_verbatim(const sb_pairs *pairs, size_t index)
{
    const sb_records *source = &pairs->source, *data = &pairs->data;
    const sb_row *from = &source->rows[index], *to = &data->rows[index];
    sb_header theirs, ours;
    if (!sb_reread(source, from, pairs->years, &theirs) ||
        !sb_reread(data, to, pairs->years, &ours) || !has_same_header(&theirs, &ours) ||
        from->publication_version != to->publication_version || from->encoding != to->encoding ||
        (from->notes | to->notes) & SB_NOTE(KEPT_WHOLE) ||
        !sb_is_inside(source, theirs.payload_offset, from->payload_length) ||
        !sb_is_inside(data, ours.payload_offset, to->payload_length))
        return false;
    payload original = {source->bytes + theirs.payload_offset, from->payload_length,
                        from->little_payload};
    payload copy = {data->bytes + ours.payload_offset, to->payload_length, to->little_payload};
    if (ours.sample_count == 0 || !is_steim(to->encoding))
        return has_same_items(original, copy, to->encoding);
    return (pairs->source_is_decoded || !(to->notes & SB_NOTE(LAST_SAMPLE_MISMATCH))) &&
           has_same_frames(original, copy, to->encoding, ours.sample_count);
}

static bool is_numeric(int encoding)
{
    return encoding == SB_INT16 || (encoding >= SB_INT32 && encoding <= SB_FLOAT64) ||
           is_steim(encoding);
}

sb_tally sb_keep_verbatim(const sb_pairs *pairs, bool *marks)
{
    sb_tally kept = {0};
    for (size_t i = 0; i < pairs->data.count; i++) {
        const sb_row *row = &pairs->data.rows[i];
        marks[i] = marks[i] && is_verbatim(pairs, i);
        kept.records += marks[i];
        kept.samples += marks[i] && is_numeric(row->encoding) ? row->sample_count : 0;
    }
    return kept;
}

static bool has_its_crc(const uint8_t *record, size_t length)
{
    static const uint8_t blank[WORD];
    uint32_t state = sb_active->serial_crc32c(UINT32_MAX, record, CRC_AT);
    state = sb_active->serial_crc32c(state, blank, WORD);
    state = sb_active->serial_crc32c(state, record + CRC_AT + WORD, length - CRC_AT - WORD);
    return ~state == sb_number(record + CRC_AT, WORD, true);
}

size_t sb_find_wrong_crc(const sb_records *records)
{
    for (size_t i = 0; i < records->count; i++) {
        const sb_row *row = &records->rows[i];
        if (row->kind != SB_RECORD3 || row->notes & SB_NOTE(REENCODED))
            continue;
        if (row->length < SB_HEADER3 || !sb_is_inside(records, row->offset, row->length) ||
            !has_its_crc(records->bytes + row->offset, row->length))
            return i;
    }
    return records->count;
}
