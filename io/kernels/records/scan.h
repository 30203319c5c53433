/* The scanner cuts a source into spans. What it decides depends on the source alone, never on
 * where a buffer ends: a span that needs bytes beyond the window waits for the next call. */
#ifndef SEEDBEAM_SCAN_H
#define SEEDBEAM_SCAN_H

#include "row.h"

typedef struct {
    const uint8_t *bytes;
    size_t size;
    bool final;   /* the source ends where the window does */
    bool starved; /* something looked past the window, so its answer does not count */
} sb_window;

static inline bool sb_has(sb_window *window, size_t at, size_t length)
{
    bool has = at + length <= window->size;
    window->starved |= !has && !window->final;
    return has;
}

#define SB_MODES(X) X(BOUNDARY) X(IN_GARBAGE) X(IN_SPACES) X(IN_ZEROS)
typedef enum { SB_MODES(SB_KIND) } sb_mode;

/* All that the scanner remembers from one span to the next. */
typedef struct {
    int64_t origin;
    int mode;
    uint32_t control_length; /* of the volume that is being read */
    uint32_t bare_length;    /* of the last record, if it had no blockette 1000 */
} sb_cursor;

typedef struct {
    int32_t *samples;
    uint8_t *swapped;
    size_t samples_size, swapped_size;
    bool exhausted; /* out of memory */
} sb_scratch;

/* Fill rows with the spans that begin before `stop`, and advance the cursor past them. The window
 * begins at the cursor. Without `scratch`, payloads are not decoded. */
size_t sb_scan(sb_window *window, size_t stop, sb_cursor *cursor, sb_scratch *scratch,
               sb_row *rows, size_t capacity);

/* recognise.c */
enum { SB_MAX_UNDECLARED = 1 << 16, SB_NOISE_PREFIX = 8 };
bool sb_is_control(sb_window *window, size_t at);
bool sb_is_noise(sb_window *window, size_t at);
bool sb_is_run(sb_window *window, size_t at, uint8_t fill);
bool sb_begins_record(sb_window *window, size_t at);
size_t sb_find_record(sb_window *window, size_t from, size_t to, size_t step);
bool sb_is_crowded(sb_window *window, size_t at, size_t length);
uint32_t sb_declared_control_length(sb_window *window, size_t at);

/* header2.c */
typedef struct {
    size_t end;        /* where the blockettes are known to reach */
    size_t extension;  /* the offset of blockette 1001, or 0 */
    bool is_precedent; /* whether headers that differ only in what varies would be read alike */
} sb_header_layout;

bool sb_is_header2(sb_window *window, size_t at);
size_t sb_length2(sb_window *window, size_t at);
size_t sb_undated_length(sb_window *window, size_t at);
void sb_read_header2(sb_window *window, size_t at, sb_row *row);
sb_header_layout sb_read_blockettes(const uint8_t *record, sb_row *row);
void sb_read_what_varies(const uint8_t *record, size_t extension, sb_row *row);
size_t sb_blockette_length(const uint8_t *blockette, size_t room, bool little);

/* precedent.c */
enum { SB_PRECEDENT_WORDS = 16 };
typedef struct {
    const uint8_t *record; /* NULL until there is one */
    uint64_t fixed_bits[SB_PRECEDENT_WORDS];
    sb_header_layout layout;
    sb_row row;
} sb_precedent;

void sb_set_precedent(sb_precedent *precedent, const uint8_t *record, const sb_row *row,
                      sb_header_layout layout);
bool sb_follow_precedent(const sb_precedent *precedent, const sb_window *window, size_t at,
                         sb_row *row);

/* header3.c */
bool sb_is_header3(sb_window *window, size_t at);
size_t sb_length3(const uint8_t *record);
void sb_read_header3(const uint8_t *record, sb_row *row);

/* payload.c: sets the statistics or the fault. True if the payload's own check proves it. */
bool sb_check_payload(const uint8_t *buffer, sb_row *row, sb_scratch *scratch);
size_t sb_sample_width(int encoding);
void sb_release(sb_scratch *scratch);

/* contradiction.c. The second takes a checked row that proved nothing, and its payload's length
 * before the check. True if it has changed the row to a Steim encoding that the payload proves. */
bool sb_has_uncounted_bytes(const uint8_t *payload, const sb_row *row);
bool sb_find_true_encoding(const uint8_t *buffer, sb_row *row, uint32_t untrimmed,
                           sb_scratch *scratch);

/* word_order.c */
bool sb_seems_swapped(const uint8_t *payload, const sb_row *row);

#endif
