"""Sets of an archive's channels as the bits of an integer, and the set that a pattern matches."""

import fnmatch
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import lru_cache, reduce
from operator import and_, or_

import numpy as np

from ..source_id import Codes

_REMEMBERED_PATTERNS = 1024


class ChannelIndex:
    """Gives each source id a bit. It never changes: `plus` makes one that keeps the bits."""

    def __init__(self, source_ids: Iterable[str] = ()) -> None:
        self.source_ids = list(source_ids)
        self.places = {name: place for place, name in enumerate(self.source_ids)}
        #: For network, station, location and channel: the places that have each code.
        self._by_code: list[dict[str, list[int]]] = [defaultdict(list) for _ in Codes._fields]
        for place, name in enumerate(self.source_ids):
            for places, code in zip(self._by_code, Codes.from_source_id(name), strict=True):
                places[code.upper()].append(place)
        self._having = lru_cache(_REMEMBERED_PATTERNS)(self._find_having)

    def plus(self, source_ids: Iterable[str]) -> "ChannelIndex":
        """An index that has these too."""
        new = [name for name in source_ids if name not in self.places]
        return ChannelIndex([*self.source_ids, *new]) if new else self

    def bits(self, source_ids: Iterable[str]) -> int:
        """The set of some channels."""
        return self._bits_at([self.places[name] for name in source_ids])

    def matching(self, patterns: Iterable[Codes]) -> int:
        """The set of the channels that match any of some patterns, as `Selection` has them."""
        each = (reduce(and_, map(self._having, range(4), pattern)) for pattern in patterns)
        return reduce(or_, each, 0)

    def names(self, bits: int) -> Iterator[str]:
        """The source ids of a set."""
        while bits:
            place = bits.bit_length() - 1
            bits ^= 1 << place
            yield self.source_ids[place]

    def _find_having(self, field: int, pattern: str) -> int:
        places = self._by_code[field]
        codes = [pattern] if pattern.isalnum() else fnmatch.filter(places, pattern)
        return self._bits_at([place for code in codes for place in places.get(code, ())])

    def _bits_at(self, places: list[int]) -> int:
        mask = np.zeros(len(self.source_ids), bool)
        mask[places] = True
        return int.from_bytes(np.packbits(mask, bitorder="little").tobytes(), "little")
