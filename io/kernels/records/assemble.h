/* Write rows as miniSEED 3 records. */
#ifndef SEEDBEAM_ASSEMBLE_H
#define SEEDBEAM_ASSEMBLE_H

#include "row.h"

/* A template has at most SB_SLOTS slots, and no number takes more than SB_SLOT_WIDTH bytes. */
enum { SB_SLOTS = 3, SB_SLOT_WIDTH = 12, SB_MAX_EXTRA = 65535, SB_MAX_SOURCE_ID = 255 };

typedef struct {
    const uint8_t *bytes;
    size_t length;
    size_t slot_count, slots[SB_SLOTS];
} sb_text;

typedef struct {
    const uint8_t *buffer;
    size_t buffer_size;
    sb_text *source_ids, *templates;
    size_t source_id_count, template_count;
} sb_parts;

/* Find the slots of a template. False if there are too many. */
bool sb_find_slots(sb_text *template);

/* An upper bound of the record's length, or 0 if the row points outside its parts or does not fit
 * the format. */
size_t sb_assembled_bound(const sb_parts *parts, const sb_row *row);

/* Write one record at `offset` of `out`, and make the row describe it. */
void sb_assemble(const sb_parts *parts, sb_row *row, uint8_t *out, size_t offset);

#endif
