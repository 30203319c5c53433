/* The words that the Steim encoders may write (SEED manual, appendix B). */
#include "paths.h"

#define MASK(n, bits, i) ((i) < (n) ? UINT32_MAX >> (32 - (bits)) : 0)
#define SHIFT(n, bits, i) ((i) < (n) ? ((n) - 1 - (i)) * (bits) : 0)
#define LAYOUT(n, bits, nibble, dnib)                                                             \
    [n] = {SB_EACH_LANE(MASK, n, bits), SB_EACH_LANE(SHIFT, n, bits), (uint32_t)(dnib) << 30,     \
           nibble, 1u << ((bits) - 1)}

static const sb_steim_layouts STEIM1 = {
    .layouts = {
        LAYOUT(1, 32, 3, 0),
        LAYOUT(2, 16, 2, 0),
        [3] = {.limit = 1 << 7}, /* never written, but a step on the way to four */
        LAYOUT(4, 8, 1, 0),
    },
    .lacks_triples = true,
};

static const sb_steim_layouts STEIM2 = {
    .layouts = {
        LAYOUT(1, 30, 2, 1),
        LAYOUT(2, 15, 2, 2),
        LAYOUT(3, 10, 2, 3),
        LAYOUT(4, 8, 1, 0),
        LAYOUT(5, 6, 3, 0),
        LAYOUT(6, 5, 3, 1),
        LAYOUT(7, 4, 3, 2),
    },
};

sb_encoded sb_steim_encode(int encoding, const int32_t *samples, size_t count, uint8_t *frames,
                           size_t frame_count)
{
    if (count == 0 || frame_count == 0)
        return (sb_encoded){0};
    return sb_active->pack(encoding == SB_STEIM1 ? &STEIM1 : &STEIM2, samples, count, frames,
                           frame_count);
}
