/* Decoding and checking Steim-1 and Steim-2. */
#include "measure.h"

/* F(differences, bits each) for every kind of word: a row for each nibble, a column for each dnib.
 * Width 0 marks a kind that is undefined. */
#define STEIM1_WORDS(F) {                       \
    F(0, 32), F(0, 32), F(0, 32), F(0, 32),     \
    F(4, 8),  F(4, 8),  F(4, 8),  F(4, 8),      \
    F(2, 16), F(2, 16), F(2, 16), F(2, 16),     \
    F(1, 32), F(1, 32), F(1, 32), F(1, 32)}
#define STEIM2_WORDS(F) {                       \
    F(0, 32), F(0, 32), F(0, 32), F(0, 32),     \
    F(4, 8),  F(4, 8),  F(4, 8),  F(4, 8),      \
    F(0, 0),  F(1, 30), F(2, 15), F(3, 10),     \
    F(5, 6),  F(6, 5),  F(7, 4),  F(0, 0)}

#define LEFT(n, bits, i) ((i) < (n) ? 32 - ((n) - (i)) * (bits) : 0)
#define PACKING(n, bits) {SB_EACH_LANE(LEFT, n, bits), 32 - (bits), (bits) == 0, n}
#define COUNT(n, bits) n
#define WIDTH(n, bits) bits
#define FORMAT(WORDS) {WORDS(PACKING), WORDS(COUNT), WORDS(WIDTH)}

static const sb_steim_format STEIM1 = FORMAT(STEIM1_WORDS), STEIM2 = FORMAT(STEIM2_WORDS);

static const sb_steim_format *format_of(int encoding)
{
    return encoding == SB_STEIM1 ? &STEIM1 : &STEIM2;
}

sb_steim_result sb_steim_decode(int encoding, const uint8_t *frames, size_t frame_count,
                                size_t count, int32_t *samples)
{
    sb_steim_result result =
        sb_active->decode(format_of(encoding), frames, frame_count, count, samples);
    if (result.verdict == SB_STEIM_PROVEN &&
        samples[count - 1] != (int32_t)sb_load_big32(frames + SB_LAST_SAMPLE_AT))
        result.verdict = SB_STEIM_MISMATCH;
    return result;
}

sb_steim_result sb_steim_check(int encoding, const uint8_t *frames, size_t frame_count,
                               size_t count, int32_t *scratch, sb_stats *stats)
{
    const sb_path *path = sb_active;
    sb_proof proof;
    if (path->prove && path->prove(format_of(encoding), frames, frame_count, count, &proof) &&
        !sb_squares_may_wrap(proof.totals, count)) {
        *stats = sb_round_totals(proof.totals, count);
        return (sb_steim_result){SB_STEIM_PROVEN, proof.frames};
    }
    sb_steim_result result = sb_steim_decode(encoding, frames, frame_count, count, scratch);
    bool complete = result.verdict == SB_STEIM_PROVEN || result.verdict == SB_STEIM_MISMATCH;
    sb_measure(SB_INT32, (const uint8_t *)scratch, complete ? count : 0, stats);
    return result;
}
