"""Engines that take a job and run it elsewhere: Flink, Spark, Dataflow and the rest."""

import apache_beam as beam
import grpc
from apache_beam.runners import PipelineState, create_runner

from ...io.errors import SeedbeamError, UsageError
from .engine import CONNECT_SECONDS, Build, Engine


class Remote(Engine):
    """Any runner that Beam knows by name, with its options passed through."""

    def parallelism(self) -> int:
        self._runner()
        given = self.given()
        return self.workers or given.get("max_num_workers") or given.get("num_workers") or 1

    def run(self, build: Build) -> None:
        pipeline = self._pipeline()
        build(pipeline)
        result = pipeline.run()
        try:
            state = result.wait_until_finish()
        except KeyboardInterrupt:
            result.cancel()
            raise
        except grpc.RpcError as error:
            raise SeedbeamError("the job server went away; the job may still be running") from error
        if state not in (PipelineState.DONE, None):
            raise SeedbeamError(f"the job ended on {self.name} in the state {state}")

    def _overrides(self) -> dict[str, object]:
        return {"job_endpoint": self.scheduler}

    def _pipeline(self) -> beam.Pipeline:
        runner = self._runner()
        if endpoint := self.scheduler or self.given().get("job_endpoint"):
            _require_job_server(endpoint)
        try:
            return beam.Pipeline(runner, self.options(**self._overrides()))
        except ValueError as error:  # Options that this runner requires are missing.
            raise UsageError(" ".join(str(error).split())) from error

    def _runner(self) -> beam.runners.PipelineRunner:
        try:
            return create_runner(self.name)
        except ImportError as error:
            raise UsageError(f"--runner {self.name} is not installed: {error}") from error
        except (ValueError, AttributeError) as error:
            raise UsageError(
                f"unknown runner {self.name!r}: use embedded, dask, flink "
                "or the name of another Beam runner"
            ) from error


class Flink(Remote):
    """Flink, through Beam's job server. `workers` is the job's parallelism."""

    def parallelism(self) -> int:
        return self.workers or self.given().get("parallelism") or 1

    def _overrides(self) -> dict[str, object]:
        return {**super()._overrides(), "parallelism": self.workers}


def _require_job_server(endpoint: str) -> None:
    with grpc.insecure_channel(endpoint) as channel:
        try:
            grpc.channel_ready_future(channel).result(CONNECT_SECONDS)
        except grpc.FutureTimeoutError:
            raise UsageError(f"no Beam job server answers at {endpoint}") from None
