/* The table that the record kernels share: one row for each span of the input.
 * The binding hands these lists to Python, which builds its table type from them. */
#ifndef SEEDBEAM_ROW_H
#define SEEDBEAM_ROW_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SB_ROW_FIELDS(X)                                                                           \
    X(int64_t, origin, "i8")         /* where the span begins in its source */                     \
    X(int64_t, offset, "i8")         /* and in the buffer, as are the next two */                  \
    X(int64_t, extra_offset, "i8")                                                                 \
    X(int64_t, payload_offset, "i8")                                                               \
    X(int64_t, start, "i8")          /* nanoseconds since 1970; second 60 is carried */            \
    X(double, rate, "f8")            /* hertz, or a negative period in seconds */                  \
    X(double, min, "f8")                                                                           \
    X(double, max, "f8")                                                                           \
    X(double, sum, "f8")                                                                           \
    X(double, sum_squares, "f8")                                                                   \
    X(uint64_t, style, "u8")         /* the bytes of an sb_style */                                \
    X(uint32_t, length, "u4")                                                                      \
    X(uint32_t, extra_length, "u4")                                                                \
    X(uint32_t, payload_length, "u4")                                                              \
    X(uint32_t, sample_count, "u4")                                                                \
    X(uint32_t, counted, "u4")       /* samples in the statistics */                               \
    X(uint32_t, series, "u4")        /* index of the source id */                                  \
    X(int32_t, template, "i4")       /* index of the extra headers, or -1: at extra_offset */      \
    X(int32_t, sequence, "i4")                                                                     \
    X(int32_t, correction, "i4")     /* in units of 100 microseconds */                            \
    X(uint32_t, notes, "u4")                                                                       \
    X(uint32_t, usual_length, "u4")  /* without blockette 1000: that of its neighbours, or 0 */    \
    X(uint8_t, kind, "u1")                                                                         \
    X(uint8_t, fault, "u1")                                                                        \
    X(uint8_t, encoding, "u1")                                                                     \
    X(uint8_t, flags, "u1")          /* as in miniSEED 3 */                                        \
    X(uint8_t, publication_version, "u1")                                                          \
    X(uint8_t, timing_quality, "u1")                                                               \
    X(uint8_t, blockette_count, "u1") /* how many the chain really reaches */                      \
    X(int8_t, leap_second, "i1")     /* as flagged */                                              \
    X(bool, second_60, "?")                                                                        \
    X(bool, little_header, "?")                                                                    \
    X(bool, little_payload, "?")

#define SB_KINDS(X) X(RECORD2) X(RECORD3) X(CONTROL) X(BLANK) X(DAMAGED)

/* Why a span is damaged. */
#define SB_FAULTS(X)                                                                               \
    X(NONE) X(UNRECOGNISED) X(TRUNCATED) X(BAD_CRC) X(BAD_TIME) X(BAD_DATA_OFFSET)                 \
    X(SHORT_PAYLOAD) X(INVALID_STEIM) X(UNPROVEN_AFTER_BROKEN_CHAIN) X(TOO_LONG)

/* What is unusual about a span, as bit numbers. Python decides what follows from each. */
#define SB_NOTES(X)                                                                                \
    X(NO_BLOCKETTE_1000) /* no usable blockette 1000 */                                            \
    X(NEEDS_DECODER)     /* samples in an encoding that these kernels do not decode */             \
    X(MORE_BLOCKETTES)   /* any but one usable 100, 1000 and 1001 */                               \
    X(BROKEN_CHAIN) X(WRONG_BLOCKETTE_COUNT) X(INVALID_WORD_ORDER) X(WRONG_WORD_ORDER)             \
    X(LAST_SAMPLE_MISMATCH) X(TEXT_WITH_RATE) X(INVALID_RATE) X(TIME_CARRIED)                      \
    X(PAYLOAD_WITHOUT_SAMPLES) X(OVERLONG) X(ZERO_FILL) X(TIME_SPAN_HEADER)                       \
    X(REENCODED)         /* set by Python: the payload is no longer the source's */                \
    X(WRONG_ENCODING)    /* the row has the encoding that the payload proves, not the header's */  \
    X(KEPT_WHOLE)        /* the payload holds more than the header counts, and is not trimmed */   \
    X(IMPLAUSIBLE_RATE) X(IMPLAUSIBLE_WORD_ORDER)

#define SB_MEMBER(type, name, format) type name;
#define SB_KIND(name) SB_##name,
#define SB_FAULT(name) SB_FAULT_##name,
#define SB_NOTE_BIT(name) SB_NOTE_BIT_##name,
#define SB_NOTE(name) (1u << SB_NOTE_BIT_##name)

typedef struct { SB_ROW_FIELDS(SB_MEMBER) } sb_row;
typedef enum { SB_KINDS(SB_KIND) } sb_kind;
typedef enum { SB_FAULTS(SB_FAULT) } sb_fault;
enum { SB_NOTES(SB_NOTE_BIT) };

/* All that decides the shape of an ordinary miniSEED 2 record's extra headers. */
typedef struct {
    uint8_t activity_flags, io_flags, quality_flags, rate_flags, data_quality;
    bool has_sequence, has_timing_quality, has_correction;
} sb_style;

/* In a template of extra headers, these bytes stand for a number from the row. */
enum { SB_SLOT_SEQUENCE = 1, SB_SLOT_TIMING_QUALITY = 2, SB_SLOT_CORRECTION = 3 };

enum {
    SB_HEADER2 = 48,
    SB_HEADER3 = 40,
    SB_NO_ENCODING = 255,
    SB_MAX_RECORD2 = 1 << 20,
    SB_MAX_RECORD3 = 1 << 24,
    SB_MAX_BLOCKETTES = 255,
    SB_FIRST_YEAR = 1700, /* 64-bit nanoseconds reach a little further each way */
    SB_LAST_YEAR = 2260,
};

#endif
