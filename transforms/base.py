"""What lets a transform be declared as a small dataclass."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import apache_beam as beam

#: A PCollection, or the pipeline itself before the first step. Beam ships no usable types.
Collection = Any

if TYPE_CHECKING:
    _PTransform = object
else:
    _PTransform = beam.PTransform

_T = TypeVar("_T")


class Transform(_PTransform):
    """A `beam.PTransform` whose fields are its arguments."""

    def __post_init__(self) -> None:
        super().__init__()

    if TYPE_CHECKING:

        def __rrshift__(self, label: str) -> "Transform": ...

        def __or__(self, following: "Transform") -> "Transform": ...


@dataclass_transform(eq_default=False)
def transform(cls: type[_T]) -> type[_T]:
    """A dataclass that still compares and hashes by identity, as Beam needs."""
    return dataclass(eq=False)(cls)
