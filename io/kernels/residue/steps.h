/* The steps that lead from miniSEED 3 records back to their source (docs/residue.md).
 *
 * What a step means is frozen with the residue's format, so these files use no other kernel.
 *
 *   0 header form      2 offset of the microseconds, or 0      4 length of the bytes before
 *   1 payload form     3 whether the ticks are rounded         8 length of the bytes after
 */
#ifndef SEEDBEAM_STEPS_H
#define SEEDBEAM_STEPS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef struct {
    uint8_t header, payload, microseconds_at, rounded;
    uint32_t before, after;
} sb_step;

/* Every step but the first kind takes the next miniSEED 3 record. */
enum { SB_STEP_NO_RECORD, SB_STEP_UNMASKED, SB_STEP_BIG_HEADER, SB_STEP_LITTLE_HEADER };

enum {
    SB_STEP_NOTHING,
    SB_STEP_WHOLE_RECORD,
    SB_STEP_PAYLOAD,
    SB_STEP_OTHER_ORDER, /* the payload in the byte order that miniSEED 3 does not use for it */
};

enum {
    SB_STEP_HEADER2 = 48,
    SB_STEP_HEADER3 = 40,
    SB_STEP_GAP = 1 << 16,     /* bytes that have no record are cut into steps of this length */
    SB_STEP_LONGEST = 1 << 25, /* of a record, and of a step's own bytes */
};

typedef struct {
    const uint8_t *bytes;
    size_t size;
} sb_view;

static inline uint32_t sb_little(const uint8_t *at, size_t width)
{
    uint32_t value = 0;
    memcpy(&value, at, width);
    return value;
}

static inline size_t sb_payload_start(const uint8_t *record)
{
    return (size_t)SB_STEP_HEADER3 + record[33] + sb_little(record + 34, 2);
}

static inline size_t sb_record_end(const uint8_t *record)
{
    return sb_payload_start(record) + sb_little(record + 36, 4);
}

/* XOR a miniSEED 2 header with what its record predicts. Doing it again undoes it. */
void sb_mask_header(const sb_step *step, const uint8_t *record, uint8_t *header);

/* The bytes of a record that a payload form takes. */
sb_view sb_taken(int form, const uint8_t *record);

/* Write a record's payload in the other byte order. */
void sb_other_order(const uint8_t *record, uint8_t *out);

typedef struct {
    size_t steps, records, source;
    bool lacks_record; /* the next step is whole, but its record is not */
} sb_progress;

/* Carry out steps until one lacks bytes. `source` has room for both inputs. False if a step, or
 * the length of a record, is impossible. */
bool sb_rebuild(sb_view steps, sb_view records, uint8_t *source, sb_progress *done);

/* The room that sb_find_steps needs. */
static inline size_t sb_steps_bound(size_t source_size, size_t count)
{
    return source_size + (2 * count + source_size / SB_STEP_GAP + 1) * sizeof(sb_step);
}

/* Write steps for `count` records, each made from the source's bytes from `starts[i]` to
 * `ends[i]`. Wrong ranges cost only room. Unless `final`, an unfinished gap at the end is left
 * for the next call. False if `records` are not that many whole records. */
bool sb_find_steps(sb_view source, sb_view records, const int64_t *starts, const int64_t *ends,
                   size_t count, bool final, uint8_t *steps, sb_progress *done);

#endif
