"""Small helpers that know nothing of seismology. Importing them loads no large library."""

import gc
import logging
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any, TypeVar

_T = TypeVar("_T")

#: A path or a URL.
PathOrUrl = str | os.PathLike[str]
PathsOrUrls = PathOrUrl | Iterable[PathOrUrl]


def as_texts(given: PathsOrUrls) -> tuple[str, ...]:
    """One text or path, or several, as a tuple of texts. A text is never taken for its letters."""
    several = [given] if isinstance(given, str | os.PathLike) else given
    return tuple(os.fspath(each) for each in several)


def pickled_by_fields(instance: Any) -> tuple[Any, ...]:
    """A `__reduce__` for dataclasses with slots, which are otherwise five times slower to pickle.

    Beam pickles every work item at every step, to learn its size.
    """
    return type(instance), tuple([getattr(instance, name) for name in instance.__match_args__])


@contextmanager
def collector_paused() -> Iterator[None]:
    """Metadata are many small objects with no cycles, which the collector would scan in vain."""
    was_running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_running:
            gc.enable()


def lazy_names(
    package: str, **modules: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, given the module of each name."""

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(modules[name], package), name)

    return find, lambda: sorted({*vars(sys.modules[package]), *modules})


def batched_by_size(
    items: Iterable[_T], size_of: Callable[[_T], int], enough: int, most_items: int | None = None
) -> Iterator[list[_T]]:
    """Consecutive items in batches. One ends once its sizes add up to `enough`."""
    batch: list[_T] = []
    size = 0
    for item in items:
        batch.append(item)
        size += size_of(item)
        if size >= enough or len(batch) == most_items:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def nested(value: Any, *keys: str) -> Any:
    """What some keys lead to in parsed JSON of any shape. None if they lead nowhere."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def quieten_beam_import() -> None:
    """Importing Beam warns that a BigQuery client is missing, which seedbeam has no use for."""
    logging.root.addFilter(_is_not_about_bigquery)


def _is_not_about_bigquery(record: logging.LogRecord) -> bool:
    return not str(record.msg).startswith("apitools not found")
