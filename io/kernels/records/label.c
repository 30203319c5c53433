#include <stdlib.h>
#include <string.h>

#include "label.h"
#include "samples.h"

enum { STYLE = sizeof(sb_style), CODES = 12 };

typedef struct {
    const uint8_t *bytes;
    size_t length;
    int kind;
} key;

static key key_of(sb_label_key by, const uint8_t *buffer, const sb_row *row)
{
    if (by == SB_BY_STYLE)
        return (key){(const uint8_t *)&row->style, STYLE, row->kind};
    if (by == SB_BY_EXTRA_HEADERS)
        return (key){buffer + row->extra_offset, row->extra_length, row->kind};
    const uint8_t *record = buffer + row->offset;
    if (row->kind == SB_RECORD2)
        return (key){record + 8, CODES, row->kind};
    return (key){record + SB_HEADER3, record[33], row->kind};
}

/* Compilers compare a constant length without a call. */
static inline bool same(key a, key b)
{
    if (a.kind != b.kind || a.length != b.length)
        return false;
    if (a.length == STYLE)
        return memcmp(a.bytes, b.bytes, STYLE) == 0;
    if (a.length == CODES)
        return memcmp(a.bytes, b.bytes, CODES) == 0;
    return memcmp(a.bytes, b.bytes, a.length) == 0;
}

ptrdiff_t sb_label(sb_label_key by, const uint8_t *buffer, sb_row *rows, size_t count,
                   uint32_t *firsts)
{
    size_t size = 4;
    while (size < 2 * count)
        size *= 2;
    uint32_t *slots = calloc(size, sizeof *slots); /* a label plus one */
    if (slots == NULL)
        return -1;
    uint32_t labels = 0, label = 0;
    key last = {.kind = -1};
    for (size_t i = 0; i < count; i++) {
        if (rows[i].kind != SB_RECORD2 && (by == SB_BY_STYLE || rows[i].kind != SB_RECORD3))
            continue;
        key next = key_of(by, buffer, &rows[i]);
        if (!same(next, last)) {
            size_t slot = sb_crc32c(0, next.bytes, next.length) & (size - 1);
            while (slots[slot] && !same(next, key_of(by, buffer, &rows[firsts[slots[slot] - 1]])))
                slot = (slot + 1) & (size - 1);
            if (!slots[slot]) {
                firsts[labels] = (uint32_t)i;
                slots[slot] = ++labels;
            }
            label = slots[slot] - 1;
            last = next;
        }
        if (by == SB_BY_CODES)
            rows[i].series = label;
        else
            rows[i].template = (int32_t)label;
    }
    free(slots);
    return labels;
}
