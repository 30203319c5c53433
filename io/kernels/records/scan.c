/* Cut a source into spans, so that every byte is in exactly one. */
#include "samples.h"
#include "scan.h"

/* Real record lengths are multiples of ALIGNMENT. */
enum { ALIGNMENT = 128, SEQUENCE_DIGITS = 6, LINE_END = 2, LONGEST_RUN = 1 << 30 };

typedef struct {
    sb_window *window;
    sb_scratch *scratch;
    sb_cursor cursor;
    size_t at, stop;
    size_t header2_at; /* where one was last seen, in looking ahead */
    sb_precedent precedent;
    sb_row blank;      /* to copy: compilers clear a row with a slow string instruction */
} scanner;

static void begin_row(const scanner *s, sb_row *row)
{
    *row = s->blank;
    row->offset = (int64_t)s->at;
}

static size_t least(size_t a, size_t b)
{
    return a < b ? a : b;
}

static bool is_record_length(size_t length)
{
    return length >= ALIGNMENT && (length & (length - 1)) == 0;
}

/* Whether a record that ended at `end` would be followed by another, or by nothing. */
static bool closes(scanner *s, size_t end)
{
    sb_window *window = s->window;
    if (window->final && end == window->size)
        return true;
    if (!sb_is_header2(window, end))
        return sb_is_header3(window, end) || sb_is_control(window, end);
    s->header2_at = end;
    return true;
}

/* A damaged record ends where it says, or where another begins inside it. */
static void give_up(scanner *s, sb_row *row, size_t declared, sb_fault fault)
{
    bool whole = sb_has(s->window, s->at, declared);
    size_t end = whole ? s->at + declared : s->window->size;
    size_t length = sb_find_record(s->window, s->at + 1, end, 1) - s->at;
    bool stands = length == declared || fault == SB_FAULT_BAD_CRC || fault == SB_FAULT_TOO_LONG;
    *row = (sb_row){
        .offset = row->offset,
        .length = (uint32_t)length,
        .kind = SB_DAMAGED,
        .fault = stands ? fault : SB_FAULT_TRUNCATED,
    };
}

/* The distance to whatever comes next, for a record that does not declare its length. */
static size_t spacing(sb_window *window, size_t at)
{
    size_t end = least(at + SB_MAX_UNDECLARED + 1, window->final ? window->size : SIZE_MAX);
    bool control = sb_is_control(window, at);
    for (size_t from = at + 1, length = ALIGNMENT;; from = at + length + 1, length *= 2) {
        size_t to = least(at + length + 1, end), next = sb_find_record(window, from, to, 1);
        if (next <= at + length)
            return next - at;
        if ((sb_is_noise(window, at + length) && window->bytes[at + length] != 0) ||
            (control && sb_is_control(window, at + length)))
            return length;
    }
}

static size_t bare_length(scanner *s, sb_row *row)
{
    size_t distance = spacing(s->window, s->at), usual = s->cursor.bare_length;
    if (usual == 0 && sb_is_header2(s->window, s->at + distance)) {
        size_t next = spacing(s->window, s->at + distance);
        usual = is_record_length(next) ? next : 0;
    }
    row->usual_length = (uint32_t)usual;
    if (is_record_length(distance))
        return distance;
    if (usual != 0 || s->cursor.control_length != 0)
        return usual != 0 ? usual : s->cursor.control_length;
    size_t length = ALIGNMENT;
    while (length * 2 <= distance)
        length *= 2;
    return length;
}

/* A record that has lost some of its sequence number seems to begin in the padding of the one
 * before, since blanks and zero bytes are allowed there. That one's own number has none. */
static bool borrows_padding(const uint8_t *record, size_t length, size_t intruder)
{
    uint8_t fill = record[intruder];
    return length - intruder <= SEQUENCE_DIGITS && (fill == 0 || fill == ' ') &&
           record[0] != fill && record[length] != fill;
}

/* Where another record begins inside this one, or else its length. A record that closes can hide
 * others only at aligned offsets, and not in its first `trusted` bytes. */
static size_t find_intruder(scanner *s, const sb_row *row, size_t trusted, bool closed)
{
    size_t step = closed ? ALIGNMENT : 1;
    size_t from = closed ? (trusted + step - 1) / step * step : 1;
    size_t found = sb_find_record(s->window, s->at + from, s->at + row->length, step) - s->at;
    if (found == row->length || s->window->starved)
        return found;
    return borrows_padding(s->window->bytes + s->at, row->length, found) ? row->length : found;
}

static bool check_payload2(scanner *s, sb_row *row)
{
    uint32_t untrimmed = row->payload_length;
    return !row->fault && (sb_check_payload(s->window->bytes, row, s->scratch) ||
                           sb_find_true_encoding(s->window->bytes, row, untrimmed, s->scratch));
}

/* Returns where they are known to reach. */
static size_t read_blockettes(scanner *s, sb_row *row)
{
    const uint8_t *record = s->window->bytes + s->at;
    sb_header_layout layout = sb_read_blockettes(record, row);
    sb_set_precedent(&s->precedent, record, row, layout);
    return layout.end;
}

static void check_record2(scanner *s, sb_row *row, size_t trusted)
{
    bool proven = check_payload2(s, row);
    if (row->fault) {
        give_up(s, row, row->length, row->fault);
        return;
    }
    bool closed = closes(s, s->at + row->length);
    if (proven || (row->encoding == SB_TEXT && row->sample_count != 0)) /* a log may quote one */
        trusted = (size_t)(row->payload_offset - row->offset) +
                  (proven ? row->payload_length : row->sample_count);
    size_t length = find_intruder(s, row, trusted, closed);
    if (length == row->length)
        return;
    if (proven && closed) {
        row->length = (uint32_t)length;
        row->notes |= SB_NOTE(OVERLONG);
    } else {
        give_up(s, row, row->length, SB_FAULT_TRUNCATED);
    }
}

static void scan_record2(scanner *s, sb_row *row)
{
    bool is_read = sb_follow_precedent(&s->precedent, s->window, s->at, row);
    if (!is_read)
        sb_read_header2(s->window, s->at, row);
    bool bare = row->length == 0;
    if (bare)
        row->length = (uint32_t)bare_length(s, row);
    s->cursor.bare_length = bare ? row->length : 0;
    if (sb_has(s->window, s->at, row->length) && !sb_is_crowded(s->window, s->at, row->length))
        check_record2(s, row, is_read ? s->precedent.layout.end : read_blockettes(s, row));
    else if (!s->window->starved)
        give_up(s, row, row->length, SB_FAULT_TRUNCATED);
}

static void scan_record3(scanner *s, sb_row *row)
{
    const uint8_t *record = s->window->bytes + s->at;
    size_t length = sb_length3(record);
    if (length > SB_MAX_RECORD3) {
        give_up(s, row, SB_MAX_RECORD3, SB_FAULT_TOO_LONG);
    } else if (sb_has(s->window, s->at, length) && !sb_is_crowded(s->window, s->at, length)) {
        row->length = (uint32_t)length;
        sb_read_header3(record, row);
        sb_check_payload(s->window->bytes, row, s->scratch);
        if (row->fault)
            give_up(s, row, length, row->fault);
    } else if (!s->window->starved) {
        give_up(s, row, length, SB_FAULT_TRUNCATED);
    }
}

/* Real writers end a dataless volume with a stray byte or a line end. It is kept as metadata. */
static bool take_last_bytes(scanner *s, sb_row *row)
{
    if (sb_has(s->window, s->at + row->length, LINE_END + 1))
        return false;
    row->kind = SB_CONTROL;
    row->length = (uint32_t)(s->window->size - s->at);
    return true;
}

/* False if nothing says how long the record is, and so that it is one. */
static bool scan_control(scanner *s, sb_row *row)
{
    const uint8_t *header = s->window->bytes + s->at;
    size_t length = sb_declared_control_length(s->window, s->at);
    bool new_volume = header[6] == 'V' && header[7] == ' ';
    if (length == 0 && (new_volume || s->cursor.control_length == 0)) {
        size_t distance = spacing(s->window, s->at);
        length = is_record_length(distance) ? distance : 0;
    }
    length = length != 0 ? length : s->cursor.control_length;
    if (length == 0)
        return false;
    row->kind = SB_CONTROL;
    row->notes = header[6] == 'T' ? SB_NOTE(TIME_SPAN_HEADER) : 0;
    row->length = (uint32_t)(sb_has(s->window, s->at, length) ? length : s->window->size - s->at);
    row->length = (uint32_t)find_intruder(s, row, 8, closes(s, s->at + row->length));
    take_last_bytes(s, row);
    s->cursor.control_length = (uint32_t)length;
    return true;
}

/* Runs have no length of their own, so they may be cut anywhere and go on in the next row. */
static size_t run_limit(const scanner *s)
{
    return least(least(s->stop, s->window->size), s->at + LONGEST_RUN);
}

static void end_run(scanner *s, sb_row *row, size_t end)
{
    row->length = (uint32_t)(end - s->at);
    if (row->length != 0)
        s->window->starved = false;
}

static void scan_garbage(scanner *s, sb_row *row, size_t known)
{
    size_t limit = run_limit(s);
    s->cursor.mode = SB_IN_GARBAGE;
    row->kind = SB_DAMAGED;
    row->fault = SB_FAULT_UNRECOGNISED;
    end_run(s, row, sb_find_record(s->window, s->at + known, limit, 1));
}

/* A run of filler ends at another byte, or at a record whose sequence number looks like filler. */
static void scan_filler(scanner *s, sb_row *row, sb_mode mode, size_t known)
{
    uint8_t fill = mode == SB_IN_SPACES ? ' ' : 0;
    size_t from = s->at + known, end = from, limit = run_limit(s);
    while (end < limit && s->window->bytes[end] == fill)
        end++;
    s->cursor.mode = mode;
    row->kind = SB_BLANK;
    row->notes = mode == SB_IN_ZEROS ? SB_NOTE(ZERO_FILL) : 0;
    end_run(s, row, sb_find_record(s->window, end - least(end - from, 8), end, 1));
}

static void scan_other(scanner *s, sb_row *row)
{
    sb_window *window = s->window;
    bool noise = sb_is_noise(window, s->at), spaces = sb_is_run(window, s->at, ' ');
    bool zeros = sb_is_run(window, s->at, 0);
    size_t undated = sb_undated_length(window, s->at);
    if (window->starved)
        return;
    if (undated != 0)
        give_up(s, row, undated, SB_FAULT_BAD_TIME);
    else if (noise || spaces)
        scan_filler(s, row, SB_IN_SPACES, noise ? SB_NOISE_PREFIX : 1);
    else if (zeros)
        scan_filler(s, row, SB_IN_ZEROS, 1);
    else
        scan_garbage(s, row, 1);
}

/* False if the run ended with the last row. */
static bool continue_run(scanner *s, sb_row *row)
{
    begin_row(s, row);
    if (s->cursor.mode == SB_IN_GARBAGE)
        scan_garbage(s, row, 0);
    else
        scan_filler(s, row, s->cursor.mode, 0);
    return row->length != 0 || s->window->starved;
}

static void scan_span(scanner *s, sb_row *row)
{
    if (s->cursor.mode != SB_BOUNDARY && continue_run(s, row))
        return;
    begin_row(s, row);
    bool after_noise = s->cursor.mode == SB_IN_SPACES && s->cursor.control_length != 0;
    s->cursor.mode = SB_BOUNDARY;
    if (after_noise && take_last_bytes(s, row))
        return;
    if (s->at == s->header2_at || sb_is_header2(s->window, s->at))
        scan_record2(s, row);
    else if (sb_is_header3(s->window, s->at))
        scan_record3(s, row);
    else if (!sb_is_control(s->window, s->at) || !scan_control(s, row))
        scan_other(s, row);
}

size_t sb_scan(sb_window *window, size_t stop, sb_cursor *cursor, sb_scratch *scratch,
               sb_row *rows, size_t capacity)
{
    scanner s = {.window = window, .scratch = scratch, .cursor = *cursor, .stop = stop,
                 .header2_at = SIZE_MAX, .blank = {.template = -1}};
    size_t count = 0;
    for (; count < capacity && s.at < least(stop, window->size); count++) {
        sb_row *row = &rows[count];
        scan_span(&s, row);
        if (window->starved)
            break;
        row->origin = cursor->origin;
        s.at += row->length;
        *cursor = s.cursor;
        cursor->origin = row->origin + row->length;
    }
    return count;
}
