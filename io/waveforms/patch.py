"""JSON Merge Patch (RFC 7386) for extra headers."""

import codecs
import json
from collections import Counter
from dataclasses import dataclass
from typing import Any, NoReturn

from ..errors import UsageError
from ..storage.listing import stat
from ..storage.locations import normalise, public
from ..storage.reading import read_bytes

_LONGEST_FILE = 1 << 20
_LONGEST_PATCH = 60_000


@dataclass(frozen=True)
class Patch:
    """The edit that applies a patch, given as its text."""

    text: str

    def __call__(self, headers: dict[str, Any]) -> dict[str, Any]:
        patched: dict[str, Any] = merge_patch(headers, json.loads(self.text))
        return patched


def merge_patch(target: Any, patch: Any) -> Any:
    """Objects merge key by key, null removes a key, and anything else replaces what was there."""
    if not isinstance(patch, dict):
        return patch
    merged = dict(target) if isinstance(target, dict) else {}
    for key, value in patch.items():
        if value is None:
            merged.pop(key, None)
        else:
            merged[key] = merge_patch(merged.get(key), value)
    return merged


def read_patch(place: str) -> str:
    """The patch in a file, which may be UTF-8, UTF-16 or UTF-32."""
    url = normalise(place)
    name = f"--patch-headers {public(url)}"
    if (entry := stat(url)) is None:
        raise UsageError(f"{name}: there is no such file")
    if entry.size > _LONGEST_FILE:
        raise UsageError(f"{name} has {entry.size} bytes, which is too many for a patch")
    data = read_bytes(url)
    try:
        return canonical_patch(codecs.decode(data, json.detect_encoding(data)), name)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{name}: line {line} is not Unicode text; save it as UTF-8") from None


def canonical_patch(text: str, name: str = "--patch-headers") -> str:
    """A patch spelled one way, whatever its spacing and the order of its keys."""
    try:
        patch = json.loads(text, object_pairs_hook=_object, parse_constant=_no_constant)
        canonical = json.dumps(patch, sort_keys=True, separators=(",", ":"), allow_nan=False)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{name} is not usable JSON: {error}") from None
    if not isinstance(patch, dict):
        raise UsageError(f'{name} must be a JSON object, such as {{"FDSN": {{"Sequence": null}}}}')
    if len(canonical) > _LONGEST_PATCH:
        raise UsageError(f"{name} has {len(canonical)} bytes, more than a record's headers hold")
    return canonical


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key!r} stands twice in one object")
    return dict(pairs)


def _no_constant(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a JSON number")
