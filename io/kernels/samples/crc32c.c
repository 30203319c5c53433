/* CRC-32C: its arithmetic, and the portable path, which looks up eight bytes at a time. */
#include "crc32c.h"
#include "paths.h"

static const uint32_t POLYNOMIAL = 0x82F63B78, ONE = 0x80000000;

static uint32_t slices[8][256]; /* a byte's effect on the register, by how many bytes follow it */

static uint32_t times_x(uint32_t a)
{
    return a >> 1 ^ (a & 1 ? POLYNOMIAL : 0);
}

uint32_t sb_crc32c_multiply(uint32_t a, uint32_t b)
{
    uint32_t product = 0;
    for (; a; a <<= 1, b = times_x(b))
        product ^= a & ONE ? b : 0;
    return product;
}

static uint32_t raised(uint32_t base, uint64_t exponent)
{
    uint32_t power = ONE;
    for (; exponent; exponent >>= 1, base = sb_crc32c_multiply(base, base))
        if (exponent & 1)
            power = sb_crc32c_multiply(power, base);
    return power;
}

uint32_t sb_crc32c_power(uint64_t exponent)
{
    return raised(times_x(ONE), exponent);
}

uint32_t sb_crc32c_combine(uint32_t first, uint32_t second, uint64_t second_length)
{
    return sb_crc32c_multiply(first, raised(sb_crc32c_power(8), second_length)) ^ second;
}

__attribute__((constructor)) static void fill_slices(void)
{
    for (size_t following = 0; following < 8; following++) {
        uint32_t shift = sb_crc32c_power(8 * (following + 1));
        for (uint32_t byte = 0; byte < 256; byte++)
            slices[following][byte] = sb_crc32c_multiply(byte, shift);
    }
}

uint32_t sb_crc32c_portable(uint32_t state, const uint8_t *bytes, size_t length)
{
    for (; length >= 8; bytes += 8, length -= 8) {
        uint64_t word = sb_load64(bytes) ^ state;
        state = 0;
        for (size_t i = 0; i < 8; i++)
            state ^= slices[7 - i][word >> 8 * i & 0xFF];
    }
    for (; length; bytes++, length--)
        state = state >> 8 ^ slices[0][(state ^ *bytes) & 0xFF];
    return state;
}

uint32_t sb_crc32c(uint32_t crc, const uint8_t *bytes, size_t length)
{
    return ~sb_active->crc32c(~crc, bytes, length);
}
