"""Hand work items, listed on the driver, to the workers of any runner."""

import pickle
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions, GoogleCloudOptions
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from ..io.storage.work_list import StoredItem

_halts: dict[str, threading.Event] = {}


class Distribute(beam.PTransform):  # type: ignore[misc]
    """Start a pipeline with picklable `items`, spread over the workers.

    Work is listed first because Dask never spreads what a step fans out. Embedded, with N
    threads, item i goes to thread i mod N. Dask makes each item a task. A `StoredItem` stands for
    the one that it points at.
    """

    def __init__(self, items: Iterable[object]) -> None:
        super().__init__()
        # Beam would otherwise infer a type from every item, and encode each several times.
        self._pickles = [pickle.dumps(item) for item in items]

    def expand(self, begin: beam.pvalue.PBegin) -> beam.PCollection:
        pipeline = begin.pipeline
        job_name = pipeline.options.view_as(GoogleCloudOptions).job_name
        is_one_thread = (
            isinstance(pipeline.runner, FnApiRunner)
            and pipeline.options.view_as(DirectOptions).direct_num_workers == 1
        )
        pickles = begin | beam.Create(self._pickles, reshuffle=not is_one_thread)
        return pickles | beam.ParDo(_Take(job_name))


@contextmanager
def halt_on_failure(job_name: str) -> Iterator[None]:
    """Let no thread of an embedded job take more items once the job has failed or is interrupted.

    Beam's in-process runner cannot be cancelled, and reports one thread's error only when the
    threads before it have done their whole share. Not for runners that retry a failed bundle.
    """
    halt = _halts[job_name] = threading.Event()
    try:
        yield
    finally:
        halt.set()
    del _halts[job_name]  # Kept after a failure, for a thread that has yet to start.


class _Take(beam.DoFn):  # type: ignore[misc]
    def __init__(self, job_name: str | None) -> None:
        self._job_name = job_name or ""
        self._in_bundle = False

    def start_bundle(self) -> None:
        self._in_bundle = True

    def process(self, pickled: bytes) -> Iterator[Any]:
        halt = _halts.get(self._job_name)
        if not (halt and halt.is_set()):
            item = pickle.loads(pickled)
            yield item.load() if isinstance(item, StoredItem) else item

    def finish_bundle(self) -> None:
        self._in_bundle = False

    def teardown(self) -> None:
        # Only a failure ends a bundle without finishing it.
        if self._in_bundle and self._job_name in _halts:
            _halts[self._job_name].set()
