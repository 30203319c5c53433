/* The sample kernels: every path agrees with the portable one, and encoding is exact. */
#include "fuzz.h"
#include "retired.h"
#include "samples/paths.h"
#include "samples/payloads.h"

static const int NUMERIC[] = {SB_STEIM1, SB_STEIM2, SB_INT16, SB_INT32, SB_FLOAT32, SB_FLOAT64};

typedef struct {
    sb_steim_verdict verdict;
    size_t frames;
    sb_stats stats;
    uint32_t crc;
} reading;

static reading read_payload(int encoding, const uint8_t *payload, size_t size, size_t count)
{
    reading read;
    memset(&read, 0, sizeof read);
    int type = sb_sample_type(encoding);
    void *samples = malloc((count + SB_SLACK) * sb_width(type));
    read.verdict = sb_decode_payload(encoding, payload, size, count, samples);
    bool whole = read.verdict == SB_STEIM_PROVEN || read.verdict == SB_STEIM_MISMATCH;
    if (whole) {
        sb_measure(type, samples, count, &read.stats);
        read.crc = sb_crc32c(0, samples, count * sb_width(type));
    }
    if (sb_is_steim(encoding)) {
        sb_stats stats;
        sb_steim_result checked =
            sb_steim_check(encoding, payload, size / SB_FRAME_BYTES, count, samples, &stats);
        REQUIRE(whole == (checked.verdict <= SB_STEIM_MISMATCH));
        REQUIRE(!whole || memcmp(&stats, &read.stats, offsetof(sb_stats, counted)) == 0);
        read.verdict = checked.verdict;
        read.frames = whole ? checked.frames : 0;
    }
    free(samples);
    return read;
}

static bool same(double a, double b)
{
    return a == b || (a != a && b != b);
}

void fuzz_decoding(choices chosen, const uint8_t *data, size_t size)
{
    int encoding = NUMERIC[chosen.variant % 6];
    reading fast = read_payload(encoding, data, size, chosen.number + 1u);
    REQUIRE(sb_use_path("portable"));
    reading slow = read_payload(encoding, data, size, chosen.number + 1u);
    REQUIRE(fast.verdict == slow.verdict && fast.frames == slow.frames && fast.crc == slow.crc);
    REQUIRE(same(fast.stats.min, slow.stats.min) && same(fast.stats.max, slow.stats.max));
    REQUIRE(same(fast.stats.sum, slow.stats.sum));
    REQUIRE(same(fast.stats.sum_squares, slow.stats.sum_squares));
}

/* Returns a digest of what was written. */
static uint32_t write_payload(const sb_encoder *encoder, const void *samples, size_t count,
                              size_t capacity)
{
    uint8_t *bytes = malloc(capacity);
    sb_payload payload = sb_encode_payload(encoder, samples, count, bytes, capacity);
    REQUIRE(payload.encoded.count <= count && payload.encoded.length <= capacity);
    REQUIRE(payload.encoded.count == 0 || sb_payload_matches(encoder, payload, bytes, samples));
    uint32_t digest = sb_crc32c((uint32_t)payload.encoded.count, bytes, payload.encoded.length);
    free(bytes);
    return digest;
}

void fuzz_encoding(choices chosen, const uint8_t *data, size_t size)
{
    int type = NUMERIC[3 + chosen.variant % 3], wanted = chosen.variant / 3 % 7;
    size_t count = size / sb_width(type);
    sb_encoder encoder = {
        .type = type,
        .integral = type == SB_INT32 || chosen.variant >= 128,
        .wanted = wanted < 6 ? NUMERIC[wanted] : SB_TEXT,
        .whole = malloc((count + SB_SLACK) * sizeof(int32_t)),
        .decoded = malloc((count + SB_SLACK) * sizeof(int32_t)),
        .trial = malloc(sb_payload_bound(count)),
    };
    void *samples = copy_of(data, count * sb_width(type));
    uint32_t fast = write_payload(&encoder, samples, count, chosen.number);
    REQUIRE(sb_use_path("portable"));
    REQUIRE(fast == write_payload(&encoder, samples, count, chosen.number));
    free(samples);
    free(encoder.whole);
    free(encoder.decoded);
    free(encoder.trial);
}

void fuzz_usnsn(choices chosen, const uint8_t *data, size_t size)
{
    int32_t *samples = malloc(chosen.number * sizeof *samples);
    size_t used = 0;
    sb_usnsn_outcome outcome = sb_usnsn_decode(data, size, chosen.number, samples, &used);
    REQUIRE(outcome >= SB_USNSN_BAD_COUNT || used <= size);
    free(samples);
}
