"""The arguments and options that every job's command takes, and how its result is shown."""

import json
import re
from collections.abc import Callable
from dataclasses import asdict, fields
from functools import reduce
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ...job import Audit, Job
    from ...jobs.certify import Certified
    from ...jobs.export import Exported
    from ...jobs.restore import Restored
    from ...jobs.verify import Verified
    from ...summary import Summary

Command = Callable[..., Any]


class Size(click.ParamType):  # type: ignore[type-arg]  # It is generic only from click 8.4.
    """A number of bytes: 4096, 64k, 256MB, 1GiB."""

    name = "size"

    def __init__(self, kilo: int = 1000) -> None:
        """`kilo` is what k stands for without an i."""
        self._kilo = kilo

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        match = re.fullmatch(r"\s*(\d+(?:\.\d+)?)\s*(?:([kmgt])(i)?)?b?\s*", str(value).lower())
        if match is None or float(match[1]) == 0:
            self.fail(f"{value!r} is not a size such as 4096, 64MB or 1GiB", param, ctx)
        power = "_kmgt".index(match[2] or "_")
        return max(1, int(float(match[1]) * (1024 if match[3] else self._kilo) ** power))


def together(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator that adds several options, in the order given."""
    return lambda command: reduce(lambda done, option: option(done), reversed(options), command)


#: How records are read where they do not say it themselves.
reading_options = together(
    click.option(
        "--metadata",
        multiple=True,
        metavar="URL",
        help="Dataless SEED, StationXML or RESP: a file, a folder, a tar or zip "
        "file or a URL. Repeatable.",
    ),
    click.option("--network", metavar="CODE", help="The network of data and headers with none."),
    click.option(
        "--assume-encoding",
        metavar="NAME",
        help="The encoding of records that neither say nor prove theirs: int16, int32, usnsn, ...",
    ),
    click.option(
        "--da-dialect",
        multiple=True,
        metavar="TRAIT",
        help="Of 1981 DA records: day-one (1800-01-01 is day 1), padded or unpadded. Repeatable.",
    ),
)

#: Where a job runs, and how it answers.
_running_options = together(
    click.option("--json", "as_json", is_flag=True, help="Print the summary as one JSON object."),
    click.option(
        "--workers", type=int, metavar="N", help="How many work at once.  [default: all cores]"
    ),
    click.option(
        "--runner",
        default="embedded",
        show_default=True,
        metavar="NAME",
        help="embedded, dask, prism, flink, or another Beam runner. Beam's options pass through.",
    ),
    click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Dask's scheduler, or the job server of Prism or Flink.",
    ),
)

exclude_option = click.option(
    "--exclude",
    multiple=True,
    metavar="GLOB",
    help="Leave out the files and folders that match, such as '.*' or '*.tmp'. Repeatable.",
)

#: SOURCE... DEST, and the options of every command that writes an archive.
job_options = together(
    click.argument("sources", nargs=-1, required=True, metavar="SOURCE..."),
    click.argument("dest"),
    reading_options,
    click.option(
        "--drop-metadata",
        multiple=True,
        metavar="GLOB",
        help="Move earlier --metadata files of this name to history. Repeatable.",
    ),
    click.option(
        "--frequencies",
        type=int,
        metavar="N",
        help="Points of each curve in the responses table.  [default: as before, or 200]",
    ),
    click.option(
        "--time-tolerance",
        type=float,
        metavar="SECONDS",
        help="The tear that ends an extent.  [default: half a sample]",
    ),
    click.option(
        "--prune",
        is_flag=True,
        help="Take out what came from sources that have vanished. `migrate` moves it to history.",
    ),
    exclude_option,
    click.option("--full", is_flag=True, help="Do every source again, changed or not."),
    click.option(
        "--changed",
        metavar="FILE",
        help="List nothing: look only at the paths, URLs or S3 event notifications on its lines. "
        "- is standard input.",
    ),
    click.option("--watch", is_flag=True, help="Follow the sources until Ctrl-C or SIGTERM."),
    click.option(
        "--interval",
        type=float,
        default=5,
        show_default=True,
        metavar="SECONDS",
        help="For --watch: the pause between listings, or between the commits of --changed.",
    ),
    click.option("--dry-run", is_flag=True, help="Say what would be done, and write nothing."),
    click.option(
        "--split-size",
        type=Size(),
        help="Split larger files between workers.  [default: where it helps]",
    ),
    _running_options,
)

audit_options = together(
    _running_options,
    click.option(
        "--scratch",
        metavar="URL",
        help="On a cluster, a folder in which the workers leave their results.  "
        "[default: inside DEST, or for restore and export inside TARGET]",
    ),
)


def without(*names: str) -> Callable[[Command], Command]:
    """Take away those of the options added so far for which a command has no use."""

    def decorate(command: Any) -> Any:
        params = command.__click_params__
        params[:] = [param for param in params if param.name not in names]
        return command

    return decorate


def build_job(options: dict[str, Any]) -> "Job":
    """The job that a command's options describe. Each goes to the field of its own name."""
    from ....io.archive.settings import Settings
    from ....io.sources.reading import ReadOptions
    from ...job import Job
    from ...progress import for_standard_error
    from ...runners import Runner

    def chosen(cls: Any) -> dict[str, Any]:
        return {field.name: options[field.name] for field in fields(cls) if field.name in options}

    parts: dict[str, Any] = {
        "settings": Settings(**chosen(Settings)),
        "reading": ReadOptions(**chosen(ReadOptions)),
        "runner": Runner(options["runner"], **chosen(Runner)),
        "progress": for_standard_error(),
    }
    return Job(**chosen(Job) | parts)


def show_summary(
    summary: "Summary | Verified | Certified | Restored | Exported", *, as_json: bool
) -> int:
    """Print a summary, and return its exit status."""
    click.echo(json.dumps(asdict(summary)) if as_json else "\n".join(summary.lines()))
    return summary.exit_status


def build_audit(dest: str, scratch: str | None, runner: str, **of_runner: Any) -> "Audit":
    """The audit that a command's options describe."""
    from ...job import Audit
    from ...progress import for_standard_error
    from ...runners import Runner

    progress = for_standard_error()
    return Audit(dest=dest, runner=Runner(runner, **of_runner), scratch=scratch, progress=progress)
