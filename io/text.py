"""Text for people to read."""


def printable(text: str) -> str:
    """Escape whatever a terminal would obey instead of showing."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def format_size(size: float) -> str:
    """A number of bytes, in the decimal unit that suits it."""
    for power, unit in ((5, "PB"), (4, "TB"), (3, "GB"), (2, "MB"), (1, "kB")):
        if size >= 1000**power:
            return f"{size / 1000**power:.1f} {unit}"
    return plural(int(size), "byte")


def plural(count: int, noun: str) -> str:
    """A count with its noun: `1 file`, `1,024 files`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
