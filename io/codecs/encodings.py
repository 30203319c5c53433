"""The encoding codes of blockette 1000 and of miniSEED 3."""

from enum import IntEnum


class Encoding(IntEnum):
    """A payload's encoding, numbered as in the standards."""

    TEXT = 0
    INT16 = 1
    INT24 = 2
    INT32 = 3
    FLOAT32 = 4
    FLOAT64 = 5
    STEIM1 = 10
    STEIM2 = 11
    GEOSCOPE24 = 12
    GEOSCOPE16_3 = 13
    GEOSCOPE16_4 = 14
    USNSN = 15
    CDSN = 16
    GRAEFENBERG = 17
    IPG = 18
    STEIM3 = 19
    SRO = 30
    HGLP = 31
    DWWSSN = 32
    RSTN = 33
    OPAQUE = 100


STEIM = (Encoding.STEIM1, Encoding.STEIM2)
#: Steim payloads are made of frames of this size.
FRAME_BYTES = 64
