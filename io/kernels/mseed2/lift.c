/* Take the three numbers that change with every record out of its extra headers. What remains is
 * shared by many records, so Python parses it once. It also reads any number that is left here. */
#include <string.h>

#include "mseed2.h"

enum { DEEPEST = 3, MOST_DIGITS = 6, TICK_DECIMALS = 4, TICKS_IN_A_SECOND = 10000 };

typedef struct {
    const uint8_t *start;
    size_t length;
} text;

#define IS(key, name)                                                                              \
    ((key).length == sizeof name - 1 && !memcmp((key).start, name, sizeof name - 1))

static bool is_digit(const uint8_t *at, const uint8_t *end)
{
    return at < end && *at >= '0' && *at <= '9';
}

/* Reads a plain decimal, in ten-thousandths. Returns where it ends, or NULL for any other value. */
static const uint8_t *read_decimal(const uint8_t *at, const uint8_t *end, int64_t *value)
{
    bool negative = at < end && *at == '-';
    const uint8_t *first = at += negative;
    for (*value = 0; is_digit(at, end) && at - first < MOST_DIGITS; at++)
        *value = 10 * *value + (*at - '0');
    if (at == first)
        return NULL;
    at += at < end && *at == '.';
    bool has_point = at[-1] == '.';
    for (int i = 0; i < TICK_DECIMALS; i++)
        *value = 10 * *value + (has_point && is_digit(at, end) ? *at++ - '0' : 0);
    *value = negative ? -*value : *value;
    return at < end && (*at == ',' || *at == '}') ? at : NULL;
}

/* Whether the number at this path of keys is one of the three, and fits its field. */
static bool take(const text *keys, int depth, int64_t value, sb_row *row, sb_style *style)
{
    int64_t whole = value / TICKS_IN_A_SECOND;
    bool is_count = value >= 0 && value % TICKS_IN_A_SECOND == 0;
    if (depth == 2 && IS(keys[1], "Sequence") && is_count) {
        row->sequence = (int32_t)whole;
        return style->has_sequence = true;
    }
    if (depth != 3 || !IS(keys[1], "Time"))
        return false;
    if (IS(keys[2], "Quality") && is_count && whole <= UINT8_MAX) {
        row->timing_quality = (uint8_t)whole;
        return style->has_timing_quality = true;
    }
    if (IS(keys[2], "Correction") && value >= INT32_MIN && value <= INT32_MAX) {
        row->correction = (int32_t)value;
        return style->has_correction = true;
    }
    return false;
}

/* `at` is just past the opening quote. Returns the closing one, or `end`. */
static const uint8_t *string_end(const uint8_t *at, const uint8_t *end)
{
    for (; at < end && *at != '"'; at++)
        at += *at == '\\' && at + 1 < end;
    return at;
}

size_t sb_lift_numbers(const uint8_t *extra, sb_row *row, uint8_t *out)
{
    const uint8_t *end = extra + row->extra_length, *copied = extra;
    text keys[DEEPEST] = {{0}}, string = {0};
    sb_style style = {0};
    size_t length = 0;
    int depth = 0;
    for (const uint8_t *at = extra; at < end;) {
        uint8_t byte = *at++;
        if (byte == '"') {
            string = (text){at, (size_t)(string_end(at, end) - at)};
            at += string.length + (at + string.length < end);
        } else if (byte == '{' || byte == '[') {
            if (++depth >= 1 && depth <= DEEPEST)
                keys[depth - 1].length = 0;
        } else if (byte == '}' || byte == ']') {
            depth--;
        } else if (byte == ':' && depth >= 1 && depth <= DEEPEST) {
            keys[depth - 1] = string;
            int64_t value;
            const uint8_t *after = IS(keys[0], "FDSN") ? read_decimal(at, end, &value) : NULL;
            if (after == NULL || !take(keys, depth, value, row, &style))
                continue;
            memcpy(out + length, copied, (size_t)(at - copied));
            length += (size_t)(at - copied);
            out[length++] = '0';
            copied = at = after;
        }
    }
    memcpy(out + length, copied, (size_t)(end - copied));
    memcpy(&row->style, &style, sizeof style);
    return length + (size_t)(end - copied);
}
