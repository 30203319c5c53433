/* Most miniSEED 2 headers repeat the one before, but for the sequence number, time of day, sample
 * count and the values in blockette 1001. Only those are then read, and the rest is copied. */
#include "bytes.h"
#include "scan.h"

enum { WORD = sizeof(uint64_t), LAST_DIGIT = 5, SAMPLE_COUNT = 30 };

static size_t header_size(const sb_row *row)
{
    return (size_t)(row->payload_offset - row->offset);
}

/* A record without samples or a sequence number is read by other rules. */
static bool is_counted_and_numbered(const uint8_t *record)
{
    return sb_u16(record + SAMPLE_COUNT, true) != 0 && record[LAST_DIGIT] >= '0';
}

/* Keep a row whose blockettes have just been read, if it can serve. */
void sb_set_precedent(sb_precedent *precedent, const uint8_t *record, const sb_row *row,
                      sb_header_layout layout)
{
    size_t size = header_size(row);
    if (!layout.is_precedent || !is_counted_and_numbered(record) || size % WORD != 0 ||
        size > sizeof precedent->fixed_bits)
        return;
    uint8_t *fixed = memset(precedent->fixed_bits, 0xFF, sizeof precedent->fixed_bits);
    memset(fixed, 0, 6);
    memset(fixed + 24, 0, 8);
    if (layout.extension != 0)
        memset(fixed + layout.extension + 4, 0, 4);
    precedent->record = record;
    precedent->layout = layout;
    precedent->row = *row;
}

static bool repeats(const sb_precedent *precedent, const uint8_t *record)
{
    uint64_t differences = 0, ours, theirs;
    for (size_t i = 0; i < header_size(&precedent->row) / WORD; i++) {
        memcpy(&ours, record + i * WORD, WORD);
        memcpy(&theirs, precedent->record + i * WORD, WORD);
        differences |= (ours ^ theirs) & precedent->fixed_bits[i];
    }
    return differences == 0;
}

/* Do all that sb_read_header2 and sb_read_blockettes would, or else nothing. */
bool sb_follow_precedent(const sb_precedent *precedent, const sb_window *window, size_t at,
                         sb_row *row)
{
    const uint8_t *record = window->bytes + at;
    if (precedent->record == NULL || at + precedent->row.length > window->size ||
        !is_counted_and_numbered(record) || !repeats(precedent, record))
        return false;
    *row = precedent->row;
    row->offset = (int64_t)at;
    row->payload_offset = (int64_t)(at + header_size(&precedent->row));
    sb_read_what_varies(record, precedent->layout.extension, row);
    return true;
}
