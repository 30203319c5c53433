"""Engines that take a job and run it elsewhere: Flink, Spark, Dataflow and the rest."""

import apache_beam as beam
import grpc
from apache_beam.runners import PipelineState, create_runner
from apache_beam.runners.portability.portable_runner import PortableRunner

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
        result = self._submit(pipeline)
        try:
            state = result.wait_until_finish()
        except KeyboardInterrupt:
            result.cancel()
            raise
        except grpc.RpcError as error:
            raise SeedbeamError("the job server went away; the job may still be running") from error
        if state not in (PipelineState.DONE, None):
            raise SeedbeamError(f"the job ended on {self.name} in the state {state}")

    def _submit(self, pipeline: beam.Pipeline) -> beam.runners.runner.PipelineResult:
        if not isinstance(pipeline.runner, PortableRunner):  # It may do the work in this call.
            return pipeline.run()
        try:
            return pipeline.run()
        except (OSError, RuntimeError, ValueError, grpc.RpcError) as error:
            reason = " ".join(str(error).split())
            raise UsageError(f"cannot submit the job to {self.name}: {reason}") from error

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

    def run(self, build: Build) -> None:
        # Told nothing, Beam would download a job server and run Flink inside it.
        places = {"job_endpoint", "flink_master", "flink_job_server_jar"}
        if not (self.scheduler or places & self.given().keys()):
            raise UsageError(
                "--runner flink needs --scheduler HOST:PORT, that of Beam's job server"
            )
        super().run(build)

    def _overrides(self) -> dict[str, object]:
        return {**super()._overrides(), "parallelism": self.workers}


def _require_job_server(endpoint: str) -> None:
    with grpc.insecure_channel(endpoint) as channel:
        try:
            grpc.channel_ready_future(channel).result(CONNECT_SECONDS)
        except grpc.FutureTimeoutError:
            raise UsageError(f"no Beam job server answers at {endpoint}") from None
