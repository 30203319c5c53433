/* Whole miniSEED 3 payloads, in any encoding of numbers. */
#ifndef SEEDBEAM_PAYLOADS_H
#define SEEDBEAM_PAYLOADS_H

#include "steim_encode.h"

static inline bool sb_is_steim(int encoding)
{
    return encoding == SB_STEIM1 || encoding == SB_STEIM2;
}

/* What samples decode to: SB_INT32, SB_FLOAT32 or SB_FLOAT64; SB_TEXT if they are no numbers. */
int sb_sample_type(int encoding);

/* The bytes of one sample in a plain encoding. */
static inline size_t sb_width(int encoding)
{
    return encoding == SB_INT16 ? 2 : encoding == SB_FLOAT64 ? 8 : 4;
}

/* Decode `count` (> 0) samples into room for count + SB_SLACK of the encoding's sample type. */
sb_steim_verdict sb_decode_payload(int encoding, const uint8_t *payload, size_t length,
                                   size_t count, void *samples);

typedef struct {
    int type;         /* of the samples: SB_INT32, SB_FLOAT32 or SB_FLOAT64 */
    bool integral;    /* they are integers by nature, whatever type carries them */
    int wanted;       /* the encoding to use wherever it is exact, or SB_TEXT for none */
    int32_t *whole;   /* these two have room for the longest payload's samples and SB_SLACK */
    int32_t *decoded;
    uint8_t *trial;   /* room for sb_payload_bound of those samples */
} sb_encoder;

typedef struct {
    int encoding;
    sb_encoded encoded;
    size_t reach; /* the samples that the wanted encoding holds, where another was chosen */
} sb_payload;

/* No payload of `count` samples is longer. */
static inline size_t sb_payload_bound(size_t count)
{
    return 8 * count + SB_FRAME_BYTES;
}

/* Encode as many of `count` samples as `capacity` bytes hold exactly. Where the wanted encoding
 * cannot fill them, use the one that holds most, and of those the shortest. */
sb_payload sb_encode_payload(const sb_encoder *encoder, const void *samples, size_t count,
                             uint8_t *bytes, size_t capacity);

/* Whether the payload decodes to the very samples that it was made from. */
bool sb_payload_matches(const sb_encoder *encoder, sb_payload payload, const uint8_t *bytes,
                        const void *samples);

#endif
