/* The path for x86-64 with AVX-512 and its carry-less multiply (Ice Lake, Zen 4 and later). */
#ifdef __x86_64__
#include "avx512.h"

static bool supported(void)
{
    return sb_avx2.supported() && __builtin_cpu_supports("avx512f") &&
           __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl") &&
           __builtin_cpu_supports("vpclmulqdq");
}

SB_AVX512 static inline void add_samples(sb_lane_totals *lanes, const uint8_t *samples,
                                         __mmask16 present)
{
    __m512i values = _mm512_maskz_loadu_epi32(present, samples);
    lanes->min = _mm512_mask_min_epi32(lanes->min, present, lanes->min, values);
    lanes->max = _mm512_mask_max_epi32(lanes->max, present, lanes->max, values);
    lanes->sum = sb_add_products(lanes->sum, values, _mm512_set1_epi32(1));
    lanes->squares = sb_add_products(lanes->squares, values, values);
}

SB_AVX512 static sb_totals total(const uint8_t *samples, size_t count)
{
    sb_lane_totals lanes = sb_no_lane_totals();
    for (; count >= 16; samples += 64, count -= 16)
        add_samples(&lanes, samples, 0xFFFF);
    add_samples(&lanes, samples, (__mmask16)((1u << count) - 1));
    return sb_join_lanes(lanes);
}

SB_AVX512 static sb_encoded pack(const sb_steim_layouts *format, const int32_t *samples,
                                 size_t count, uint8_t *frames, size_t frame_count)
{
    return sb_pack_frames(format, samples, count, frames, frame_count, sb_pack_word_avx2);
}

const sb_path sb_avx512 = {
    .name = "avx512",
    .supported = supported,
    .crc32c = sb_crc32c_folding,
    .serial_crc32c = sb_crc32c_serial,
    .decode = sb_decode_avx2,
    .total = total,
    .pack = pack,
    .prove = sb_prove_avx512,
};
#endif
