/* Checking Steim frames without storing their samples: each of a frame's words has a lane.
 *
 * A word's samples are its first one, the base, plus small offsets. The offsets need nothing from
 * other words, and one running sum a frame gives the bases. Then, for n samples,
 *
 *   sum     = n * base + sum(offsets)
 *   squares = base * (sum + sum(offsets)) + sum(offsets^2)
 */
#ifdef __x86_64__
#include "avx512.h"

enum { PEAK = 1 << 27 }; /* within which the factors above fit in 32 bits */

typedef struct {
    __m512i bits;   /* the differences still to be read, the next one highest, then zeros */
    __m512i counts; /* how many each word holds */
    __m512i widths;
} frame_words;

typedef struct {
    __m512i last, min, max, sum, squares;
} word_offsets;

SB_AVX512 static inline __m512i look_up(const uint8_t table[16], __m512i kinds)
{
    __m128i entries = _mm_loadu_si128((const void *)table);
    return _mm512_permutexvar_epi32(kinds, _mm512_cvtepu8_epi32(entries));
}

SB_AVX512 static inline __m512i spare_bits(__m512i used)
{
    return _mm512_sub_epi32(_mm512_set1_epi32(32), used);
}

/* An undefined word has width 0. */
SB_AVX512 static inline frame_words read_frame(const sb_steim_format *format, const uint8_t *frame,
                                               size_t index)
{
    __m512i words =
        _mm512_shuffle_epi8(_mm512_loadu_si512(frame), _mm512_broadcast_i32x4(SB_BYTE_SWAP));
    __m512i turns = _mm512_setr_epi32(4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30, 0, 2);
    __m512i nibbles = _mm512_set1_epi32((int)(sb_load_big32(frame) & sb_data_nibbles(index)));
    __m512i kinds = (_mm512_rolv_epi32(nibbles, turns) & _mm512_set1_epi32(12)) |
                    _mm512_srli_epi32(words, 30);
    __m512i counts = look_up(format->counts, kinds), widths = look_up(format->widths, kinds);
    __m512i bits = _mm512_sllv_epi32(words, spare_bits(_mm512_mullo_epi16(counts, widths)));
    return (frame_words){bits, counts, widths};
}

SB_AVX512 static inline size_t count_differences(const frame_words *words)
{
    __m128i halves = _mm_sad_epu8(_mm512_cvtepi32_epi8(words->counts), _mm_setzero_si128());
    return (size_t)(_mm_extract_epi64(halves, 0) + _mm_extract_epi64(halves, 1));
}

SB_AVX512 static inline void keep_first(frame_words *words, size_t count)
{
    __m512i before = _mm512_sub_epi32(sb_running_sums(words->counts), words->counts);
    __m512i wanted = _mm512_sub_epi32(_mm512_set1_epi32((int)count), before);
    wanted = _mm512_max_epi32(wanted, _mm512_setzero_si512());
    words->counts = _mm512_min_epi32(words->counts, wanted);
    __m512i used = _mm512_mullo_epi16(words->counts, words->widths);
    words->bits &= _mm512_sllv_epi32(_mm512_set1_epi32(-1), spare_bits(used));
}

SB_AVX512 static inline __m512i next_differences(frame_words *words)
{
    __m512i differences = _mm512_srav_epi32(words->bits, spare_bits(words->widths));
    words->bits = _mm512_sllv_epi32(words->bits, words->widths);
    return differences;
}

SB_AVX512 static inline void add_offset(word_offsets *offsets, frame_words *words, int position)
{
    __mmask16 present = _mm512_cmpgt_epi32_mask(words->counts, _mm512_set1_epi32(position));
    __m512i offset = offsets->last = _mm512_add_epi32(offsets->last, next_differences(words));
    offsets->min = _mm512_min_epi32(offsets->min, offset);
    offsets->max = _mm512_max_epi32(offsets->max, offset);
    offsets->sum = _mm512_mask_add_epi32(offsets->sum, present, offsets->sum, offset);
    offsets->squares = _mm512_mask_add_epi32(offsets->squares, present, offsets->squares,
                                             _mm512_mullo_epi32(offset, offset));
}

SB_AVX512 static inline word_offsets read_offsets(frame_words *words)
{
    word_offsets offsets = {0};
    for (int position = 1; position < 4; position++)
        add_offset(&offsets, words, position);
    if (_mm512_cmpgt_epi32_mask(words->counts, _mm512_set1_epi32(4)))
        for (int position = 4; position < SB_FULLEST; position++)
            add_offset(&offsets, words, position);
    return offsets;
}

/* Add a frame that follows the sample in each lane of `previous`, and return its own last. */
SB_AVX512 static inline __m512i add_frame(sb_lane_totals *lanes, frame_words words,
                                          __m512i previous)
{
    __m512i steps = next_differences(&words), one = _mm512_set1_epi32(1);
    word_offsets offsets = read_offsets(&words);
    __m512i rises = sb_running_sums(_mm512_add_epi32(steps, offsets.last));
    __m512i bases = _mm512_sub_epi32(_mm512_add_epi32(previous, rises), offsets.last);
    __m512i sums = _mm512_add_epi32(_mm512_mullo_epi32(bases, words.counts), offsets.sum);
    __mmask16 filled = _mm512_test_epi32_mask(words.counts, words.counts);
    lanes->min = _mm512_mask_min_epi32(lanes->min, filled, lanes->min,
                                       _mm512_add_epi32(bases, offsets.min));
    lanes->max = _mm512_mask_max_epi32(lanes->max, filled, lanes->max,
                                       _mm512_add_epi32(bases, offsets.max));
    lanes->sum = sb_add_products(lanes->sum, sums, one);
    lanes->squares = sb_add_products(lanes->squares, bases, _mm512_add_epi32(sums, offsets.sum));
    lanes->squares = sb_add_products(lanes->squares, offsets.squares, one);
    return _mm512_add_epi32(previous, sb_spread(rises, 15));
}

/* The sample that the first difference leads from. False if that is not in its usual word. */
SB_AVX512 static inline bool find_start(const sb_steim_format *format, const uint8_t *frames,
                                        __m512i *previous)
{
    frame_words words = read_frame(format, frames, 0);
    __m512i first = _mm512_set1_epi32((int)sb_load_big32(frames + SB_FIRST_SAMPLE_AT));
    *previous = _mm512_sub_epi32(first, sb_spread(next_differences(&words), SB_LEADING_WORDS));
    return sb_nibble(sb_load_big32(frames), SB_LEADING_WORDS) != 0;
}

/* With the first sample within PEAK too, no word can wrap at 32 bits before one is seen outside. */
static inline bool within_peak(int32_t min, int32_t max)
{
    return -PEAK < min && max < PEAK;
}

SB_AVX512 bool sb_prove_avx512(const sb_steim_format *format, const uint8_t *frames,
                               size_t frame_count, size_t count, sb_proof *proof)
{
    sb_lane_totals lanes = sb_no_lane_totals();
    __m512i last;
    if (frame_count == 0 || !find_start(format, frames, &last))
        return false;
    size_t used = 0;
    for (; count > 0 && used < frame_count; used++) {
        frame_words words = read_frame(format, frames + used * SB_FRAME_BYTES, used);
        if (_mm512_testn_epi32_mask(words.widths, words.widths))
            return false;
        size_t held = count_differences(&words);
        if (held > count)
            keep_first(&words, count);
        count -= sb_least(held, count);
        last = add_frame(&lanes, words, last);
    }
    *proof = (sb_proof){used, sb_join_lanes(lanes)};
    uint32_t reached = (uint32_t)_mm_cvtsi128_si32(_mm512_castsi512_si128(last));
    int32_t first = (int32_t)sb_load_big32(frames + SB_FIRST_SAMPLE_AT);
    return count == 0 && reached == sb_load_big32(frames + SB_LAST_SAMPLE_AT) &&
           within_peak(first, first) && within_peak(proof->totals.min, proof->totals.max);
}
#endif
