"""The limits as the manual states them, so that tests hold the code to the page."""

import re
from pathlib import Path

_PAGE = Path(__file__).parents[2] / "docs/limits.md"
_UNITS = {"KiB": 1 << 10, "MiB": 1 << 20, "GiB": 1 << 30, "MB": 10**6}


def stated(subject, cell=1):
    """The number with which a cell of a row begins. The subject is cell 0."""
    skipped = r"[^|]*\| " * (cell - 1)
    pattern = rf"^\| {re.escape(subject)} \| {skipped}([\d,]+) ?(\w*)"
    row = re.search(pattern, _PAGE.read_text(), re.MULTILINE)
    return int(row[1].replace(",", "")) * _UNITS.get(row[2], 1)
