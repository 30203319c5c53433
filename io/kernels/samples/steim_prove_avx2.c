/* The check of steim_prove_avx512.c, half a frame at a time and without mask registers.
 *
 * Samples are counted from the record's first, so that their sums fit in 32-bit lanes. A word
 * without differences then repeats a real sample, and needs no mask for the extremes.
 */
#ifdef __x86_64__
#include "steim_words_avx2.h"

/* A whole frame: each lane has an early word in its low 16 bits, and a late one in the high. */
typedef int16_t pairs __attribute__((vector_size(32)));

#define PAIRWISE(operation, a, b) ((pairs)LANEWISE(operation, a, b))

/* Of all samples, from the record's first. */
typedef struct {
    lanes last, min, max, sum;
    __m256i squares; /* 64 bits a lane */
} tally;

/* Of each word's samples, from its first. However a word is filled, these fit in 16 bits. */
typedef struct {
    pairs last, min, max, sum;
    lanes squares; /* of both words, without a sign */
} word_tally;

SB_AVX2 static inline size_t add_bytes(lanes values)
{
    __m256i quarters = _mm256_sad_epu8((__m256i)values, _mm256_setzero_si256());
    __m128i halves = _mm256_castsi256_si128(quarters) + _mm256_extracti128_si256(quarters, 1);
    return (size_t)(halves[0] + halves[1]);
}

/* Drop all differences after the first `count`, which may be negative. */
SB_AVX2 static inline void keep_first(eight_words *words, int count)
{
    lanes wanted = count - (running_sums(words->counts) - words->counts);
    words->counts = LANEWISE(min_epi32, words->counts, LANEWISE(max_epi32, wanted, EACH(0)));
    words->bits &= LANEWISE(sllv_epi32, EACH(-1), spare_bits(words->counts, words->widths));
}

SB_AVX2 static inline pairs paired(lanes early_in_low_bits, lanes late_in_high_bits)
{
    return (pairs)_mm256_blend_epi16((__m256i)early_in_low_bits, (__m256i)late_in_high_bits, 0xAA);
}

/* One half of a frame. */
SB_AVX2 SB_TEMPLATE lanes unpaired(pairs both, bool is_late)
{
    return (lanes)_mm256_madd_epi16((__m256i)both, (__m256i)EACH(is_late ? 0x10000 : 1));
}

SB_AVX2 static inline void add_offsets(word_tally *offsets, pairs differences, pairs present)
{
    offsets->last = PAIRWISE(add_epi16, offsets->last, differences);
    pairs offset = offsets->last & present;
    offsets->min = PAIRWISE(min_epi16, offsets->min, offset);
    offsets->max = PAIRWISE(max_epi16, offsets->max, offset);
    offsets->sum = PAIRWISE(add_epi16, offsets->sum, offset);
    offsets->squares = PLUS(offsets->squares, LANEWISE(madd_epi16, offset, offset));
}

/* Of words whose first difference has been read. */
SB_AVX2 SB_TEMPLATE word_tally tally_words(eight_words early, eight_words late, int positions)
{
    word_tally offsets = {0};
    pairs counts = paired(early.counts, late.counts << 16);
#pragma GCC unroll 6
    for (int16_t position = 1; position < positions; position++) {
        lanes high = LANEWISE(srav_epi32, late.bits, 16 - late.widths);
        late.bits = LANEWISE(sllv_epi32, late.bits, late.widths);
        add_offsets(&offsets, paired(next_differences(&early), high), counts > position);
    }
    return offsets;
}

/* Add a * b to four 64-bit lanes. */
SB_AVX2 static inline __m256i add_products(__m256i total, lanes a, lanes b)
{
    __m256i even = _mm256_mul_epi32((__m256i)a, (__m256i)b);
    __m256i odd = _mm256_mul_epi32(_mm256_shuffle_epi32((__m256i)a, 0xF5),
                                   _mm256_shuffle_epi32((__m256i)b, 0xF5));
    return _mm256_add_epi64(total, _mm256_add_epi64(even, odd));
}

/* `steps` lead to the first sample of each word. */
SB_AVX2 SB_TEMPLATE void add_words(tally *all, lanes steps, lanes counts,
                                   const word_tally *offsets, bool is_late)
{
    lanes last = unpaired(offsets->last, is_late), sum = unpaired(offsets->sum, is_late);
    lanes rises = running_sums(PLUS(steps, last));
    lanes bases = PLUS(all->last, MINUS(rises, last));
    lanes sums = PLUS(LANEWISE(mullo_epi32, bases, counts), sum);
    all->min = LANEWISE(min_epi32, all->min, PLUS(bases, unpaired(offsets->min, is_late)));
    all->max = LANEWISE(max_epi32, all->max, PLUS(bases, unpaired(offsets->max, is_late)));
    all->sum = PLUS(all->sum, sums);
    all->squares = add_products(all->squares, bases, PLUS(sums, sum));
    all->last = PLUS(all->last, LANEWISE(permutevar8x32_epi32, rises, EACH(7)));
}

/* The first difference of an early word counts only where `leading` is set. */
SB_AVX2 SB_TEMPLATE void add_frame(tally *all, eight_words early, eight_words late, lanes leading)
{
    lanes early_steps = next_differences(&early) & leading, late_steps = next_differences(&late);
    word_tally offsets = any(LANEWISE(max_epi32, early.counts, late.counts) > 4)
                             ? tally_words(early, late, SB_FULLEST)
                             : tally_words(early, late, 4);
    __m256i squares = (__m256i)offsets.squares;
    squares = (squares & _mm256_set1_epi64x(UINT32_MAX)) + _mm256_srli_epi64(squares, 32);
    all->squares = _mm256_add_epi64(all->squares, squares);
    add_words(all, early_steps, early.counts, &offsets, false);
    add_words(all, late_steps, late.counts, &offsets, true);
}

/* False if a lane may have wrapped. It cannot have before a sample was seen outside the bounds. */
SB_AVX2 static inline bool total_up(const tally *all, int64_t first, size_t count,
                                    sb_totals *totals)
{
    int64_t min = 0, max = 0;
    uint32_t wrapped_sum = 0;
    uint64_t squares = 0;
    for (int i = 0; i < SB_LANES; i++) {
        min = all->min[i] < min ? all->min[i] : min;
        max = all->max[i] > max ? all->max[i] : max;
        wrapped_sum += (uint32_t)all->sum[i];
    }
    for (int i = 0; i < SB_LANES / 2; i++)
        squares += (uint64_t)all->squares[i];
    int64_t sum = (int32_t)wrapped_sum, shifted = sum + first * (int64_t)count;
    *totals = (sb_totals){(int32_t)(first + min), (int32_t)(first + max), shifted,
                          squares + (uint64_t)first * (uint64_t)(shifted + sum)};
    return (uint64_t)(max - min) * (count + 2 * SB_FULLEST) <= INT32_MAX &&
           first + min >= INT32_MIN && first + max <= INT32_MAX;
}

SB_AVX2 bool sb_prove_avx2(const sb_steim_format *format, const uint8_t *frames,
                           size_t frame_count, size_t count, sb_proof *proof)
{
    if (frame_count == 0 || count > INT32_MAX ||
        sb_nibble(sb_load_big32(frames), SB_LEADING_WORDS) == 0)
        return false;
    tally all = {0};
    lanes leading = (lanes){0, 1, 2, 3, 4, 5, 6, 7} != SB_LEADING_WORDS;
    size_t used = 0, left = count;
    for (; left > 0 && used < frame_count; used++, leading = EACH(-1)) {
        const uint8_t *frame = frames + used * SB_FRAME_BYTES;
        uint32_t nibbles = sb_load_big32(frame) & sb_data_nibbles(used);
        eight_words early = read_words(format, frame, nibbles);
        eight_words late = read_words(format, frame + SB_FRAME_BYTES / 2, nibbles << 16);
        if (any(LANEWISE(min_epi32, early.widths, late.widths) == 0))
            return false;
        size_t held = add_bytes(early.counts + late.counts);
        if (held > left) {
            keep_first(&late, (int)left - (int)add_bytes(early.counts));
            keep_first(&early, (int)left);
        }
        left -= sb_least(held, left);
        add_frame(&all, early, late, leading);
    }
    uint32_t first = sb_load_big32(frames + SB_FIRST_SAMPLE_AT);
    proof->frames = used;
    return left == 0 && total_up(&all, (int32_t)first, count, &proof->totals) &&
           first + (uint32_t)all.last[0] == sb_load_big32(frames + SB_LAST_SAMPLE_AT);
}
#endif
