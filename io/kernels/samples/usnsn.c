/* US National Seismic Network compression (SEED manual, appendix B).
 *
 *   payload   constant (4 bytes), count of differences (2), blocks, [trailer]
 *   block     up to seven frames, back pointer (1): the block's length, itself included
 *   frame     two keys of four bits, and the data section of each
 *   trailer   differences in the last frame (1), zeros, reverse constant (the last 4)
 */
#include <stdbool.h>
#include <string.h>

#include "../retired.h"

enum {
    HEADER_BYTES = 6,
    TRAILER_BYTES = 5,
    BLOCK_FRAMES = 7,
    MOST_FRAME_BYTES = 33,
    MOST_FRAME_SAMPLES = 24,
    LOAD_BYTES = 8,
};

static const struct {
    uint8_t fields, bits;
} SECTIONS[16] = {
    {4, 4},  {8, 4},  {12, 4}, {4, 6},  {8, 6},  {4, 8},  {8, 8},  {4, 10},
    {8, 10}, {4, 12}, {4, 14}, {4, 16}, {4, 20}, {4, 24}, {4, 28}, {4, 32},
};

typedef struct {
    const uint8_t *at, *end;
    int32_t *samples;
    size_t wanted;
    uint32_t last;
} cursor;

static inline uint32_t load32(const uint8_t *b)
{
    return (uint32_t)b[0] << 24 | (uint32_t)b[1] << 16 | (uint32_t)b[2] << 8 | b[3];
}

static inline uint64_t load64(const uint8_t *b)
{
    return (uint64_t)load32(b) << 32 | load32(b + 4);
}

static inline size_t section_bytes(unsigned key)
{
    return SECTIONS[key].fields * SECTIONS[key].bits / 8;
}

/* Fields come in pairs that fill whole bytes or, at 32 bits, one whole load. */
static inline uint32_t integrate_section(const uint8_t *data, unsigned key, uint32_t last,
                                         int32_t *samples)
{
    unsigned bits = SECTIONS[key].bits, fields = SECTIONS[key].fields;
    for (unsigned field = 0, bit = 0; field < fields; field += 2, bit += 2 * bits) {
        uint64_t pair = load64(data + bit / 8) << bit % 8;
        samples[field] = (int32_t)(last += (uint32_t)((int64_t)pair >> (64 - bits)));
        samples[field + 1] = (int32_t)(last += (uint32_t)((int64_t)(pair << bits) >> (64 - bits)));
    }
    return last;
}

/* Reads up to LOAD_BYTES past the frame, and writes all of its fields, padding included. */
static inline void integrate_frame(const uint8_t *frame, uint32_t last, int32_t *samples)
{
    unsigned first = frame[0] >> 4, second = frame[0] & 15;
    last = integrate_section(frame + 1, first, last, samples);
    integrate_section(frame + 1 + section_bytes(first), second, last,
                      samples + SECTIONS[first].fields);
}

static inline bool read_frame(cursor *c)
{
    size_t left = (size_t)(c->end - c->at);
    if (left == 0)
        return false;
    unsigned first = c->at[0] >> 4, second = c->at[0] & 15;
    size_t bytes = 1 + section_bytes(first) + section_bytes(second);
    size_t fields = SECTIONS[first].fields + SECTIONS[second].fields;
    if (bytes > left)
        return false;
    if (bytes + LOAD_BYTES <= left && fields <= c->wanted) {
        integrate_frame(c->at, c->last, c->samples);
    } else {
        uint8_t frame[MOST_FRAME_BYTES + LOAD_BYTES] = {0};
        int32_t samples[MOST_FRAME_SAMPLES];
        memcpy(frame, c->at, bytes);
        integrate_frame(frame, c->last, samples);
        fields = fields < c->wanted ? fields : c->wanted;
        memcpy(c->samples, samples, fields * sizeof *samples);
    }
    c->at += bytes;
    c->samples += fields;
    c->wanted -= fields;
    c->last = (uint32_t)c->samples[-1];
    return true;
}

static sb_usnsn_outcome read_blocks(cursor *c)
{
    sb_usnsn_outcome outcome = SB_USNSN_UNCHECKED;
    while (c->wanted > 0) {
        const uint8_t *block = c->at;
        for (int frame = 0; frame < BLOCK_FRAMES && c->wanted > 0; frame++)
            if (!read_frame(c))
                return SB_USNSN_SHORT;
        if (c->at == c->end)
            continue;
        uint8_t back_pointer = *c->at++;
        if (back_pointer != c->at - block)
            outcome = SB_USNSN_BAD_BACK_POINTER;
        else if (outcome == SB_USNSN_UNCHECKED)
            outcome = SB_USNSN_PROVEN;
    }
    return outcome;
}

/* Only the last record of a series has one. Anything else after the blocks is not a trailer. */
static bool has_trailer(const cursor *c)
{
    if (c->end - c->at < TRAILER_BYTES || *c->at == 0 || *c->at > MOST_FRAME_SAMPLES)
        return false;
    for (const uint8_t *fill = c->at + 1; fill < c->end - 4; fill++)
        if (*fill != 0)
            return false;
    return true;
}

sb_usnsn_outcome sb_usnsn_decode(const uint8_t *payload, size_t length, size_t count,
                                 int32_t *samples, size_t *used)
{
    *used = 0;
    if (count == 0)
        return SB_USNSN_UNCHECKED;
    if (length < HEADER_BYTES)
        return SB_USNSN_SHORT;
    size_t differences = (size_t)payload[4] << 8 | payload[5];
    cursor c = {payload + HEADER_BYTES, payload + length, samples, differences, load32(payload)};
    /* The constant is a sample of the first record of a series. Later ones only repeat one. */
    if (count == differences + 1)
        *c.samples++ = (int32_t)c.last;
    else if (count != differences)
        return SB_USNSN_BAD_COUNT;
    sb_usnsn_outcome outcome = read_blocks(&c);
    *used = (size_t)(c.at - payload);
    if (outcome != SB_USNSN_PROVEN || !has_trailer(&c))
        return outcome;
    *used = length;
    return load32(c.end - 4) == c.last ? SB_USNSN_PROVEN : SB_USNSN_BAD_TRAILER;
}
