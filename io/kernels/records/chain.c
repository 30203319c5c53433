#include <math.h>
#include <stdio.h>

#include "bytes.h"
#include "calendar.h"
#include "chain.h"
#include "scan.h"

/* A blockette reaches to the next in the record, to the samples or to the record's end. */
static size_t room_at(const uint8_t *record, const sb_row *row, const sb_blockette *chain,
                      size_t offset)
{
    size_t end = row->length, samples = sb_u16(record + 44, row->little_header);
    if (sb_u16(record + 30, row->little_header) != 0 && samples > offset && samples < end)
        end = samples;
    for (int i = 0; i < row->blockette_count; i++) {
        size_t other = (size_t)(chain[i].bytes - record);
        end = other > offset && other < end ? other : end;
    }
    return end - offset;
}

bool sb_read_chain(const uint8_t *record, const sb_row *row, sb_blockette *chain)
{
    if (row->length < SB_HEADER2)
        return false;
    bool little = row->little_header;
    size_t offset = sb_u16(record + 46, little);
    for (int i = 0; i < row->blockette_count; i++) {
        if (offset + 4 > row->length)
            return false;
        chain[i] = (sb_blockette){record + offset, .type = sb_u16(record + offset, little)};
        offset = sb_u16(record + offset + 2, little);
    }
    for (sb_blockette *each = chain; each < chain + row->blockette_count; each++) {
        size_t room = room_at(record, row, chain, (size_t)(each->bytes - record));
        size_t length = sb_blockette_length(each->bytes, room, little);
        each->length = (uint32_t)(length != 0 && length < room ? length : room);
    }
    return true;
}

/* Each of these returns the end of what it has written, or NULL if the value is not plain. */

static char *put_digits(char *out, uint64_t number, int least)
{
    int count = 1;
    for (uint64_t rest = number; rest >= 10 || count < least; rest /= 10)
        count++;
    for (char *digit = out + count; digit > out; number /= 10)
        *--digit = (char)('0' + number % 10);
    return out + count;
}

/* The number with a point before its last `places` digits, and one digit at least on each side. */
static char *put_decimal(char *out, uint64_t number, int places)
{
    for (; places > 0 && number % 10 == 0; places--)
        number /= 10;
    if (places == 0)
        number *= 10, places = 1;
    char *end = put_digits(out, number, places + 1), *point = end - places;
    memmove(point + 1, point, (size_t)places);
    *point = '.';
    return end + 1;
}

/* Python gives an exponent to what is less than 0.0001. */
static char *put_fraction(char *out, uint64_t number, int places)
{
    int more_digits = (int)(put_digits(out, number, 1) - out) - 1;
    if (places - more_digits <= 4)
        return put_decimal(out, number, places);
    out = more_digits > 0 ? put_decimal(out, number, more_digits) : out + 1;
    *out++ = 'e';
    *out++ = '-';
    return put_digits(out, (uint64_t)(places - more_digits), 2);
}

/* The shortest decimal that reads back as the same value. All the arithmetic is exact, because a
 * double holds the powers of ten up to 1e22; so the smallest values are not plain. Nor are those
 * from 2^24 on, whose last whole digits may be dispensable. */
static char *put_float(char *out, float value)
{
    if (signbit(value))
        *out++ = '-';
    float size = fabsf(value);
    if (!(size < 0x1p24f))
        return NULL;
    double below = ((double)size - nextafterf(size, 0)) / 2;
    double above = ((double)nextafterf(size, INFINITY) - size) / 2, scale = 1;
    for (int places = 0; places <= 22; places++, scale *= 10) {
        double nearest = rint(size * scale), excess = fma(size, -scale, nearest);
        if (fabs(excess) > 0.5)
            return NULL;
        if (-excess > below * scale) /* A power of two has more room above than below. */
            nearest++, excess++;
        if (excess < above * scale)
            return put_fraction(out, (uint64_t)nearest, places);
    }
    return NULL;
}

static char *put_null(char *out)
{
    return (char *)memcpy(out, "null", 4) + 4;
}

static char *put_character(char *out, char letter)
{
    static const char special[] = "\"\\\b\f\n\r\t", names[] = "\"\\bfnrt";
    if (letter >= ' ' && letter <= '~' && letter != '"' && letter != '\\') {
        *out = letter;
        return out + 1;
    }
    const char *found = strchr(special, letter);
    return out + (found != NULL ? sprintf(out, "\\%c", names[found - special])
                                : sprintf(out, "\\u%04x", (unsigned)letter));
}

static bool is_blank(uint8_t byte)
{
    return byte == ' ' || byte == 0;
}

/* What is not ASCII, or has a zero within it, cannot be mapped. */
static char *put_text(char *out, const uint8_t *text, const uint8_t *end)
{
    while (text < end && is_blank(*text))
        text++;
    while (text < end && is_blank(end[-1]))
        end--;
    if (text == end)
        return NULL;
    char *next = out;
    for (*next++ = '"'; text < end; text++) {
        if (*text == 0 || *text > 127)
            return put_null(out);
        next = put_character(next, (char)*text);
    }
    *next++ = '"';
    return next;
}

static char *put_iso_time(char *out, int64_t time)
{
    int64_t day = sb_day_of(time), micro = (time - day * SB_DAY) / 1000, second = micro / 1000000;
    int year = sb_year_of(day), month = 0;
    int february = (int)(sb_days_before(year + 1) - sb_days_before(year)) - 365 + 28;
    const int days[] = {31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31};
    for (day -= sb_days_before(year); day >= days[month]; month++)
        day -= days[month];
    int64_t parts[] = {year, month + 1, day + 1, second / 3600, second / 60 % 60, second % 60};
    for (int i = 0; i < 6; i++) {
        *out++ = "\"--T::"[i];
        out = put_digits(out, (uint64_t)parts[i], 2);
    }
    *out++ = '.';
    return (char *)memcpy(put_digits(out, (uint64_t)(micro % 1000000), 6), "Z\"", 2) + 2;
}

/* A BTIME, which an eleventh byte corrects by some microseconds. */
static char *put_time(char *out, const uint8_t *time, size_t size, bool little)
{
    int year = sb_u16(time, little), day = sb_u16(time + 2, little);
    int64_t ticks = sb_u16(time + 8, little), micro = size > 10 ? (int8_t)time[10] : 0;
    if (year < SB_FIRST_YEAR || year > SB_LAST_YEAR || day < 1 ||
        day > sb_days_before(year + 1) - sb_days_before(year))
        return NULL;
    if (time[4] > 23 || time[5] > 59 || time[6] > 59 || ticks > 10000)
        return NULL;
    return put_iso_time(out, sb_time(year, day, time + 4) + ticks * 100000 + micro * 1000);
}

static char *put_list(char *out, const uint8_t *bytes, size_t size)
{
    for (size_t i = 0; i < size; i++) {
        *out++ = i == 0 ? '[' : ',';
        out = put_digits(out, bytes[i], 1);
    }
    *out++ = ']';
    return out;
}

static char *put_rate(char *out, float rate)
{
    return rate >= 0 && isfinite(rate) ? put_null(out) : NULL;
}

static char *put_number(char *out, int kind, const uint8_t *word, bool little)
{
    switch (kind) {
    case SB_FIELD_UNSIGNED: return put_digits(out, sb_u32(word, little), 1);
    case SB_FIELD_TICKS: return put_decimal(out, sb_u32(word, little), 4);
    case SB_FIELD_FLOAT: return put_float(out, sb_f32(word, little));
    case SB_FIELD_RATE: return put_rate(out, sb_f32(word, little));
    default: return NULL;
    }
}

size_t sb_print_field(sb_field field, const uint8_t *bytes, bool little, char *out)
{
    char *end = NULL;
    if (field.size == 0 || field.size > SB_LONGEST_FIELD)
        return 0;
    if (field.kind == SB_FIELD_TEXT)
        end = put_text(out, bytes, bytes + field.size);
    else if (field.kind == SB_FIELD_BYTES)
        end = put_list(out, bytes, field.size);
    else if (field.kind == SB_FIELD_TIME && field.size >= 10)
        end = put_time(out, bytes, field.size, little);
    else if (field.kind == SB_FIELD_UNSIGNED && field.size == 1)
        end = put_digits(out, *bytes, 1);
    else if (field.size == 4)
        end = put_number(out, field.kind, bytes, little);
    return end != NULL ? (size_t)(end - out) : 0;
}
