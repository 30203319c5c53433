"""Extra headers from which the writer takes what it can hold. What remains is what is lost."""

from collections.abc import Iterator
from typing import TypeVar

from ..miniseed.blockettes import Headers
from ..util import nested

Path = tuple[str, ...]
T = TypeVar("T")
#: The objects under these keys are named by their members. Others, by their own key alone.
_KNOWN = ("FDSN", "SEED")


class RemainingHeaders:
    """One record's extra headers. They are used up as they are read."""

    def __init__(self, headers: Headers) -> None:
        self._headers = headers
        self._lost: list[Path] = []

    def take(self, path: Path, kind: type[T]) -> T | None:
        """Remove and return the value at a path, if it is of that type. 90.0 is an integer."""
        value = self._object(path[:-1]).get(path[-1])
        if kind is float and type(value) is int and abs(value) < 2**53:
            value = float(value)
        if kind is int and type(value) is float and value.is_integer():
            value = int(value)
        if type(value) is not kind:
            return None
        del self._object(path[:-1])[path[-1]]
        return value

    def count(self, path: Path, most: int) -> int | None:
        """Take an integer, which is lost unless it lies from 0 to `most`."""
        value = self.take(path, int)
        if value is not None and not 0 <= value <= most:
            self.lose(path)
            return None
        return value

    def place(self, parent: str, key: str) -> int:
        """Where a key stands in an object at the top."""
        return [*self._object((parent,)), key].index(key)

    def lose(self, path: Path) -> None:
        """Note that a value which was taken is not held after all."""
        self._lost.append(path)

    def lost(self) -> list[str]:
        """The names of all that was not taken or not held, such as `FDSN.Sensor`."""
        return sorted({".".join(path) for path in (*self._lost, *_paths(self._headers, ()))})

    def _object(self, path: Path) -> Headers:
        found = nested(self._headers, *path)
        return found if isinstance(found, dict) else {}


def _paths(headers: Headers, path: Path) -> Iterator[Path]:
    for key, value in headers.items():
        is_group = key in _KNOWN if not path else path == ("FDSN",)
        if is_group and isinstance(value, dict):
            yield from _paths(value, (*path, key))
        else:
            yield (*path, key)
