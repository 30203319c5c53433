"""Epochs as JSON that reads back as the very same epochs, which StationXML cannot do.

A value of the model is `{"Class": [its fields, in order]}`. Nothing but the model can be built.
"""

import json
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from inspect import getmembers, isclass
from typing import Any

from ..source_id import Codes
from . import model
from .model import ChannelEpoch, Stage, StationEpoch

_CLASSES = [kind for _, kind in getmembers(model, isclass) if kind.__module__ == model.__name__]
_BUILDERS: dict[str, Callable[..., Any]] = {
    kind.__name__: kind for kind in (*_CLASSES, Codes, complex)
}


def dump_epochs(epochs: Sequence[ChannelEpoch]) -> str:
    """The JSON text of some epochs."""
    return _dump(tuple(epochs))


def load_epochs(text: str) -> tuple[ChannelEpoch, ...]:
    """The epochs of a text. Raises ValueError, KeyError or TypeError for any other text."""
    return tuple(json.loads(text, object_hook=_build))


def dump_station(station: StationEpoch) -> str:
    """The JSON text of a station epoch."""
    return _dump(station)


def load_station(text: str) -> StationEpoch:
    """Undo `dump_station`."""
    station: StationEpoch = json.loads(text, object_hook=_build)
    return station


def _dump(value: Any) -> str:
    kind = type(value)
    if value is None:
        return "null"
    if kind is int or (kind is float and math.isfinite(value)):
        return repr(value)
    if kind is Stage:
        return _dump_stage(value)
    if kind is tuple:
        if value and type(value[0]) is float:
            return json.dumps(value)
        return f"[{','.join(map(_dump, value))}]"
    return _dump_object(value) if kind.__name__ in _BUILDERS else json.dumps(value)


def _dump_object(value: Any) -> str:
    return f'{{"{type(value).__name__}":[{",".join(map(_dump, _parts(value)))}]}}'


#: Most stages recur in thousands of epochs.
_dump_stage = lru_cache(maxsize=8192)(_dump_object)


def _parts(value: Any) -> Sequence[Any]:
    if isinstance(value, complex):
        return value.real, value.imag
    if isinstance(value, str):
        return (str(value),)
    return value if isinstance(value, Codes) else [getattr(value, name) for name in value.__slots__]


def _build(item: dict[str, list[Any]]) -> Any:
    ((name, parts),) = item.items()
    return _BUILDERS[name](*(tuple(part) if isinstance(part, list) else part for part in parts))
