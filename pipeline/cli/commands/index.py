"""`seedbeam index`."""

from typing import Any

import click

from ..options.jobs import build_job, job_options, show_summary
from ..options.parsing import BeamCommand


@click.command(cls=BeamCommand)
@click.option(
    "--headers-only", is_flag=True, help="Decode no samples: faster, with no check or statistics."
)
@job_options
def index(as_json: bool, **options: Any) -> int:
    """Index miniSEED 2 or 3 where it lies.

    DEST gets the tables of a migration, with full URLs as paths, and no waveforms. Run again, it
    does only what is new, changed or failed.
    """
    from ...jobs.index import index as run

    return show_summary(run(build_job(options)), as_json=as_json)
