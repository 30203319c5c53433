"""What lets a transform be declared as a small dataclass."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar, dataclass_transform

import apache_beam as beam
from apache_beam.internal.cloudpickle import cloudpickle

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


@dataclass(frozen=True)
class Portable:
    """A user's function that can travel inside an element. Beam pickles elements plainly, which
    fails for a lambda and for a function of a script or a notebook."""

    function: Callable[[Any], Any]

    def __call__(self, argument: Any) -> Any:
        return self.function(argument)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(self.function),)


def _unpickled(function: bytes) -> Portable:
    return Portable(cloudpickle.loads(function))


def is_stream(elements: Collection) -> bool:
    """Whether a collection comes in windows. A stream waits for a job that has its archive."""
    return not isinstance(elements.windowing.windowfn, beam.window.GlobalWindows)


def gathered(elements: Collection) -> Collection:
    """One list for each window, once all its elements have come."""
    return (
        elements
        | "OneKey" >> beam.Map(_keyed)
        | "Gather" >> beam.GroupByKey()
        | "AsList" >> beam.Map(_listed)
    )


def _keyed(element: object) -> tuple[int, object]:
    return 0, element


def _listed(group: tuple[int, Iterable[object]]) -> Any:
    return list(group[1])
