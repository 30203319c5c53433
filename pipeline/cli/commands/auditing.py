"""The commands that reread an archive: `verify`, `certify` and `restore`."""

import os
import re
import sys
from typing import Any

import click

from ....io.text import printable
from ..options.jobs import audit_options, build_audit, exclude_option, show_summary
from ..options.parsing import BeamCommand

_LINE_BREAK = re.compile("[\n\r]")


@click.command(cls=BeamCommand)
@click.argument("dest")
@click.option(
    "--sources", is_flag=True, help="Also decode the originals, and compare every sample and time."
)
@click.option(
    "--repair",
    is_flag=True,
    help="Rebuild the index from the archive, and damaged data from sources that are unchanged.",
)
@click.option(
    "--accept-loss",
    is_flag=True,
    help="With --repair: of what cannot be mended, keep the sound records and forget the rest.",
)
@audit_options
def verify(sources: bool, repair: bool, accept_loss: bool, as_json: bool, **options: Any) -> int:
    """Audit an archive against its index and its sources.

    Rereads every file, checks every CRC and payload, and compares the index with the data in both
    directions. Without --repair, the archive is not changed.

    Exit status: 0 if the archive is sound, or has been made so; 1 if anything differs; 2 if the
    job could not start or go on.
    """
    from ...jobs.verify import verify as run

    verdict = run(build_audit(**options), sources=sources, repair=repair, accept_loss=accept_loss)
    return show_summary(verdict, as_json=as_json)


@click.command(cls=BeamCommand)
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...")
@click.argument("dest")
@click.option(
    "--samples-only",
    is_flag=True,
    help="Accept an archive that has every sample, but not every byte.",
)
@click.option("--dry-run", is_flag=True, help="Record nothing in the archive.")
@click.option("--null", is_flag=True, help="End each name with NUL, for `xargs -0`.")
@exclude_option
@audit_options
def certify(sources: tuple[str, ...], null: bool, as_json: bool, **options: Any) -> int:
    """Print the files that may be deleted.

    Reads every file of SOURCE whole. It is printed only if DEST alone rebuilds it byte for byte,
    and has its samples at their times. Every other file is named on standard error, with the
    reason. Nothing is deleted.

    Exit status: 0 if every file was printed; 1 if any was not; 2 if the job could not start or go
    on.
    """
    from ...jobs.certify import certify as run

    choices = {name: options.pop(name) for name in ("samples_only", "dry_run", "exclude")}
    verdict = run(sources, build_audit(**options), **choices)
    if as_json:
        return show_summary(verdict, as_json=True)
    # A reader of lines would take such a name for two, and a terminal would obey its controls.
    is_plain = str.isprintable if sys.stdout.isatty() else lambda name: not _LINE_BREAK.search(name)
    names = [name for name in verdict.certified if null or is_plain(name)]
    sys.stdout.buffer.writelines(os.fsencode(name) + (b"\0" if null else b"\n") for name in names)
    sys.stdout.flush()
    unprinted = sorted(set(verdict.certified) - set(names))
    for name in unprinted:
        click.echo(printable(f"not printed: {name}: its name needs --null"), err=True)
    click.echo("\n".join(verdict.lines()), err=True)
    return verdict.exit_status or int(bool(unprinted))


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
