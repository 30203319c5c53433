/* The path for 64-bit ARM with NEON and the CRC instructions. */
#ifdef __aarch64__
#include <arm_neon.h>
#ifdef __linux__
#include <sys/auxv.h>
#endif

#include "crc32c.h"
#include "paths.h"

/* Older versions of clang hide the ACLE names unless the whole file is compiled for CRC. */
#ifdef __clang__
#define WITH_CRC __attribute__((target("crc")))
#define CRC_WORD __builtin_arm_crc32cd
#define CRC_BYTE __builtin_arm_crc32cb
#else
#include <arm_acle.h>
#define WITH_CRC __attribute__((target("+crc")))
#define CRC_WORD __crc32cd
#define CRC_BYTE __crc32cb
#endif

static bool supported(void)
{
#if defined(__ARM_FEATURE_CRC32) || defined(__APPLE__)
    return true;
#elif defined(__linux__)
    return getauxval(AT_HWCAP) & HWCAP_CRC32;
#else
    return false;
#endif
}

WITH_CRC static uint32_t crc32c(uint32_t state, const uint8_t *bytes, size_t length)
{
    for (; length >= 8; bytes += 8, length -= 8)
        state = CRC_WORD(state, sb_load64(bytes));
    for (; length; bytes++, length--)
        state = CRC_BYTE(state, *bytes);
    return state;
}

static inline void unpack_word(const sb_packing *packing, uint32_t word, int32_t *differences)
{
    int32x4_t copies = vdupq_n_s32((int32_t)word), right = vdupq_n_s32(-packing->right);
    for (size_t i = 0; i < SB_LANES; i += 4) {
        int32x4_t raised = vshlq_s32(copies, vld1q_s32(packing->left + i));
        vst1q_s32(differences + i, vshlq_s32(raised, right));
    }
}

/* Unsigned, because the sums may wrap. */
static void integrate(int32_t *values, size_t count)
{
    uint32x4_t zero = vdupq_n_u32(0), carry = zero;
    for (size_t i = 0; i < count; i += 4) {
        uint32x4_t sums = vld1q_u32((const uint32_t *)values + i);
        sums = vaddq_u32(sums, vextq_u32(zero, sums, 4 - 1));
        sums = vaddq_u32(sums, vextq_u32(zero, sums, 4 - 2));
        vst1q_u32((uint32_t *)values + i, vaddq_u32(sums, carry));
        carry = vaddq_u32(carry, vdupq_laneq_u32(sums, 3));
    }
}

static sb_steim_result decode(const sb_steim_format *format, const uint8_t *frames,
                              size_t frame_count, size_t count, int32_t *samples)
{
    return sb_decode_frames(format, frames, frame_count, count, samples, unpack_word, integrate);
}

static inline uint32x4_t fields(const sb_layout *layout, const int32_t *differences, size_t lane)
{
    uint32x4_t values = vld1q_u32((const uint32_t *)differences + lane);
    return vshlq_u32(vandq_u32(values, vld1q_u32(layout->mask + lane)),
                     vreinterpretq_s32_u32(vld1q_u32(layout->shift + lane)));
}

/* The fields do not overlap, so adding them joins them. */
static inline uint32_t pack_word(const sb_layout *layout, const int32_t *differences)
{
    return vaddvq_u32(vorrq_u32(fields(layout, differences, 0), fields(layout, differences, 4)));
}

static sb_encoded pack(const sb_steim_layouts *format, const int32_t *samples, size_t count,
                       uint8_t *frames, size_t frame_count)
{
    return sb_pack_frames(format, samples, count, frames, frame_count, pack_word);
}

const sb_path sb_neon = {
    .name = "neon",
    .supported = supported,
    .crc32c = crc32c,
    .serial_crc32c = sb_crc32c_portable,
    .decode = decode,
    .total = sb_total_samples,
    .pack = pack,
};
#endif
