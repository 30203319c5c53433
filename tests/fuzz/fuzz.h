/* What the parts of the kernels' fuzz target share. Every buffer has exactly the size that the
 * kernels are promised, so that the sanitizers see any overrun. */
#ifndef SEEDBEAM_FUZZ_H
#define SEEDBEAM_FUZZ_H

#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define REQUIRE(condition)                                                                         \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            fprintf(stderr, "%s, line %d: %s\n", __FILE__, __LINE__, #condition);                  \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

/* An input is these four bytes, and then the data. */
typedef struct {
    uint8_t part : 4, path : 4, variant;
    uint16_t number;
} choices;

static inline void *copy_of(const void *bytes, size_t size)
{
    return memcpy(malloc(size), bytes, size);
}

void fuzz_records(choices chosen, const uint8_t *data, size_t size);
void fuzz_decoding(choices chosen, const uint8_t *data, size_t size);
void fuzz_encoding(choices chosen, const uint8_t *data, size_t size);
void fuzz_residue(choices chosen, const uint8_t *data, size_t size);
void fuzz_json(choices chosen, const uint8_t *data, size_t size);
void fuzz_usnsn(choices chosen, const uint8_t *data, size_t size);

#endif
