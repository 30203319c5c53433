/* Number the distinct keys of a table, so that Python meets each once and not once a record. */
#ifndef SEEDBEAM_LABEL_H
#define SEEDBEAM_LABEL_H

#include "row.h"

typedef enum {
    SB_BY_CODES,         /* sets `series` of every data record */
    SB_BY_STYLE,         /* sets `template` of every miniSEED 2 record */
    SB_BY_EXTRA_HEADERS, /* sets `template` of every data record */
} sb_label_key;

/* Fills `firsts` with the index of each label's first row. Returns how many there are, or -1 if
 * memory ran out. */
ptrdiff_t sb_label(sb_label_key by, const uint8_t *buffer, sb_row *rows, size_t count,
                   uint32_t *firsts);

#endif
