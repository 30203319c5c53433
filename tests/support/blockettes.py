"""A big-endian body for each data blockette that the FDSN maps."""

import struct

from .records import btime

TIME = btime(2020, 61, 1, 2, 3, 4500)
ISO = "2020-03-01T01:02:03.450000Z"
CALIBRATOR = b"EC0\0" + struct.pack(">I", 5) + b"Resistive   " + b"3dB@10Hz    "


def timing(model=b"GPS1", microseconds=-7):
    fields = struct.pack(">f10sbBI", 50.78125, TIME, microseconds, 80, 23)
    return 500, fields + b"Missing".ljust(16) + model.ljust(32) + b'SNR="48"'.ljust(128, b"\0")


BLOCKETTES = {
    200: struct.pack(">fffBx", 80, 0.4, 18, 0b011) + TIME + b"STA/LTA".ljust(24),
    201: struct.pack(">fffBx", 80, 0.4, 18, 0) + TIME + bytes(range(8)) + b"Z_SP".ljust(24),
    300: TIME + struct.pack(">BBIIf", 12, 0b1111, 6034560, 5000000, -30) + CALIBRATOR,
    310: TIME + struct.pack(">xBIff", 0x20, 24000000, 250, 1.5) + CALIBRATOR,
    320: TIME + struct.pack(">xBIf", 0x14, 10000, 2) + CALIBRATOR + b"White   ",
    390: TIME + struct.pack(">xBIf", 0x08, 15000, 3) + b"EC0\0",
    395: TIME + bytes(2),
}
