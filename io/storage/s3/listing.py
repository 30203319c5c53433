"""List a large prefix by several requests at once.

A store gives one page after another, in the order of the keys. So the keys that are still to come
are cut into ranges at the names of their folders, and the ranges are listed side by side.
"""

from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from itertools import pairwise
from typing import Any, NamedTuple

#: Makes one ListObjectsV2 request.
Request = Callable[..., dict[str, Any]]

_RANGES = 16
#: A cut costs a few requests, and one for each range that it makes. So a range must first have
#: shown that it is long.
_PAGES_BEFORE_A_CUT = 3


class _Range(NamedTuple):
    """The keys that follow `after`, up to and with `last`."""

    after: str = ""
    last: str | None = None
    token: str | None = None
    pages: int = 0


def list_keys(request: Request, prefix: str) -> Iterator[dict[str, Any]]:
    """Each object below a prefix once, as the store describes it, in any order."""
    items, ranges = _advance(request, prefix, _Range(), 0)
    yield from items
    with ThreadPoolExecutor(_RANGES) as pool:
        running = {pool.submit(_advance, request, prefix, each, 0) for each in ranges}
        while running:
            done = next(iter(wait(running, return_when=FIRST_COMPLETED).done))
            running.remove(done)
            items, ranges = done.result()
            idle = _RANGES - len(running) - len(ranges)
            running |= {pool.submit(_advance, request, prefix, each, idle) for each in ranges}
            yield from items


def _advance(
    request: Request, prefix: str, keys: _Range, idle: int
) -> tuple[list[dict[str, Any]], list[_Range]]:
    """One page of a range, and what is left of it: as several ranges, if threads are idle."""
    start = {"StartAfter": keys.after} if keys.after else {}
    page = request(Prefix=prefix, **({"ContinuationToken": keys.token} if keys.token else start))
    listed = page.get("Contents", [])
    items = [each for each in listed if keys.last is None or each["Key"] <= keys.last]
    if not page.get("IsTruncated") or len(items) < len(listed):
        return items, []
    after = items[-1]["Key"] if items else keys.after
    rest = _Range(after, keys.last, page["NextContinuationToken"], keys.pages + 1)
    is_due = rest.pages >= _PAGES_BEFORE_A_CUT and rest.pages & (rest.pages + 1) == 0
    # A directory bucket lists in no order, and so cannot be cut.
    is_sorted = all(first["Key"] < second["Key"] for first, second in pairwise(items))
    if idle > 0 and is_due and is_sorted and (cuts := _cuts(request, prefix, rest, idle)):
        ranges = [_Range(*ends) for ends in pairwise([after, *cuts])]
        # The last goes on counting, or folders of a few keys would be cut again and again.
        return items, [*ranges, rest._replace(after=cuts[-1], token=None)]
    return items, [rest]


def _cuts(request: Request, prefix: str, keys: _Range, most: int) -> list[str]:
    """Some folders within a range, from the highest level that has any."""
    ends = [
        end + 1 for end, letter in enumerate(keys.after) if letter == "/" and end >= len(prefix)
    ]
    for folder in (prefix, *(keys.after[:end] for end in ends)):
        page = request(Prefix=folder, Delimiter="/", StartAfter=keys.after)
        names = sorted(each["Prefix"] for each in page.get("CommonPrefixes", ()))
        names = [n for n in names if keys.after < n and (keys.last is None or n < keys.last)]
        if names:
            step = -(-len(names) // most)
            return names[step - 1 :: step]
    return []
