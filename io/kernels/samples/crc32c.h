/* CRC-32C (RFC 3720, appendix B.4). Polynomials are bit-reflected: the top bit is x^0. */
#ifndef SEEDBEAM_CRC32C_H
#define SEEDBEAM_CRC32C_H

#include "../samples.h"

/* The product of two polynomials, modulo the CRC's. */
uint32_t sb_crc32c_multiply(uint32_t a, uint32_t b);

/* x^exponent, modulo the CRC's polynomial. */
uint32_t sb_crc32c_power(uint64_t exponent);

/* The CRC of two byte strings joined, from the CRC of each. */
uint32_t sb_crc32c_combine(uint32_t first, uint32_t second, uint64_t second_length);

uint32_t sb_crc32c_portable(uint32_t state, const uint8_t *bytes, size_t length);

#endif
