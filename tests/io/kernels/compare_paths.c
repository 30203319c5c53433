/* Compare every available path with the portable one on seeded data, and print those compared.
 * Buffers have exactly the size that the kernels are promised, so sanitizers see any overrun. */
#include <stdio.h>
#include <stdlib.h>

#include "samples/paths.h"

enum { ROUNDS = 3000, LONGEST = 3000, VERDICTS = 4 };

static const char *path_name;
static uint64_t seed;
static size_t verdicts_seen[VERDICTS];

#define REQUIRE(condition)                                                                        \
    do {                                                                                          \
        if (!(condition)) {                                                                       \
            fprintf(stderr, "%s, line %d: %s\n", path_name, __LINE__, #condition);                \
            exit(1);                                                                              \
        }                                                                                         \
    } while (0)

/* Evaluate `call` with `side` 0 on the portable path, then 1 on the path under test. */
#define ON_BOTH(call)                                                                             \
    for (int side = 0; side < 2; side++) {                                                        \
        REQUIRE(sb_use_path(side ? path_name : "portable"));                                      \
        call;                                                                                     \
    }

static uint32_t draw(void)
{
    seed = seed * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(seed >> 32);
}

static uint32_t draw_signed(uint32_t bits)
{
    return (uint32_t)((int32_t)draw() >> (32 - bits));
}

static size_t draw_count(void)
{
    return 1 + draw() % (draw() % 2 ? 70 : LONGEST);
}

/* Noise whose width changes every few samples, about a level that may be near the limits. */
static int32_t *draw_samples(size_t count)
{
    int32_t *samples = malloc(count * sizeof *samples);
    uint32_t widest = 1 + draw() % 32, bits = widest;
    uint32_t level = draw() % 8 ? draw_signed(1 + draw() % 32) : INT32_MAX;
    for (size_t i = 0; i < count; i++) {
        bits = draw() % 8 ? bits : 1 + draw() % widest;
        samples[i] = (int32_t)(level + draw_signed(bits));
    }
    return samples;
}

static bool same_stats(const sb_stats stats[2])
{
    return memcmp(&stats[0], &stats[1], offsetof(sb_stats, counted) + sizeof stats->counted) == 0;
}

static void compare_crc_and_statistics(void)
{
    static const int encodings[] = {SB_INT16, SB_INT32, SB_FLOAT32, SB_FLOAT64};
    static const size_t widths[] = {2, 4, 4, 8};
    size_t count = draw_count(), skipped = draw() % 5, length = 4 * count - skipped;
    uint8_t *block = (uint8_t *)draw_samples(count), *bytes = block + skipped;
    uint32_t start = draw(), crcs[2];
    ON_BOTH(crcs[side] = sb_crc32c(start, bytes, length));
    REQUIRE(crcs[0] == crcs[1]);
    for (size_t i = 0; i < 4; i++) {
        sb_stats stats[2];
        ON_BOTH(sb_measure(encodings[i], bytes, length / widths[i], &stats[side]));
        REQUIRE(same_stats(stats));
    }
    free(block);
}

/* If `expected` is given, the frames must decode to it. */
static void compare_decoding(int encoding, const uint8_t *frames, size_t frame_count, size_t count,
                             const int32_t *expected)
{
    size_t size = (count + SB_SLACK) * sizeof(int32_t);
    int32_t *samples[2] = {malloc(size), malloc(size)};
    sb_steim_result checked[2], decoded[2];
    sb_stats stats[2];
    ON_BOTH(checked[side] =
                sb_steim_check(encoding, frames, frame_count, count, samples[side], &stats[side]));
    ON_BOTH(decoded[side] = sb_steim_decode(encoding, frames, frame_count, count, samples[side]));
    sb_steim_verdict verdict = decoded[0].verdict;
    verdicts_seen[verdict]++;
    REQUIRE(decoded[1].verdict == verdict && decoded[1].frames == decoded[0].frames);
    REQUIRE(checked[1].verdict == verdict && checked[1].frames == decoded[0].frames);
    REQUIRE(same_stats(stats));
    if (verdict == SB_STEIM_PROVEN || verdict == SB_STEIM_MISMATCH)
        REQUIRE(memcmp(samples[0], samples[1], 4 * count) == 0);
    if (expected)
        REQUIRE(verdict == SB_STEIM_PROVEN && memcmp(samples[1], expected, 4 * count) == 0);
    free(samples[0]);
    free(samples[1]);
}

/* Read the frames as they are, then stopping early, then with ever more damage. */
static void compare_readings(int encoding, uint8_t *frames, sb_encoded encoded,
                             const int32_t *samples)
{
    size_t frame_count = encoded.length / SB_FRAME_BYTES, fewer = 1 + draw() % encoded.count;
    compare_decoding(encoding, frames, frame_count, encoded.count, samples);
    sb_store_big32(frames + SB_LAST_SAMPLE_AT, (uint32_t)samples[fewer - 1]);
    compare_decoding(encoding, frames, frame_count, fewer, samples);
    for (size_t i = 0; i < 4; i++) {
        frames[draw() % encoded.length] = (uint8_t)draw();
        compare_decoding(encoding, frames, frame_count, i % 2 ? fewer : draw_count(), NULL);
    }
}

static void compare_steim(int encoding)
{
    size_t count = draw_count(), frame_count = 1 + draw() % 70;
    int32_t *samples = draw_samples(count);
    size_t size = frame_count * SB_FRAME_BYTES;
    uint8_t *frames[2] = {malloc(size), malloc(size)};
    sb_encoded encoded[2];
    ON_BOTH(encoded[side] = sb_steim_encode(encoding, samples, count, frames[side], frame_count));
    REQUIRE(encoded[0].count == encoded[1].count && encoded[0].blocked == encoded[1].blocked);
    REQUIRE(encoded[0].length == encoded[1].length);
    REQUIRE(memcmp(frames[0], frames[1], encoded[0].length) == 0);
    compare_readings(encoding, frames[1], encoded[1], samples);
    free(samples);
    free(frames[0]);
    free(frames[1]);
}

/* One Steim-1 word that crosses the 32-bit limit, then a jump to ordinary values. */
static void compare_wrapping_word(void)
{
    static const int32_t expected[] = {INT32_MAX, INT32_MIN, 0};
    static const uint32_t words[] = {2 << 24 | 3 << 22, INT32_MAX, 0, 1, 0x80000000};
    uint8_t frame[SB_FRAME_BYTES] = {0};
    for (size_t i = 0; i < sizeof words / sizeof *words; i++)
        sb_store_big32(frame + 4 * i, words[i]);
    compare_decoding(SB_STEIM1, frame, 1, 3, expected);
}

int main(void)
{
    const sb_path *path;
    for (size_t i = 0; (path = sb_available_path(i)); i++) {
        path_name = path->name;
        for (size_t round = 0; round < ROUNDS; round++) {
            compare_crc_and_statistics();
            compare_steim(round % 2 ? SB_STEIM1 : SB_STEIM2);
        }
        compare_wrapping_word();
        REQUIRE(sb_crc32c(0, (const uint8_t *)"123456789", 9) == 0xE3069283);
        puts(path_name);
    }
    for (size_t i = 0; i < VERDICTS; i++)
        REQUIRE(verdicts_seen[i] > 0);
    return 0;
}
