"""Name each exported file after its source."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import TypeVar

from ..archive.names import marked
from ..index.lookup import read_rows
from ..index.paths import Output
from ..index.tables import FILES
from ..query.availability import Availability
from ..storage.file_info import base_name_of

_T = TypeVar("_T")

SUFFIX = ".mseed"
#: By these, people and programs would take a file for something other than plain miniSEED 2.
_MISLEADING = (
    *(".gz", ".gzip", ".bz2", ".xz", ".zst", ".zstd", ".z", ".tar", ".tgz", ".zip"),
    *(".seed", ".fseed", ".fullseed", ".dataless", ".mseed3", ".miniseed3", ".ms3"),
)
#: Stands for `/` in a key. It sorts first, so that what lies in a folder follows its name at once.
_SLASH = "\0"


def source_names(index: Availability, sources: dict[str, str]) -> dict[str, str]:
    """The archive's names for some `path`s of extents, given the `source` of each."""
    if not index.settings.strategy.points_at_sources:
        folder, suffix = f"{Output.DATA.folder}/", Output.DATA.suffix
        return {path: path.removeprefix(folder).removesuffix(suffix) for path in sources}
    rows = read_rows(index.paths, FILES, set(sources.values()), ["source", "name"]).to_pydict()
    names = dict(zip(rows["source"], rows["name"], strict=True))
    return {path: names.get(source) or base_name_of(source) for path, source in sources.items()}


def sort_key(name: str) -> str:
    """Sorting by this puts names that could collide side by side."""
    return _with_suffix(name).replace("/", _SLASH)


def distinct_names(named: Iterable[tuple[str, _T]]) -> Iterator[tuple[str, _T]]:
    """File names for sources, which come in the order of `sort_key` and then of their names.

    One whose name is another file's, or a folder's, gets `~`, a digest and the suffix.
    """
    for this, following in pairwise(chain(named, [None])):
        if this is not None:
            name, item = this
            is_taken = following is not None and _hides(_with_suffix(following[0]), name)
            yield (_marked(name) if is_taken else _with_suffix(name)), item


def _with_suffix(name: str) -> str:
    return name + SUFFIX * name.lower().endswith(_MISLEADING)


def _hides(other: str, name: str) -> bool:
    return f"{other}/".startswith(f"{_with_suffix(name)}/")


def _marked(name: str) -> str:
    folder, slash, base = name.rpartition("/")
    return folder + slash + marked(base, name) + SUFFIX
