"""The formats that have kernels, in the description language."""

import re
from typing import NamedTuple

from ..encodings import Encoding
from ..usnsn import SECTIONS


class Description(NamedTuple):
    """A family, and its keys joined by tildes."""

    family: int
    text: str

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(self.text.split("~"))

    def little_endian(self) -> "Description":
        """The same format, with the bytes of each word reversed."""

        def reverse(copy: re.Match[str]) -> str:
            return ",".join([copy[0], *map(str, reversed(range(int(copy[1]))))])

        return self._replace(text=re.sub(r"W(\d+)", reverse, self.text))


_STEIM = "F1 P4 W4 D C2 R1 P8 W4 D C2~P0 W4 N15 S2,0,1~T0 X W4~T1 Y4 W1 D C2"

STANDARD = {
    Encoding.INT16: Description(0, "M0~W2 D C2"),
    Encoding.INT32: Description(0, "M0~W4 D C2"),
    Encoding.FLOAT32: Description(1, "M0~W4 D0-22 S31~D23-30~E2:-126 H Z0"),
    Encoding.FLOAT64: Description(1, "M0~W8 D0-51 S63~D52-62~E2:-1022 H Z0"),
    Encoding.STEIM1: Description(50, f"{_STEIM}~T2 Y2 W2 D C2~T3 W4 D C2"),
    Encoding.STEIM2: Description(
        50,
        f"{_STEIM}~T2 W4 I D2~K1 D30 C2~K2 Y2 D15 C2~K3 Y3 D10 C2"
        "~T3 W4 I D2~K0 Y5 D6 C2~K1 Y6 D5 C2~K2 X D2 Y7 D4 C2",
    ),
}

_USNSN_CODES = "~".join(f"T{key} Y{n} B{bits} D C2" for key, (n, bits) in enumerate(SECTIONS))

#: The key section is one byte (appendix B), but appendix D and real volumes say two.
USNSN = [
    Description(50, f"F1 P0 W4 D C2~P6 W{size} N2 S4,0,0~{_USNSN_CODES}~G7 X W1") for size in (1, 2)
]
