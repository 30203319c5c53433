#include <string.h>

#include "json.h"

typedef struct {
    const uint8_t *at, *end;
} text;

static bool take_in(text *t, uint8_t lowest, uint8_t highest)
{
    bool found = t->at < t->end && *t->at >= lowest && *t->at <= highest;
    t->at += found;
    return found;
}

static bool take(text *t, uint8_t byte)
{
    return take_in(t, byte, byte);
}

static bool take_any(text *t, const char *bytes)
{
    while (*bytes && !take(t, (uint8_t)*bytes))
        bytes++;
    return *bytes;
}

static bool take_word(text *t, const char *word)
{
    size_t length = strlen(word);
    bool found = (size_t)(t->end - t->at) >= length && memcmp(t->at, word, length) == 0;
    t->at += found ? length : 0;
    return found;
}

static void skip_space(text *t)
{
    while (t->at < t->end && *t->at <= ' ' && take_any(t, " \t\r\n"))
        continue;
}

static bool take_mark(text *t, uint8_t mark)
{
    skip_space(t);
    return take(t, mark);
}

static bool take_digits(text *t)
{
    const uint8_t *start = t->at;
    while (take_in(t, '0', '9'))
        continue;
    return t->at > start;
}

static bool take_number(text *t)
{
    take(t, '-');
    if (!(take(t, '0') || take_digits(t)) || (take(t, '.') && !take_digits(t)))
        return false;
    if (!take_any(t, "eE"))
        return true;
    take_any(t, "+-");
    return take_digits(t);
}

static bool take_escape(text *t)
{
    if (!take(t, 'u'))
        return take_any(t, "\"\\/bfnrt");
    int digits = 0;
    while (digits < 4 && take_any(t, "0123456789abcdefABCDEF"))
        digits++;
    return digits == 4;
}

/* The rest of a character of several bytes: the shortest form, and no surrogate (RFC 3629). */
static bool take_tail(text *t, uint8_t lead)
{
    uint8_t lowest = lead == 0xE0 ? 0xA0 : lead == 0xF0 ? 0x90 : 0x80;
    uint8_t highest = lead == 0xED ? 0x9F : lead == 0xF4 ? 0x8F : 0xBF;
    return lead >= 0xC2 && lead <= 0xF4 && take_in(t, lowest, highest) &&
           (lead < 0xE0 || take_in(t, 0x80, 0xBF)) && (lead < 0xF0 || take_in(t, 0x80, 0xBF));
}

/* From after the opening quotation mark, as are the members from after their bracket. */
static bool take_string(text *t)
{
    while (t->at < t->end) {
        uint8_t byte = *t->at++;
        if (byte == '"')
            return true;
        if (byte < ' ' || (byte == '\\' && !take_escape(t)) || (byte > 127 && !take_tail(t, byte)))
            return false;
    }
    return false;
}

static bool take_value(text *t, int depth);

static bool take_members(text *t, uint8_t closing, int depth)
{
    if (depth > SB_MAX_JSON_DEPTH)
        return false;
    if (take_mark(t, closing))
        return true;
    do {
        bool named = closing == ']' || (take_mark(t, '"') && take_string(t) && take_mark(t, ':'));
        if (!named || !take_value(t, depth))
            return false;
    } while (take_mark(t, ','));
    return take(t, closing);
}

static bool take_value(text *t, int depth)
{
    if (take_mark(t, '{'))
        return take_members(t, '}', depth + 1);
    if (take(t, '['))
        return take_members(t, ']', depth + 1);
    if (take(t, '"'))
        return take_string(t);
    return take_word(t, "true") || take_word(t, "false") || take_word(t, "null") || take_number(t);
}

bool sb_is_json_object(const uint8_t *bytes, size_t length)
{
    text t = {bytes, bytes + length};
    bool sound = take_mark(&t, '{') && take_members(&t, '}', 1);
    skip_space(&t);
    return sound && t.at == t.end;
}
