"""The quantities that a response is given for."""

from enum import StrEnum

from ..errors import UsageError


class Output(StrEnum):
    """Ground motion in metres, or whatever the sensor measures."""

    DISPLACEMENT = "displacement"
    VELOCITY = "velocity"
    ACCELERATION = "acceleration"
    NATIVE = "native"

    @classmethod
    def parse(cls, text: str) -> "Output":
        """Read a name in any case, or evalresp's: DISP, VEL, ACC or DEF."""
        word = text.strip().lower()
        for output in cls:
            if len(word) >= 3 and output.startswith("native" if word == "def" else word):
                return output
        raise UsageError(f"{text!r} is not an output; choose from {', '.join(cls)}")

    @property
    def derivative(self) -> int | None:
        """How often displacement is differentiated to give this, if it is ground motion."""
        return None if self is Output.NATIVE else list(Output).index(self)
