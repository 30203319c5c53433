"""The Dask engine: a cluster whose scheduler the user names."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import apache_beam as beam

from ...io.errors import SeedbeamError, UsageError
from .engine import CONNECT_SECONDS, Build, Engine

try:
    import distributed
    from apache_beam.runners.dask.dask_runner import DaskRunner
except ImportError as error:
    raise UsageError("--runner dask needs Dask: install seedbeam with its `dask` extra") from error

_WORKER_WAIT_SECONDS = 60


class Dask(Engine):
    """Beam's DaskRunner. It runs only a graph's last leaf, and has no tagged outputs."""

    def parallelism(self) -> int:
        with self._connect() as client:
            try:
                client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
            except TimeoutError:
                raise UsageError("the Dask scheduler has no workers") from None
            return self.workers or sum(client.nthreads().values())

    def run(self, build: Build) -> None:
        self.parallelism()  # A cluster without workers would hold the job for ever.
        # Beam would put 128 work items in one task, and so on one thread.
        is_partitioned = self.given().keys() & {"npartitions", "partition_size"}
        options = self.options(address=self.scheduler, partition_size=None if is_partitioned else 1)
        pipeline = beam.Pipeline(DaskRunner(), options)
        build(pipeline)
        # Beam's trial round trip through its portable form would only copy every work item.
        result = pipeline.run(test_runner_api=False)
        try:
            result.wait_until_finish()
        except distributed.KilledWorker as error:
            raise SeedbeamError("Dask gave up a task whose workers kept dying") from error
        finally:
            result.client.close()  # Which also cancels what is left of the job.

    @contextmanager
    def _connect(self) -> Iterator[Any]:
        given = self.given()
        address, file = self.scheduler or given.get("address"), given.get("scheduler_file")
        if not (address or file):
            raise UsageError("--runner dask needs --scheduler ADDRESS, such as tcp://HOST:8786")
        timeout = given.get("timeout") or CONNECT_SECONDS
        try:
            client = distributed.Client(
                address, scheduler_file=file, timeout=timeout, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise UsageError(f"no Dask scheduler answers at {address or file}: {error}") from error
        try:
            yield client
        finally:
            client.close()
