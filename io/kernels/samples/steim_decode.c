/* Decoding and checking Steim-1 and Steim-2. */
#include "paths.h"

/* `n` differences of `bits` bits, in the low end of the word. Spare lanes repeat the last. */
#define LEFT(n, bits, i) ((i) < (n) ? 32 - ((n) - (i)) * (bits) : 32 - (bits))
#define PACKING(n, bits) {.left = SB_EACH_LANE(LEFT, n, bits), .right = 32 - (bits), .count = (n)}
#define ANY_DNIB(n, bits) PACKING(n, bits), PACKING(n, bits), PACKING(n, bits), PACKING(n, bits)
#define UNDEFINED {.undefined = true}

static const sb_steim_format STEIM1 = {{
    ANY_DNIB(0, 32),
    ANY_DNIB(4, 8),
    ANY_DNIB(2, 16),
    ANY_DNIB(1, 32),
}};

static const sb_steim_format STEIM2 = {{
    ANY_DNIB(0, 32),
    ANY_DNIB(4, 8),
    UNDEFINED, PACKING(1, 30), PACKING(2, 15), PACKING(3, 10),
    PACKING(5, 6), PACKING(6, 5), PACKING(7, 4), UNDEFINED,
}};

const sb_steim_format *sb_steim_format_of(int encoding)
{
    return encoding == SB_STEIM1 ? &STEIM1 : &STEIM2;
}

sb_steim_result sb_steim_decode(int encoding, const uint8_t *frames, size_t frame_count,
                                size_t count, int32_t *samples)
{
    const sb_path *path = sb_active;
    sb_steim_result result =
        path->unpack(sb_steim_format_of(encoding), frames, frame_count, count, samples);
    if (result.verdict != SB_STEIM_PROVEN)
        return result;
    /* The first difference leads from the previous record, so the stored sample replaces it. */
    samples[0] = (int32_t)sb_load_big32(frames + SB_FIRST_SAMPLE_AT);
    path->integrate(samples, count);
    if (samples[count - 1] != (int32_t)sb_load_big32(frames + SB_LAST_SAMPLE_AT))
        result.verdict = SB_STEIM_MISMATCH;
    return result;
}

sb_steim_result sb_steim_check(int encoding, const uint8_t *frames, size_t frame_count,
                               size_t count, int32_t *scratch, sb_stats *stats)
{
    sb_steim_result result = sb_steim_decode(encoding, frames, frame_count, count, scratch);
    bool complete = result.verdict == SB_STEIM_PROVEN || result.verdict == SB_STEIM_MISMATCH;
    sb_measure(SB_INT32, (const uint8_t *)scratch, complete ? count : 0, stats);
    return result;
}
