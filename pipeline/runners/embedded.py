"""The embedded engine: threads of this process, with no download and no socket."""

import uuid
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from ...transforms.distribute import halt_on_failure
from .cores import available_cores
from .engine import Build, Engine


class _QuickOptions(PipelineOptions):  # type: ignore[misc]
    """Beam asks for a view at every step of a graph, and would build a parser for each."""

    def view_as(self, cls: type) -> Any:
        views = self.__dict__.setdefault("_views", {})  # They share their values with the whole.
        if cls not in views:
            views[cls] = super().view_as(cls)
        return views[cls]


class Embedded(Engine):
    """Beam's FnApiRunner in memory. Its threads scale because the kernels release the GIL.

    Each stage's input is dealt out in turn before it starts, and no thread takes over another's:
    work items in the order listed, the keys of a GroupByKey in the order first seen.
    """

    def parallelism(self) -> int:
        threads = self.given().get("direct_num_workers")
        return self.workers or threads or available_cores()

    def run(self, build: Build) -> None:
        job_name = f"seedbeam-{uuid.uuid4().hex}"
        options = _QuickOptions(
            list(self.beam_args),
            job_name=job_name,
            direct_num_workers=self.parallelism(),
            direct_running_mode="in_memory",  # The other modes listen on every interface.
        )
        pipeline = beam.Pipeline(FnApiRunner(), options)
        build(pipeline)
        with halt_on_failure(job_name):
            pipeline.run().wait_until_finish()
