"""The embedded engine: threads of this process, with no download and no socket."""

import math
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from ...transforms.distribute import halt_on_failure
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


# The files that hold a quota and its period, in control groups of version 2 and of version 1.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def available_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, within the CPU quota of its container or service."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(quota for group in _groups(root) for quota in _quotas(group))])


def _groups(root: Path) -> Iterator[Path]:
    """The folders of this process's control groups and their ancestors, whose limits also bind."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / level


def _quotas(group: Path) -> Iterator[int]:
    for names in _QUOTA_FILES:
        fields = [field for name in names for field in _read(group / name).split()]
        if len(fields) == 2 and fields[0].isdigit():  # No limit is written "max" or "-1".
            yield math.ceil(int(fields[0]) / int(fields[1]))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
