"""The commands that show an index in other forms: `export` and `report`."""

import click

from ....io.text import plural, printable

_LEFT_OUT = 1


class _Formats(click.Group):
    """A group that names its formats when the first argument is none of them."""

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.commands and not ctx.resilient_parsing:
            ctx.fail(f"Name the format first: {', '.join(self.commands)}.")
        return super().get_command(ctx, cmd_name)


@click.group(cls=_Formats, subcommand_metavar="FORMAT DEST FILE")
def export() -> None:
    """Write an archive's index for other tools."""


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
