/* The layout of the header is in header3.c. */
#include "assemble.h"
#include "bytes.h"
#include "calendar.h"
#include "samples.h"
#include "scan.h"

bool sb_find_slots(sb_text *template)
{
    template->slot_count = 0;
    for (size_t i = 0; i < template->length; i++) {
        if (template->bytes[i] < SB_SLOT_SEQUENCE || template->bytes[i] > SB_SLOT_CORRECTION)
            continue;
        if (template->slot_count == SB_SLOTS)
            return false;
        template->slots[template->slot_count++] = i;
    }
    return true;
}

static bool lies_inside(const sb_parts *parts, int64_t offset, size_t length)
{
    return offset >= 0 && (uint64_t)offset + length <= parts->buffer_size;
}

size_t sb_assembled_bound(const sb_parts *parts, const sb_row *row)
{
    if (row->series >= parts->source_id_count || row->template >= (int64_t)parts->template_count ||
        !lies_inside(parts, row->payload_offset, row->payload_length) ||
        !lies_inside(parts, row->extra_offset, row->extra_length))
        return 0;
    size_t source_id = parts->source_ids[row->series].length, extra = row->extra_length;
    if (row->template >= 0) {
        const sb_text *template = &parts->templates[row->template];
        extra = template->length + template->slot_count * SB_SLOT_WIDTH;
    }
    if (source_id > SB_MAX_SOURCE_ID || extra > SB_MAX_EXTRA ||
        row->start < sb_days_before(SB_FIRST_YEAR - 1) * SB_DAY)
        return 0;
    return SB_HEADER3 + source_id + extra + row->payload_length;
}

static uint8_t *put(uint8_t *out, const uint8_t *bytes, size_t length)
{
    memcpy(out, bytes, length);
    return out + length;
}

static uint8_t *put_integer(uint8_t *out, uint32_t value)
{
    uint8_t *end = out + 1;
    for (uint32_t rest = value; rest >= 10; rest /= 10)
        end++;
    for (uint8_t *digit = end; digit > out; value /= 10)
        *--digit = (uint8_t)('0' + value % 10);
    return end;
}

/* Units of 100 microseconds, as exact decimal seconds. */
static uint8_t *put_seconds(uint8_t *out, int32_t ticks)
{
    uint32_t size = ticks < 0 ? -(uint32_t)ticks : (uint32_t)ticks;
    if (ticks < 0)
        *out++ = '-';
    out = put_integer(out, size / 10000);
    *out++ = '.';
    uint32_t fraction = size % 10000;
    do {
        *out++ = (uint8_t)('0' + fraction / 1000);
        fraction = fraction % 1000 * 10;
    } while (fraction != 0);
    return out;
}

static uint8_t *put_template(uint8_t *out, const sb_text *template, const sb_row *row)
{
    size_t done = 0;
    for (size_t i = 0; i < template->slot_count; i++) {
        size_t slot = template->slots[i];
        out = put(out, template->bytes + done, slot - done);
        if (template->bytes[slot] == SB_SLOT_CORRECTION)
            out = put_seconds(out, row->correction);
        else if (template->bytes[slot] == SB_SLOT_SEQUENCE)
            out = put_integer(out, (uint32_t)row->sequence);
        else
            out = put_integer(out, row->timing_quality);
        done = slot + 1;
    }
    return put(out, template->bytes + done, template->length - done);
}

/* miniSEED 3 has big-endian Steim frames and little-endian plain samples. */
static void put_payload(uint8_t *out, const uint8_t *payload, sb_row *row)
{
    bool steim = row->encoding == SB_STEIM1 || row->encoding == SB_STEIM2;
    size_t width = sb_sample_width(row->encoding), swapped = 0;
    if (steim && row->little_payload) {
        swapped = row->payload_length / SB_FRAME_BYTES * SB_FRAME_BYTES;
        sb_steim_swap(row->encoding, out, payload, swapped / SB_FRAME_BYTES);
    } else if (width > 1 && !row->little_payload) {
        swapped = row->payload_length / width * width;
        sb_swap(out, payload, swapped / width, width);
    }
    put(out + swapped, payload + swapped, row->payload_length - swapped);
    row->little_payload = width != 0;
}

static void put_start(uint8_t *header, const sb_row *row)
{
    int64_t time = row->start - (row->second_60 ? SB_SECOND : 0), day = sb_day_of(time);
    uint64_t of_day = (uint64_t)(time - day * SB_DAY);
    uint32_t seconds = (uint32_t)(of_day / SB_SECOND);
    int year = sb_year_of(day);
    SB_STORE(header + 4, uint32_t, of_day % SB_SECOND);
    SB_STORE(header + 8, uint16_t, year);
    SB_STORE(header + 10, uint16_t, day - sb_days_before(year) + 1);
    header[12] = (uint8_t)(seconds / 3600);
    header[13] = (uint8_t)(seconds / 60 % 60);
    header[14] = (uint8_t)(seconds % 60 + row->second_60);
}

static void put_header(uint8_t *header, const sb_row *row, size_t source_id_length)
{
    memcpy(header, "MS\3", 3);
    header[3] = row->flags;
    put_start(header, row);
    header[15] = row->encoding;
    SB_STORE(header + 16, double, row->rate);
    SB_STORE(header + 24, uint32_t, row->sample_count);
    SB_STORE(header + 28, uint32_t, 0);
    header[32] = row->publication_version;
    header[33] = (uint8_t)source_id_length;
    SB_STORE(header + 34, uint16_t, row->extra_length);
    SB_STORE(header + 36, uint32_t, row->payload_length);
}

void sb_assemble(const sb_parts *parts, sb_row *row, uint8_t *out, size_t offset)
{
    const sb_text *source_id = &parts->source_ids[row->series];
    uint8_t *record = out + offset;
    uint8_t *extra = put(record + SB_HEADER3, source_id->bytes, source_id->length);
    uint8_t *payload = row->template >= 0
                           ? put_template(extra, &parts->templates[row->template], row)
                           : put(extra, parts->buffer + row->extra_offset, row->extra_length);
    row->extra_length = (uint32_t)(payload - extra);
    put_header(record, row, source_id->length);
    put_payload(payload, parts->buffer + row->payload_offset, row);

    row->kind = SB_RECORD3;
    row->template = -1;
    row->little_header = true;
    row->offset = (int64_t)offset;
    row->extra_offset = extra - out;
    row->payload_offset = payload - out;
    row->length = (uint32_t)(payload - record) + row->payload_length;
    SB_STORE(record + 28, uint32_t, sb_crc32c(0, record, row->length));
}
