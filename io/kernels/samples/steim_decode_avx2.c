/* Unpack and sum Steim frames in one pass, half a frame at a time.
 *
 * With a word in each lane, one vector holds the first sample of eight words, the next vector
 * their second, and so on. Transposed, these give each word's samples side by side. The words are
 * stored in order, so each overwrites the lanes that the one before did not fill.
 */
#ifdef __x86_64__
#include "steim_words_avx2.h"

enum {
    QUAD = 4, /* samples in one store */
    LINE_BYTES = 64,
    AHEAD_BYTES = 4096,
};

/* Where the next sample goes, and in every lane the sample before it. */
typedef struct {
    int32_t *end;
    lanes previous;
} output;

/* Afterwards vector i has word i in its lower half, and word i + 4 in its upper. */
SB_AVX2 static inline void transpose(lanes v[QUAD])
{
    lanes low01 = LANEWISE(unpacklo_epi32, v[0], v[1]), up01 = LANEWISE(unpackhi_epi32, v[0], v[1]);
    lanes low23 = LANEWISE(unpacklo_epi32, v[2], v[3]), up23 = LANEWISE(unpackhi_epi32, v[2], v[3]);
    v[0] = LANEWISE(unpacklo_epi64, low01, low23);
    v[1] = LANEWISE(unpackhi_epi64, low01, low23);
    v[2] = LANEWISE(unpacklo_epi64, up01, up23);
    v[3] = LANEWISE(unpackhi_epi64, up01, up23);
}

SB_AVX2 SB_TEMPLATE void store_words(output *out, lanes samples[SB_LANES], lanes counts, int quads)
{
    uint32_t lengths[SB_LANES];
    _mm256_storeu_si256((__m256i *)lengths, (__m256i)counts);
    /* Reloading from memory is cheaper than the lane extractions that compilers would choose. */
    __asm__("" : "+m"(lengths));
    for (int quad = 0; quad < quads; quad++)
        transpose(samples + QUAD * quad);
#pragma GCC unroll 8
    for (int word = 0; word < SB_LANES; word++) {
        for (int quad = 0; quad < quads; quad++) {
            __m256i both = (__m256i)samples[QUAD * quad + word % QUAD];
            _mm_storeu_si128((__m128i *)out->end + quad, word < QUAD
                                                             ? _mm256_castsi256_si128(both)
                                                             : _mm256_extracti128_si256(both, 1));
        }
        out->end += lengths[word];
    }
}

/* No word has more differences than `positions`. */
SB_AVX2 SB_TEMPLATE void decode_words(output *out, eight_words words, int positions)
{
    lanes samples[SB_LANES] = {0}, rise = {0};
#pragma GCC unroll 7
    for (int i = 0; i < positions; i++)
        samples[i] = rise = PLUS(rise, next_differences(&words));
    lanes rises = running_sums(rise), bases = PLUS(out->previous, MINUS(rises, rise));
    out->previous = PLUS(out->previous, LANEWISE(permutevar8x32_epi32, rises, EACH(7)));
#pragma GCC unroll 7
    for (int i = 0; i < positions; i++)
        samples[i] = PLUS(samples[i], bases);
    store_words(out, samples, words.counts, (positions + QUAD - 1) / QUAD);
}

/* The output is cold. A frame fills a line of the cache for each difference in its words. */
SB_TEMPLATE void fetch_ahead(const output *out, int lines)
{
    uintptr_t ahead = (uintptr_t)out->end + AHEAD_BYTES;
    for (int i = 0; i < lines; i++)
        __builtin_prefetch((const void *)(ahead + LINE_BYTES * i), 1);
}

/* False, with nothing written, if a word is undefined. */
SB_AVX2 SB_TEMPLATE bool decode_frame(const sb_steim_format *format, const uint8_t *frame,
                                      uint32_t nibbles, output *out)
{
    eight_words early = read_words(format, frame, nibbles);
    eight_words late = read_words(format, frame + SB_FRAME_BYTES / 2, nibbles << 16);
    if (any(LANEWISE(min_epi32, early.widths, late.widths) == 0))
        return false;
    if (any(LANEWISE(max_epi32, early.counts, late.counts) > QUAD)) {
        fetch_ahead(out, SB_FULLEST);
        decode_words(out, early, SB_FULLEST);
        decode_words(out, late, SB_FULLEST);
    } else {
        fetch_ahead(out, QUAD);
        decode_words(out, early, QUAD);
        decode_words(out, late, QUAD);
    }
    return true;
}

/* The sample from which the first difference leads to the stored first sample. */
static uint32_t sample_before(const sb_steim_format *format, const uint8_t *frame, unsigned nibble)
{
    uint32_t word = sb_load_big32(frame + 4 * SB_LEADING_WORDS);
    const sb_packing *packing = &format->packings[4 * nibble + (word >> 30)];
    /* In 64 bits, since an undefined word is shifted by 32. */
    int64_t difference = (int64_t)(int32_t)(word << packing->left[0]) >> packing->right;
    return sb_load_big32(frame + SB_FIRST_SAMPLE_AT) - (uint32_t)difference;
}

/* Frames with an undefined word, or whose first word of data is empty, go the portable way. */
SB_AVX2 sb_steim_result sb_decode_avx2(const sb_steim_format *format, const uint8_t *frames,
                                       size_t frame_count, size_t count, int32_t *samples)
{
    unsigned nibble = frame_count ? sb_nibble(sb_load_big32(frames), SB_LEADING_WORDS) : 0;
    if (nibble == 0)
        return sb_portable.decode(format, frames, frame_count, count, samples);
    output out = {samples, EACH(sample_before(format, frames, nibble))};
    for (size_t i = 0; i < frame_count; i++) {
        const uint8_t *frame = frames + i * SB_FRAME_BYTES;
        if (!decode_frame(format, frame, sb_load_big32(frame) & sb_data_nibbles(i), &out))
            return sb_portable.decode(format, frames, frame_count, count, samples);
        if ((size_t)(out.end - samples) >= count)
            return (sb_steim_result){SB_STEIM_PROVEN, i + 1};
    }
    return (sb_steim_result){SB_STEIM_SHORT, 0};
}
#endif
