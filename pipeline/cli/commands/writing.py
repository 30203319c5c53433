"""The commands that write an archive: `migrate`, `index` and `reprocess`."""

from typing import Any

import click

from ..options.jobs import build_job, job_options, show_summary, without
from ..options.parsing import BeamCommand
from ..options.tidying import selection_options, tidy_options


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


@click.command(cls=BeamCommand)
@click.option(
    "--output",
    metavar="[displacement|velocity|acceleration|native|counts]",
    required=True,
    help="In m, m/s or m/s**2; in the unit that the sensor measures; or with no response removed.",
)
@click.option(
    "--pre-filter",
    metavar="F1,F2,F3,F4",
    help="Keep F2 to F3 hertz, with cosine ramps from F1 and to F4.",
)
@click.option(
    "--water-level",
    type=float,
    metavar="DB",
    help="Divide by no less than this far below the response's peak.  "
    "[default: none with --pre-filter, else 60]",
)
@click.option("--sensitivity-only", is_flag=True, help="Divide by the overall sensitivity alone.")
@click.option(
    "--trust",
    type=click.Choice(["stages", "sensitivity"], case_sensitive=False),
    help="Which is right, where a response's curve and its sensitivity differ more than twofold.",
)
@click.option(
    "--decimate",
    type=int,
    default=1,
    metavar="N",
    help="Keep every Nth sample, after an anti-alias filter that shifts no time.",
)
@click.option(
    "--resample",
    type=float,
    metavar="HZ",
    help="Interpolate, without aliases, at whole multiples of this rate's period since 1970.",
)
@click.option(
    "--fill-gaps",
    type=float,
    metavar="SECONDS",
    help="Draw a straight line across gaps of up to this length, and flag those records.",
)
@selection_options
@without("changed", "watch", "interval", "split_size", "frequencies")
@job_options
def reprocess(as_json: bool, **options: Any) -> int:
    """Remove the instrument response, resample, and fill short gaps.

    A SOURCE is whatever `migrate` reads, or a seedbeam archive. Responses come from full volumes,
    from an archive's metadata and from --metadata; --output counts needs none. Run again, it does
    only what is new, changed or failed.

    Exit status: 0 if all the selected data were corrected, 1 if some were left out, 2 if the job
    could not start or go on.
    """
    from ...jobs.reprocess import reprocess as run

    return show_summary(run(build_job(options)), as_json=as_json)
