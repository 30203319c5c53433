#include <stdlib.h>
#include <string.h>

#include "samples.h"
#include "sequence.h"

enum { MOST_DIGITS = 9 };

/* Extra headers, as the text before the digits and the text after them. */
typedef struct {
    const uint8_t *before, *after;
    size_t before_length, after_length;
} key;

/* The number comes last in the headers that conversion writes, so the search goes backwards. */
sb_digits sb_find_sequence(const uint8_t *extra, size_t length)
{
    static const char name[] = "Sequence\":";
    const uint8_t *end = extra + length;
    for (const uint8_t *at = end; at-- > extra;) {
        if (*at != 'S' || (size_t)(end - at) < sizeof name || memcmp(at, name, sizeof name - 1))
            continue;
        const uint8_t *first = at + sizeof name - 1, *last = first;
        while (last < end && *last >= '0' && *last <= '9')
            last++;
        bool plain =
            last > first && last - first <= MOST_DIGITS && (*first != '0' || last == first + 1);
        if (plain && last < end && (*last == ',' || *last == '}'))
            return (sb_digits){(size_t)(first - extra), (size_t)(last - extra)};
    }
    return (sb_digits){0, 0};
}

static key key_of(const uint8_t *buffer, sb_row *row)
{
    const uint8_t *extra = buffer + row->extra_offset;
    sb_digits digits = sb_find_sequence(extra, row->extra_length);
    row->sequence = 0;
    for (size_t i = digits.start; i < digits.stop; i++)
        row->sequence = 10 * row->sequence + (extra[i] - '0');
    return (key){extra, extra + digits.stop, digits.start, row->extra_length - digits.stop};
}

static bool same(key a, key b)
{
    return a.before_length == b.before_length && a.after_length == b.after_length &&
           memcmp(a.before, b.before, a.before_length) == 0 &&
           memcmp(a.after, b.after, a.after_length) == 0;
}

static uint32_t hash(key text)
{
    return sb_crc32c(sb_crc32c(0, text.before, text.before_length), text.after, text.after_length);
}

ptrdiff_t sb_label_headers(const uint8_t *buffer, sb_row *rows, size_t count, uint32_t *firsts)
{
    size_t size = 2 * count + 1, slot = 0;
    uint32_t *slots = calloc(size, sizeof *slots), labels = 0; /* a slot holds a label plus one */
    if (slots == NULL)
        return -1;
    key last = {0};
    for (size_t i = 0; i < count; i++) {
        key next = key_of(buffer, &rows[i]);
        if (i == 0 || !same(next, last)) {
            slot = hash(last = next) % size;
            while (slots[slot] && !same(next, key_of(buffer, &rows[firsts[slots[slot] - 1]])))
                slot = (slot + 1) % size;
        }
        if (!slots[slot]) {
            firsts[labels] = (uint32_t)i;
            slots[slot] = ++labels;
        }
        rows[i].template = (int32_t)slots[slot] - 1;
    }
    free(slots);
    return labels;
}
