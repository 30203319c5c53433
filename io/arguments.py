"""Arguments that take several values, of which callers often give just one."""

import os
from collections.abc import Iterable

#: A path or a URL.
Location = str | os.PathLike[str]
Locations = Location | Iterable[Location]


def as_texts(given: Locations) -> tuple[str, ...]:
    """One text or path, or several, as a tuple of texts. A text is never taken for its letters."""
    several = [given] if isinstance(given, str | os.PathLike) else given
    return tuple(os.fspath(each) for each in several)
