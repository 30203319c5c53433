"""What the engines have in common."""

import argparse
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from ...io.errors import UsageError

Build = Callable[[beam.Pipeline], object]

CONNECT_SECONDS = 5


@dataclass(frozen=True)
class Engine(ABC):
    """One kind of runner, with the settings of a `Runner`."""

    name: str
    workers: int | None
    beam_args: tuple[str, ...]
    scheduler: str | None

    @abstractmethod
    def parallelism(self) -> int:
        """How many work items can run at once."""

    @abstractmethod
    def run(self, build: Build) -> None:
        """Build a pipeline, run it and wait for its end."""

    def given(self) -> dict[str, Any]:
        """The Beam options that the user set, parsed."""
        if not self.beam_args:
            return {}
        try:
            return dict(self.options().get_all_options(True, add_extra_args_fn=_raise_on_error))
        except argparse.ArgumentError as error:
            raise UsageError(str(error)) from error

    def options(self, **overrides: object) -> PipelineOptions:
        """The user's Beam options, with those overrides that are not None."""
        settings = {name: value for name, value in overrides.items() if value is not None}
        return PipelineOptions(list(self.beam_args), **settings)


def _raise_on_error(parser: argparse.ArgumentParser) -> None:
    """Otherwise a bad value prints pages of usage and ends the process."""
    parser.exit_on_error = False
