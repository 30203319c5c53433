"""Where a pipeline runs: in this process, on Dask, on Prism, or on any other Beam runner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ...io.errors import UsageError
from ...io.storage.locations import Location
from ...io.storage.work_list import store_work
from ...io.util import as_texts
from .supervision import supervised

if TYPE_CHECKING:
    from .engine import Build, Engine

# Beam's DirectRunner would download a server and listen on every interface.
_EMBEDDED_NAMES = ("embedded", "direct")


@dataclass(frozen=True)
class Runner:
    """A choice of Beam runner. Making one neither imports Beam nor contacts a cluster.

    `scheduler` is the address of a Dask scheduler, or of a Beam job server such as Prism.
    `beam_args` are Beam's own options, as on a command line.
    """

    name: str = "embedded"
    workers: int | None = None
    beam_args: tuple[str, ...] = ()
    scheduler: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "beam_args", as_texts(self.beam_args))
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"--workers must be at least 1, not {self.workers}")
        if self.embedded and self.scheduler:
            raise UsageError("--scheduler needs --runner dask, prism or flink")

    @property
    def embedded(self) -> bool:
        """Whether the work is done in this process."""
        return self._short_name in _EMBEDDED_NAMES

    @cached_property
    def parallelism(self) -> int:
        """How many work items can run at once. Asks the cluster, if there is one to ask."""
        with supervised():
            return self._engine().parallelism()

    def handed_over(self, work: Sequence[object], folder: Location) -> Sequence[object]:
        """Work items in the form in which they go into a graph. A cluster's wait in a folder."""
        return work if self.embedded else store_work(work, folder)

    def run(self, build: Build) -> None:
        """Run the pipeline that `build` fills in, and wait for its end.

        A worker's SeedbeamError is raised here as it was there; SIGTERM, as KeyboardInterrupt.
        """
        with supervised():
            self._engine().run(build)

    @property
    def _short_name(self) -> str:
        return self.name.lower().removesuffix("runner")

    def _engine(self) -> Engine:
        settings = (self.name, self.workers, self.beam_args, self.scheduler)
        if self.embedded:
            from .embedded import Embedded

            return Embedded(*settings)
        if self._short_name == "dask":
            from .dask import Dask

            return Dask(*settings)
        from .remote import remote_engine

        return remote_engine(*settings)
