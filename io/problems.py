"""Findings about the input, and the catalogue of their codes."""

from dataclasses import dataclass
from enum import Enum, StrEnum


class Severity(StrEnum):
    """An error means that input was left out, and makes the exit status 1. A warning does not."""

    WARNING = "warning"
    ERROR = "error"


WARNING, ERROR = Severity.WARNING, Severity.ERROR


class Code(Enum):
    """Every kind of finding: its severity, what it means, and what to do about it.

    The `code` column holds the name in lower case. The manual and the report follow this list.
    """

    # Sources

    UNREADABLE_SOURCE = (
        ERROR,
        "The source could not be read.",
        "Mend the cause and run the same command again.",
    )

    # Data records

    # Payloads and their descriptions

    # Control headers

    MALFORMED_CONTROL_HEADER = (
        WARNING,
        "A control blockette or record cannot be read. What depends on it is left out of the "
        "metadata; its bytes are kept.",
        "Give corrected metadata with --metadata.",
    )
    UNKNOWN_CONTROL_BLOCKETTE = (
        WARNING,
        "A control blockette is of a type that SEED 2.4 does not define. It is kept, unread.",
        "See its content with `seedbeam inspect`.",
    )
    WRONG_VOLUME_RECORD_LENGTH = (
        WARNING,
        "A volume declares another record length than its records have. Their spacing is used.",
        "Nothing needs doing.",
    )
    UNREADABLE_CHANNEL = (
        WARNING,
        "A channel's control headers are broken, so it has no epoch or no response.",
        "Give corrected metadata with --metadata.",
    )
    STATION_WITHOUT_NETWORK = (
        WARNING,
        "A station header names no network, as is usual before SEED 2.3. The code is left empty.",
        "Give the code with --network.",
    )
    CONFLICTING_EPOCHS = (
        WARNING,
        "Two epochs of one channel overlap and disagree.",
        "Correct the dates, or give the right epochs with --metadata.",
    )
    BACKWARD_EPOCH = (
        WARNING,
        "A channel epoch ends before it starts, and so covers no data.",
        "Correct the dates, or give the right epochs with --metadata.",
    )
    UNDEFINED_LOOKUP_CODE = (
        WARNING,
        "A blockette refers to a dictionary entry that its volume does not define.",
        "Give corrected metadata with --metadata.",
    )

    # Channel epochs and responses

    # Reprocessing

    # Verification

    def __init__(self, severity: Severity, meaning: str, advice: str) -> None:
        self.severity = severity
        self.meaning = meaning
        self.advice = advice

    def __str__(self) -> str:
        return self.name.lower()


@dataclass(frozen=True, slots=True)
class Problem:
    """One finding, or `count` of the same kind. Offsets are bytes of the (decompressed) source."""

    code: Code
    message: str
    byte_offset: int | None = None
    byte_length: int | None = None
    count: int = 1
    source_id: str | None = None
