/* Any format of one 16-bit word to a sample, by table. */
#include <string.h>

#include "../retired.h"

static inline void translate(const uint8_t *words, size_t count, const uint8_t *table,
                             size_t width, uint8_t *items)
{
    for (size_t i = 0; i < count; i++) {
        size_t word = (size_t)words[2 * i] << 8 | words[2 * i + 1];
        memcpy(items + i * width, table + word * width, width);
    }
}

void sb_translate_words(const uint8_t *words, size_t count, const uint8_t *table, size_t width,
                        uint8_t *items)
{
    /* A constant width turns each copy into one move. */
    if (width == 2)
        translate(words, count, table, 2, items);
    else if (width == 4)
        translate(words, count, table, 4, items);
    else
        translate(words, count, table, 8, items);
}
