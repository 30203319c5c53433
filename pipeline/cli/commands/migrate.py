"""`seedbeam migrate`."""

from typing import Any

import click

from ..options.jobs import build_job, job_options, show_summary
from ..options.parsing import BeamCommand
from ..options.tidying import tidy_options


@click.command(cls=BeamCommand)
@click.option(
    "--headers",
    type=click.Choice(["full", "compact"], case_sensitive=False),
    default="full",
    show_default=True,
    help="compact leaves Sequence and DataQuality out of the extra headers.",
)
@click.option(
    "--reversible",
    is_flag=True,
    help="Also keep what `seedbeam restore` needs to rebuild each source byte for byte.",
)
@tidy_options
@job_options
def migrate(as_json: bool, **options: Any) -> int:
    """Convert an archive to miniSEED 3, check it and index it.

    A SOURCE is a file, a folder, a glob or an @list file, as a path or a URL such as
    s3://bucket/prefix. DEST is the folder or URL of the new archive. Run again, it does only what
    is new, changed or failed.

    Exit status: 0 if everything was converted, 1 if some input was quarantined or failed, 2 if
    the job could not start or go on.
    """
    from ...jobs.migrate import migrate as run

    return show_summary(run(build_job(options)), as_json=as_json)
