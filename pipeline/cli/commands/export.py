"""The commands that give an archive in other forms: `export` and `report`."""

from typing import Any

import click

from ....io.text import plural, printable
from ..options.jobs import Size, audit_options, build_audit, show_summary
from ..options.parsing import BeamCommand
from ..options.tidying import rename_option, selection_options, windows_option

_LEFT_OUT = 1
_EXPORT_OPTIONS = (
    *("select", "start", "end", "windows"),
    *("record_length", "layout", "rename", "overwrite"),
)


class _Formats(click.Group):
    """A group that names its formats when the first argument is none of them."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands and not ctx.resilient_parsing:
            ctx.fail(f"Name the format first: {', '.join(self.commands)}.")
        return super().get_command(ctx, cmd_name)


@click.group(cls=_Formats, subcommand_metavar="FORMAT DEST TARGET")
def export() -> None:
    """Write an archive's waveforms or its index for other tools."""


@export.command()
@click.argument("dest")
@click.argument("file")
def tsindex(dest: str, file: str) -> int:
    """Write the SQLite tables of mseedindex.

    Every waveform file of DEST is read once. FILE is a local path; an earlier export is replaced.
    """
    from ....io.interop.tsindex import export_tsindex

    exported = export_tsindex(dest, file)
    for finding in exported.left_out:
        click.echo(f"left out: {printable(finding)}", err=True)
    rows, files = plural(exported.rows, "row"), plural(exported.files, "file")
    click.echo(f"Wrote {rows} for {files} to {printable(file)}")
    return _LEFT_OUT if exported.left_out else 0


@export.command(cls=BeamCommand)
@click.argument("dest")
@click.argument("target")
@selection_options
@windows_option
@click.option(
    "--record-length",
    type=Size(kilo=1024),
    metavar="BYTES",
    help="A power of two, such as 512 or 4k. Longer records are divided.  "
    "[default: the least that holds a channel's records]",
)
@click.option(
    "--layout",
    type=click.Choice(["source", "sds"], case_sensitive=False),
    default="source",
    show_default=True,
    help="One file for each source, or for each channel and day. An SDS archive gives sds.",
)
@rename_option
@click.option("--overwrite", is_flag=True, help="Replace files in TARGET that differ.")
@audit_options
def mseed2(target: str, as_json: bool, **options: Any) -> int:
    """Write the waveforms as miniSEED 2.

    DEST is an archive that `migrate`, `reprocess` or `index` wrote. Each file appears below TARGET
    whole or not at all, under its source's name, with .mseed added where that name would mislead.

    Exit status: 0 if all that is selected was exported; 1 if anything was left out; 2 if the job
    could not start or go on.
    """
    from ...jobs.export import export_mseed2

    choices = {name: options.pop(name) for name in _EXPORT_OPTIONS}
    return show_summary(export_mseed2(build_audit(**options), target, **choices), as_json=as_json)


@click.command()
@click.argument("dest")
@click.option("--output", metavar="FILE", help="Write it here instead, and leave DEST as it is.")
def report(dest: str, output: str | None) -> None:
    """Write DEST/report.html, a page that sums an archive up.

    Every job does this by itself. DEST is a folder or URL, and only its index is read.
    """
    from ....io.query.availability import Availability
    from ....io.report.writing import write_report
    from ....io.storage.locations import normalise, public

    archive = Availability.of(dest)
    url = archive.paths.report if output is None else normalise(output)
    write_report(archive.paths, archive.settings, url)
    click.echo(f"Report: {printable(public(url))}")
