/* The path for x86-64 with AVX2 and SSE4.2. */
#ifdef __x86_64__
#include "x86.h"

static bool supported(void)
{
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("sse4.2") &&
           __builtin_cpu_supports("pclmul");
}

SB_AVX2 static sb_totals total(const uint8_t *samples, size_t count)
{
    return sb_total_samples(samples, count);
}

SB_AVX2 static sb_encoded pack(const sb_steim_layouts *format, const int32_t *samples,
                               size_t count, uint8_t *frames, size_t frame_count)
{
    return sb_pack_frames(format, samples, count, frames, frame_count, sb_pack_word_avx2);
}

const sb_path sb_avx2 = {
    .name = "avx2",
    .supported = supported,
    .crc32c = sb_crc32c_mixed,
    .serial_crc32c = sb_crc32c_serial,
    .decode = sb_decode_avx2,
    .total = total,
    .pack = pack,
    .prove = sb_prove_avx2,
};
#endif
