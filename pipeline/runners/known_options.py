"""The command-line options that Beam and its runners accept."""

import argparse
import contextlib
import importlib
from functools import cache

from apache_beam.options.pipeline_options import PipelineOptions

from ...io.errors import UsageError

# Beam's Python SDK learns of these only from a running Flink job server.
_FLINK_JOB_SERVER_OPTIONS = (
    "--checkpointing_interval",
    "--checkpoint_timeout_millis",
    "--execution_retry_delay",
    "--max_bundle_size",
    "--max_bundle_time_millis",
    "--number_of_execution_retries",
    "--savepoint_path",
    "--shutdown_sources_after_idle_ms",
)


@cache
def known_options() -> dict[str, argparse.Action]:
    """Each option's definition, by every name that it has."""
    with contextlib.suppress(UsageError):  # Dask's options exist only where Dask does.
        importlib.import_module(".dask", __package__)
    known: dict[str, argparse.Action] = {}

    def collect(parser: argparse.ArgumentParser) -> None:
        known.update(parser._option_string_actions)
        for name in set(_FLINK_JOB_SERVER_OPTIONS) - known.keys():
            known[name] = parser.add_argument(name)

    PipelineOptions([]).get_all_options(add_extra_args_fn=collect)
    return known
