/* The record kernels. Spans fill their source wherever its buffers end, an assembled record reads
 * back in either version as the one that it was made from, and runs and repacked records hold every
 * sample. */
#include <math.h>

#include "compare/compare.h"
#include "fuzz.h"
#include "mseed2/mseed2.h"
#include "records/assemble.h"
#include "records/calendar.h"
#include "records/chain.h"
#include "records/json.h"
#include "records/label.h"
#include "records/runs.h"
#include "records/scan.h"
#include "repack/repack.h"
#include "repack/sequence.h"
#include "repack/window.h"
#include "samples.h"
#include "samples/payloads.h"

enum { MEND_CRCS = 1, SKIP_PAYLOADS = 2, MOST_ROWS = 256 };

typedef struct {
    sb_row rows[MOST_ROWS];
    size_t count;
} table;

/* No mutation would get past a CRC by luck. */
static void mend_crcs(uint8_t *data, size_t size)
{
    for (size_t length; size >= SB_HEADER3 && (length = sb_length3(data)) <= size;) {
        memset(data + 28, 0, 4);
        uint32_t crc = sb_crc32c(0, data, length);
        memcpy(data + 28, &crc, 4);
        data += length;
        size -= length;
    }
}

static bool is_record(const sb_row *row)
{
    return row->kind == SB_RECORD2 || row->kind == SB_RECORD3;
}

/* Scan from the cursor to `end`. */
static void scan(const uint8_t *data, size_t end, bool final, bool decode, sb_cursor *cursor,
                 table *spans)
{
    size_t start = (size_t)cursor->origin, size = end - start;
    sb_window window = {.bytes = copy_of(data + start, size), .size = size, .final = final};
    sb_scratch scratch = {0};
    spans->count += sb_scan(&window, size, cursor, decode ? &scratch : NULL,
                            spans->rows + spans->count, MOST_ROWS - spans->count);
    sb_release(&scratch);
    free((void *)window.bytes);
}

static void check_spans(const table *spans, size_t size)
{
    int64_t end = 0;
    for (const sb_row *row = spans->rows; row < spans->rows + spans->count; row++) {
        REQUIRE(row->origin == end && row->length > 0);
        end += row->length;
        if (is_record(row) && row->payload_length > 0)
            REQUIRE(row->payload_offset > row->offset &&
                    row->payload_offset + row->payload_length <= row->offset + row->length);
    }
    REQUIRE(end == (int64_t)size || spans->count == MOST_ROWS);
}

static void check_same_samples(const sb_row *a, const sb_row *b)
{
    REQUIRE(a->start == b->start && a->second_60 == b->second_60 && a->flags == b->flags);
    REQUIRE(a->sample_count == b->sample_count && a->encoding == b->encoding);
    REQUIRE(a->counted == b->counted && a->payload_length == b->payload_length);
    REQUIRE(a->counted == 0 || (a->min == b->min && a->max == b->max));
}

/* A run of filler or garbage may be cut where a buffer ends, and so be two rows. */
static void check_same_spans(const table *whole, const table *cut)
{
    const sb_row *row = whole->rows;
    for (const sb_row *part = cut->rows; part < cut->rows + cut->count; part++) {
        REQUIRE(part->kind == row->kind && part->fault == row->fault && part->notes == row->notes);
        REQUIRE(part->origin + part->length <= row->origin + row->length);
        if (is_record(part))
            check_same_samples(part, row);
        row += part->origin + part->length == row->origin + row->length;
    }
}

/* A miniSEED 3 record, written as miniSEED 2, has its start and its samples. */
static void check_version_2(const uint8_t *record, sb_row row)
{
    static const uint8_t header[64] = {
        '0', '0', '0', '0', '0', '0', 'D', ' ', [39] = 2, [47] = 48, 3, 232, 0, 56, [56] = 3, 233};
    static table again;
    sb_prototype prototype = {header, sizeof header};
    uint8_t *extra = copy_of(record + row.extra_offset, row.extra_length);
    uint8_t *lifted = malloc(row.extra_length);
    REQUIRE(sb_lift_numbers(extra, &row, lifted) <= row.extra_length);
    free(extra);
    free(lifted);

    size_t length = 128;
    sb_adapt_row(&row);
    row.little_header = false;
    while (length <= SB_MAX_RECORD2 && sb_data_offset(&prototype, &row, length) == 0)
        length *= 2;
    if (length > SB_MAX_RECORD2)
        return;
    uint8_t *out = malloc(length);
    sb_write_record2(&prototype, &row, record + row.payload_offset, out, length);
    again.count = 0;
    scan(out, length, true, true, &(sb_cursor){0}, &again);
    const sb_row *read = &again.rows[0];
    /* The scanner doubts a version 2 header that its payload contradicts. */
    if (read->kind == SB_RECORD2 && read->notes == 0 && row.notes == 0) {
        REQUIRE(read->start == row.start && read->sample_count == row.sample_count);
        REQUIRE(row.counted == 0 || (read->min == row.min && read->max == row.max));
    }
    REQUIRE(read->kind == SB_RECORD2 || row.notes != 0 || row.sample_count == 0);
    free(out);
}

/* Whatever the conversion makes of a record, the second reading agrees with it. */
static void check_verbatim(sb_records source, sb_records data)
{
    static sb_calendar years;
    for (int year = SB_FIRST_YEAR; years[SB_LAST_YEAR] == 0; year++)
        years[year] = sb_days_before(year) * SB_DAY;
    sb_header header;
    REQUIRE(sb_reread(&source, source.rows, years, &header));
    REQUIRE(header.start == data.rows->start && header.sample_count == data.rows->sample_count);
    REQUIRE(sb_find_wrong_crc(&source) == 1 && sb_find_wrong_crc(&data) == 1);
    bool mark = true;
    sb_keep_verbatim(&(sb_pairs){source, data, years, true}, &mark);
    /* These are left to the comparison of samples. */
    bool is_odd = source.rows->notes != 0 || data.rows->notes != 0 || isinf(header.hertz) ||
                  (sb_is_steim(data.rows->encoding) && data.rows->payload_length % SB_FRAME_BYTES);
    REQUIRE(mark || is_odd);
}

/* A record is trimmed to the samples of a window. */
static void check_trimming(const uint8_t *record, sb_row row)
{
    sb_share share = sb_share_of(&row, row.start + 1, INT64_MAX - 1);
    if (!share.touches || share.count == row.sample_count)
        return;
    uint8_t *out = malloc(sb_payload_bound(share.count));
    int64_t before = row.start;
    REQUIRE(sb_trim(&row, record + row.payload_offset, share, out) == SB_TRIMMED);
    REQUIRE(row.start > before && row.sample_count == share.count);
    free(out);
}

static void check_assembly(const uint8_t *data, size_t size, const sb_row *row)
{
    static table again;
    sb_text source_id = {.bytes = (const uint8_t *)"FDSN:XX_A__B_H_Z", .length = 16};
    sb_text template = {.bytes = (const uint8_t *)"[\1,\2,\3]", .length = 7};
    REQUIRE(sb_find_slots(&template));
    sb_parts parts = {.buffer = data, .buffer_size = size, .source_ids = &source_id,
                      .templates = &template, .source_id_count = 1, .template_count = 1};
    sb_row written = *row;
    written.series = 0;
    written.template = row->kind == SB_RECORD2 ? 0 : -1;
    size_t bound = sb_assembled_bound(&parts, &written);
    REQUIRE(bound > 0);
    uint8_t *out = malloc(bound);
    sb_assemble(&parts, &written, out, 0);
    again.count = 0;
    scan(out, written.length, true, true, &(sb_cursor){0}, &again);
    REQUIRE(again.count == 1 && again.rows[0].kind == SB_RECORD3);
    check_same_samples(row, &again.rows[0]);
    check_verbatim((sb_records){data, size, row, 1}, (sb_records){out, bound, again.rows, 1});
    check_version_2(out, again.rows[0]);
    check_trimming(out, again.rows[0]);
    free(out);
}

/* Any bytes of a blockette, printed as any kind of field, are JSON or nothing. */
static void check_chain(choices chosen, const uint8_t *data, const sb_row *row)
{
    sb_blockette chain[SB_MAX_BLOCKETTES];
    REQUIRE(sb_read_chain(data + row->offset, row, chain));
    for (const sb_blockette *each = chain; each < chain + row->blockette_count; each++) {
        REQUIRE(each->bytes + each->length <= data + row->offset + row->length);
        size_t offset = chosen.number % each->length, rest = each->length - offset;
        size_t sizes[] = {1, 4, 10, 11, rest % (SB_LONGEST_FIELD + 1)};
        for (uint16_t n = 0; n < 5 * (SB_FIELD_RATE + 1); n++) {
            sb_field field = {.size = (uint16_t)sizes[n % 5], .kind = n / 5};
            if (field.size > rest)
                continue;
            uint8_t *bytes = copy_of(each->bytes + offset, field.size);
            char object[SB_LONGEST_PRINT + 5] = "{\"\":";
            size_t length = sb_print_field(field, bytes, row->little_header, object + 4);
            object[4 + length] = '}';
            REQUIRE(length == 0 || sb_is_json_object((uint8_t *)object, length + 5));
            free(bytes);
        }
    }
}

static void check_runs(const uint8_t *data, table *records)
{
    static const int64_t leap_seconds[] = {INT64_C(1483228800000000000)};
    uint32_t *firsts = malloc(records->count * sizeof *firsts);
    sb_run *runs = malloc(records->count * sizeof *runs);
    REQUIRE(sb_label(SB_BY_STYLE, data, records->rows, records->count, firsts) >= 0);
    ptrdiff_t series = sb_label(SB_BY_CODES, data, records->rows, records->count, firsts);
    sb_run_rules rules = {.time_tolerance = -1, .leap_seconds = leap_seconds,
                          .leap_second_count = 1, .series_count = (size_t)series};
    ptrdiff_t count = sb_find_runs(&rules, records->rows, records->count, runs);
    REQUIRE(count > 0);
    rules.rate_tolerance = 1e-4;
    count = sb_merge_runs(&rules, runs, (size_t)count);
    int64_t samples = 0;
    for (size_t i = 0; i < records->count; i++)
        samples += records->rows[i].sample_count;
    for (ptrdiff_t i = 0; i < count; i++) {
        REQUIRE(runs[i].start <= runs[i].end && runs[i].offset < runs[i].end_offset);
        samples -= runs[i].sample_count;
    }
    REQUIRE(samples == 0);
    free(firsts);
    free(runs);
}

/* Only miniSEED 3 records are taken. Those that cannot be merged or split go through whole. */
static void check_repacking(choices chosen, const uint8_t *data, size_t size, table *records)
{
    static const int wanted[] = {SB_TEXT, SB_INT16, SB_INT32, SB_FLOAT32, SB_FLOAT64, SB_STEIM1,
                                 SB_STEIM2};
    sb_repacker repacker = {.rules = {wanted[chosen.variant / 4 % 7], 128 + chosen.number % 512,
                                      chosen.variant & 0x80 ? 1e9 : 0}};
    int64_t samples = 0;
    for (sb_row *row = records->rows; row < records->rows + records->count; row++) {
        if (row->kind != SB_RECORD3)
            continue;
        uint32_t first;
        REQUIRE(sb_label_headers(data, row, 1, &first) == 1);
        row->template = -1;
        sb_repack_input input = {.buffer = data, .buffer_size = size};
        sb_repacked result = sb_repack(&repacker, &input, row, repacker.rules.record_length / 2);
        if (result == SB_REPACK_BAD_ROW)
            result = sb_repack(&repacker, &input, row, 0);
        REQUIRE(result == SB_REPACKED);
        samples += row->sample_count;
    }
    REQUIRE(sb_repack_flush(&repacker) == SB_REPACKED);
    for (size_t i = 0; i < repacker.rows.size / sizeof(sb_row); i++)
        samples -= ((sb_row *)repacker.rows.bytes)[i].sample_count;
    REQUIRE(samples == 0);
    sb_repack_release(&repacker);
}

void fuzz_records(choices chosen, const uint8_t *input, size_t size)
{
    static table whole, cut, records;
    uint8_t *data = copy_of(input, size);
    bool decode = !(chosen.variant & SKIP_PAYLOADS);
    if (chosen.variant & MEND_CRCS)
        mend_crcs(data, size);
    whole.count = cut.count = records.count = 0;
    scan(data, size, true, decode, &(sb_cursor){0}, &whole);
    check_spans(&whole, size);

    sb_cursor cursor = {0};
    scan(data, chosen.number % (size + 1), false, decode, &cursor, &cut);
    scan(data, size, true, decode, &cursor, &cut);
    check_spans(&cut, size);
    check_same_spans(&whole, &cut);

    for (const sb_row *row = whole.rows; row < whole.rows + whole.count; row++)
        if (is_record(row))
            records.rows[records.count++] = *row;
    for (size_t i = 0; decode && i < records.count; i++)
        check_assembly(data, size, &records.rows[i]);
    for (size_t i = 0; i < records.count; i++)
        if (records.rows[i].kind == SB_RECORD2)
            check_chain(chosen, data, &records.rows[i]);
    if (records.count > 0)
        check_runs(data, &records);
    if (decode)
        check_repacking(chosen, data, size, &records);
    free(data);
}

/* No part of an object is one, unless only space is missing. */
void fuzz_json(choices chosen, const uint8_t *data, size_t size)
{
    size_t cut = chosen.number % size;
    if (sb_is_json_object(data, size) && sb_is_json_object(data, cut))
        REQUIRE(data[cut] <= ' ');
}
