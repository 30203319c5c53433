"""The commands that reread an archive: `verify` and `restore`."""

from typing import Any

import click

from ..options.jobs import audit_options, build_audit, show_summary
from ..options.parsing import BeamCommand


@click.command(cls=BeamCommand)
@click.argument("dest")
@click.option(
    "--sources", is_flag=True, help="Also decode the originals, and compare every sample and time."
)
@click.option(
    "--repair",
    is_flag=True,
    help="Migrate the sources of what is damaged again, if they are there and unchanged.",
)
@audit_options
def verify(sources: bool, repair: bool, as_json: bool, **options: Any) -> int:
    """Audit an archive against its index and its sources.

    Rereads every file, checks every CRC and payload, and compares the index with the data in both
    directions. Without --repair, the archive is not changed.

    Exit status: 0 if the archive is sound, or has been made so; 1 if anything differs; 2 if the
    job could not start or go on.
    """
    from ...jobs.verify import verify as run

    verdict = run(build_audit(**options), sources=sources, repair=repair)
    return show_summary(verdict, as_json=as_json)


@click.command(cls=BeamCommand)
@click.argument("dest")
@click.argument("target")
@click.option(
    "--only",
    multiple=True,
    metavar="PATTERN",
    help="Only the sources at this path or glob below SOURCE, such as '2024/*.BHZ'. Repeatable.",
)
@click.option("--overwrite", is_flag=True, help="Replace files that differ from the originals.")
@click.option("--dry-run", is_flag=True, help="Rebuild and check every file, but write none.")
@audit_options
def restore(target: str, as_json: bool, **options: Any) -> int:
    """Rebuild the original files, byte for byte.

    DEST is an archive written with `migrate --reversible`. A file appears below TARGET only once
    it has its original's SHA-256. Compressed sources come back as their content.

    Exit status: 0 if every seismic file was restored; 1 if any was not; 2 if the job could not
    start or go on.
    """
    from ...jobs.restore import restore as run

    choices = {name: options.pop(name) for name in ("only", "overwrite", "dry_run")}
    return show_summary(run(build_audit(**options), target, **choices), as_json=as_json)
