"""The limits as the manual states them, so that tests hold the code to the page."""

import re
from pathlib import Path

_PAGE = Path(__file__).parents[2] / "docs/limits.md"
_UNITS = {"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "MB": 10**6}


def stated(subject):
    """The number with which the second cell of a row begins."""
    row = re.search(
        rf"^\| {re.escape(subject)} \| ([\d,]+) ?(\w*)", _PAGE.read_text(), re.MULTILINE
    )
    return int(row[1].replace(",", "")) * _UNITS.get(row[2], 1)
