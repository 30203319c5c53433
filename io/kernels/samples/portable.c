/* The path for any processor, and the reference for the others. */
#include "crc32c.h"
#include "paths.h"

static bool supported(void)
{
    return true;
}

static inline void unpack_word(const sb_packing *packing, uint32_t word, int32_t *differences)
{
    for (size_t i = 0; i < SB_LANES; i++)
        differences[i] = (int32_t)(word << packing->left[i]) >> packing->right;
}

static void integrate(int32_t *values, size_t count)
{
    uint32_t sum = 0;
    for (size_t i = 0; i < count; i++) {
        sum += (uint32_t)values[i];
        values[i] = (int32_t)sum;
    }
}

static sb_steim_result decode(const sb_steim_format *format, const uint8_t *frames,
                              size_t frame_count, size_t count, int32_t *samples)
{
    return sb_decode_frames(format, frames, frame_count, count, samples, unpack_word, integrate);
}

static inline uint32_t pack_word(const sb_layout *layout, const int32_t *differences)
{
    uint32_t word = 0;
    for (size_t i = 0; i < SB_FULLEST; i++)
        word |= ((uint32_t)differences[i] & layout->mask[i]) << layout->shift[i];
    return word;
}

static sb_encoded pack(const sb_steim_layouts *format, const int32_t *samples, size_t count,
                       uint8_t *frames, size_t frame_count)
{
    return sb_pack_frames(format, samples, count, frames, frame_count, pack_word);
}

const sb_path sb_portable = {
    .name = "portable",
    .supported = supported,
    .crc32c = sb_crc32c_portable,
    .serial_crc32c = sb_crc32c_portable,
    .decode = decode,
    .total = sb_total_samples,
    .pack = pack,
};
