/* Plain integers have no check of their own, but in the wrong byte order they look like noise. */
#include "bytes.h"
#include "samples.h"
#include "scan.h"

/* The first WINDOW samples are judged, unless a GLANCE clears them. DECISIVE is as in
 * miniseed/word_order.py. */
enum { GLANCE = 4, FEWEST_SAMPLES = 16, WINDOW = 32, DECISIVE = 8, FEWEST_DIGITISER_BITS = 16 };

typedef struct {
    int32_t values[WINDOW];
    size_t count;
} series;

static inline void load(series *s, const uint8_t *payload, size_t count, bool wide, bool little)
{
    s->count = count;
    for (size_t i = 0; i < count; i++)
        s->values[i] = wide ? (int32_t)sb_u32(payload + 4 * i, little)
                            : (int16_t)sb_u16(payload + 2 * i, little);
}

static inline uint32_t step(const series *s, size_t i)
{
    int32_t a = s->values[i - 1], b = s->values[i];
    return a > b ? (uint32_t)a - (uint32_t)b : (uint32_t)b - (uint32_t)a;
}

static inline uint64_t roughness(const series *s)
{
    uint64_t sum = 0;
    for (size_t i = 1; i < s->count; i++)
        sum += step(s, i);
    return sum;
}

/* Some digitisers fill a word from the top. Their steps are large only by the unused bits. */
static int unused_bits(const series *s, int most)
{
    uint32_t used = 0;
    for (size_t i = 1; i < s->count; i++)
        used |= step(s, i);
    int bits = 0;
    while (bits < most && !(used >> bits & 1))
        bits++;
    return bits;
}

/* A spike, a marker of missing data or a flag that toggles says nothing about byte order. */
static bool moves_throughout(const series *declared, const series *swapped)
{
    size_t votes = 0;
    for (size_t i = 2; i < declared->count; i++)
        votes += declared->values[i] != declared->values[i - 2] &&
                 step(declared, i) > (uint64_t)DECISIVE * step(swapped, i);
    return 3 * votes >= declared->count;
}

/* The row has its statistics. A change in the lowest byte must show as one in the highest. */
bool sb_seems_swapped(const uint8_t *payload, const sb_row *row)
{
    bool wide = row->encoding == SB_INT32;
    if ((!wide && row->encoding != SB_INT16) || row->sample_count < FEWEST_SAMPLES ||
        row->max - row->min < (wide ? 1 << 24 : 1 << 8))
        return false;
    series declared, swapped;
    load(&declared, payload, GLANCE, wide, row->little_payload);
    load(&swapped, payload, GLANCE, wide, !row->little_payload);
    if (roughness(&declared) < roughness(&swapped))
        return false;
    size_t count = row->sample_count < WINDOW ? row->sample_count : WINDOW;
    load(&declared, payload, count, wide, row->little_payload);
    load(&swapped, payload, count, wide, !row->little_payload);
    uint64_t rough = roughness(&declared), bound = DECISIVE * roughness(&swapped);
    return rough > bound &&
           rough >> unused_bits(&declared, (wide ? 32 : 16) - FEWEST_DIGITISER_BITS) > bound &&
           moves_throughout(&declared, &swapped);
}
