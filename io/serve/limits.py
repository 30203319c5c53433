"""What one request, and all of them together, may cost."""

from dataclasses import dataclass

from ..text import format_size


@dataclass(frozen=True)
class Limits:
    """The front page states these, and `seedbeam serve` has an option for each."""

    lines: int = 10_000
    body_bytes: int = 1_000_000
    answer_bytes: int = 2_000_000_000
    spans: int = 100_000
    requests: int = 64
    client_seconds: float = 20

    def sentences(self) -> dict[str, str]:
        """Each limit in words, by the name of its field."""
        return {
            "lines": f"A request may have {self.lines:,} lines. A line or a GET with lists of "
            "codes counts once for each combination of them.",
            "body_bytes": f"The body of a POST may have {format_size(self.body_bytes)}.",
            "answer_bytes": f"A request may ask for about {format_size(self.answer_bytes)} "
            "of waveforms.",
            "spans": f"A request may cover {self.spans:,} spans: windows of channels, rows of "
            "availability, or gap-free runs in files.",
            "requests": f"At most {self.requests:,} requests are answered at once.",
            "client_seconds": f"A client has {self.client_seconds:g} seconds to send its request, "
            "and to take each part of the answer.",
        }
