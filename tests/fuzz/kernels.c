/* libFuzzer's entry to the C kernels. */
#include "fuzz.h"
#include "samples/paths.h"

int LLVMFuzzerTestOneInput(const uint8_t *input, size_t size)
{
    static void (*const parts[])(choices, const uint8_t *, size_t) = {
        fuzz_records, fuzz_decoding, fuzz_encoding, fuzz_usnsn, fuzz_residue, fuzz_json};
    choices chosen;
    if (size <= sizeof chosen)
        return 0;
    memcpy(&chosen, input, sizeof chosen);
    const sb_path *path = sb_available_path(chosen.path);
    REQUIRE(sb_use_path(path != NULL ? path->name : ""));
    size_t part = chosen.part % (sizeof parts / sizeof *parts);
    parts[part](chosen, input + sizeof chosen, size - sizeof chosen);
    return 0;
}
