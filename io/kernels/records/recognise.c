/* What begins at a given byte: a data record, a control record, or blank filler. */
#include <string.h>

#include "scan.h"

enum { SHORTEST_FILLER = 32, LONGEST_USUAL = 8192, CROWDED_SHARE = 64 };

static bool is_digit(uint8_t byte)
{
    return byte >= '0' && byte <= '9';
}

/* A decimal field of a control header: digits, with blanks on either side. -1 if it is not. */
static int number(const uint8_t *field, int width)
{
    int value = -1;
    for (int i = 0; i < width; i++) {
        if (is_digit(field[i]))
            value = (value < 0 ? 0 : value * 10) + field[i] - '0';
        else if (field[i] != ' ')
            return -1;
    }
    return value;
}

bool sb_is_control(sb_window *window, size_t at)
{
    if (!sb_has(window, at, 8))
        return false;
    const uint8_t *header = window->bytes + at;
    return memchr("VAST", header[6], 4) && (header[7] == ' ' || header[7] == '*') &&
           number(header, 6) >= 0;
}

static bool opens_blockette(sb_window *window, size_t at)
{
    if (!sb_has(window, at, 7))
        return false;
    int type = number(window->bytes + at, 3);
    return type >= 5 && type < 100 && number(window->bytes + at + 3, 4) >= 7;
}

/* The record length in blockette 5, 8 or 10 at the start of a volume header, or 0. */
uint32_t sb_declared_control_length(sb_window *window, size_t at)
{
    const uint8_t *header = window->bytes + at;
    if (header[6] != 'V' || header[7] != ' ' || !sb_has(window, at, 21))
        return 0;
    int type = number(header + 8, 3), exponent = number(header + 19, 2);
    bool identifies = type == 5 || type == 8 || type == 10;
    return identifies && exponent >= 7 && exponent <= 16 ? (uint32_t)1 << exponent : 0;
}

bool sb_is_run(sb_window *window, size_t at, uint8_t fill)
{
    if (!sb_has(window, at, SHORTEST_FILLER))
        return false;
    const uint8_t *run = window->bytes + at;
    return run[0] == fill && memcmp(run, run + 1, SHORTEST_FILLER - 1) == 0;
}

/* A sequence number, perhaps a record type, and then blanks. */
bool sb_is_noise(sb_window *window, size_t at)
{
    if (!sb_is_run(window, at + SB_NOISE_PREFIX, ' '))
        return false;
    const uint8_t *header = window->bytes + at;
    bool numbered = number(header, 6) >= 0 || memcmp(header, "\0\0\0\0\0\0", 6) == 0;
    return numbered && memchr(" DRQM", header[6], 5) && header[7] == ' ';
}

/* Strict enough to be asked of any byte of a payload. */
bool sb_begins_record(sb_window *window, size_t at)
{
    if (!sb_has(window, at, 8))
        return false;
    const uint8_t *header = window->bytes + at;
    if (header[0] == 'M')
        return sb_is_header3(window, at);
    if (header[7] != ' ' && header[7] != '*' && header[7] != 0)
        return false;
    if (header[6] < 'A' || header[6] > 'V')
        return false;
    if (sb_is_control(window, at))
        return header[7] == '*' || opens_blockette(window, at + 8);
    return sb_is_header2(window, at);
}

/* The first of `from`, `from + step`, ... at which a record begins, or else `to`. When the window
 * starves, the place that could not be judged. */
size_t sb_find_record(sb_window *window, size_t from, size_t to, size_t step)
{
    for (size_t at = from; at < to; at += step)
        if (sb_begins_record(window, at) || window->starved)
            return at;
    return to;
}

static size_t claimed_length(sb_window *window, size_t at)
{
    if (sb_is_header3(window, at))
        return sb_length3(window->bytes + at);
    return sb_is_header2(window, at) ? sb_length2(window, at) : 0;
}

/* Whether a long record has the header of another long one near its start. Checking a record costs
 * its length, and one that fails gives way to the next inside it; so a heap of headers that each
 * claim megabytes would take quadratic time, if they were checked. */
bool sb_is_crowded(sb_window *window, size_t at, size_t length)
{
    if (length <= LONGEST_USUAL)
        return false;
    size_t end = at + length / CROWDED_SHARE;
    while ((at = sb_find_record(window, at + 1, end, 1)) < end && !window->starved)
        if (claimed_length(window, at) > LONGEST_USUAL)
            return true;
    return false;
}
