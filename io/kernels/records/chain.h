/* A record's chain of blockettes, and their fields as JSON. The layouts are Python's to declare. */
#ifndef SEEDBEAM_CHAIN_H
#define SEEDBEAM_CHAIN_H

#include "row.h"

/* From its type onwards, without padding. */
typedef struct {
    const uint8_t *bytes;
    uint32_t type, length;
} sb_blockette;

/* Fill `chain` with the `blockette_count` of a scanned record. False if one lies outside it. */
bool sb_read_chain(const uint8_t *record, const sb_row *row, sb_blockette *chain);

/* RAW is never plain. RATE is plain unless it is negative or not finite. */
#define SB_FIELD_KINDS(X) X(RAW) X(UNSIGNED) X(TICKS) X(FLOAT) X(TEXT) X(TIME) X(BYTES) X(RATE)
#define SB_FIELD_KIND(name) SB_FIELD_##name,
enum { SB_FIELD_KINDS(SB_FIELD_KIND) };

/* Where a field lies in the blockettes of a type. */
typedef struct {
    uint16_t type, offset, size, kind;
} sb_field;

enum { SB_LONGEST_FIELD = 255, SB_LONGEST_PRINT = 6 * SB_LONGEST_FIELD + 2 };

/* Write a field's value as Python would, and return the length. That is 0 for a value which is not
 * plain, such as a blank text, a NaN or a leap second. `null` stands for all the values that are
 * alike in having no key in the headers: a rate, and a text that cannot be mapped. */
size_t sb_print_field(sb_field field, const uint8_t *bytes, bool little, char *out);

#endif
