from _typeshed import ReadableBuffer

def crc32c(data: ReadableBuffer, crc: int = 0) -> int:
    """Return the CRC-32C of `data`, continued from `crc`."""

def crc32c_combine(first: int, second: int, second_length: int, /) -> int:
    """Return the CRC-32C of two byte strings joined, from the CRC of each."""
