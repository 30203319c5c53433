/* Changing byte order. */
#include "steim.h"

SB_TEMPLATE void reverse_words(uint8_t *to, const uint8_t *from, size_t count, size_t width)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t word = 0;
        memcpy(&word, from + i * width, width);
        word = __builtin_bswap64(word) >> (64 - 8 * width);
        memcpy(to + i * width, &word, width);
    }
}

void sb_swap(uint8_t *to, const uint8_t *from, size_t count, size_t width)
{
    if (width == 2)
        reverse_words(to, from, count, 2);
    else if (width == 4)
        reverse_words(to, from, count, 4);
    else
        reverse_words(to, from, count, 8);
}

/* Bytes and Steim-1's half words are stored as arrays; all else is one 32-bit number. */
static void swap_word(int encoding, unsigned nibble, uint8_t *to, const uint8_t *from)
{
    if (nibble == 1)
        memmove(to, from, 4);
    else if (nibble == 2 && encoding == SB_STEIM1)
        reverse_words(to, from, 2, 2);
    else
        reverse_words(to, from, 1, 4);
}

void sb_steim_swap(int encoding, uint8_t *to, const uint8_t *from, size_t frame_count)
{
    for (size_t frame = 0; frame < frame_count; frame++) {
        uint32_t nibbles = sb_load32(from) & sb_data_nibbles(frame);
        for (size_t i = 0; i < SB_FRAME_WORDS; i++, to += 4, from += 4)
            swap_word(encoding, sb_nibble(nibbles, i), to, from);
    }
}
