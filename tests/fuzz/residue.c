/* The residue's kernels: any steps are safe to carry out, and those that are found are right. */
#include "fuzz.h"
#include "residue/steps.h"

enum { MOST_RECORDS = 16 };

static sb_view copied(const uint8_t *bytes, size_t size)
{
    return (sb_view){copy_of(bytes, size), size};
}

/* If `expected` is given, the steps must lead to it. */
static void rebuild(sb_view steps, sb_view records, const sb_view *expected)
{
    uint8_t *source = malloc(steps.size + records.size);
    sb_progress done;
    bool sound = sb_rebuild(steps, records, source, &done);
    REQUIRE(!sound || (done.steps <= steps.size && done.records <= records.size));
    if (expected != NULL)
        REQUIRE(sound && done.source == expected->size &&
                memcmp(source, expected->bytes, expected->size) == 0);
    free(source);
}

/* The records are said to come from equal shares of the source. */
static void find_and_rebuild(sb_view source, sb_view records, size_t count)
{
    int64_t starts[MOST_RECORDS], ends[MOST_RECORDS];
    for (size_t i = 0; i < count; i++) {
        starts[i] = (int64_t)(source.size * i / count);
        ends[i] = (int64_t)(source.size * (i + 1) / count);
    }
    uint8_t *steps = malloc(sb_steps_bound(source.size, count));
    sb_progress done;
    if (sb_find_steps(source, records, starts, ends, count, true, steps, &done))
        rebuild((sb_view){steps, done.steps}, records, &source);
    free(steps);
}

/* The data are some bytes, and then miniSEED 3 records. The first are tried as steps and as the
 * source. */
void fuzz_residue(choices chosen, const uint8_t *data, size_t size)
{
    size_t cut = chosen.number % (size + 1);
    sb_view first = copied(data, cut), records = copied(data + cut, size - cut);
    rebuild(first, records, NULL);
    find_and_rebuild(first, records, chosen.variant % MOST_RECORDS);
    free((void *)first.bytes);
    free((void *)records.bytes);
}
