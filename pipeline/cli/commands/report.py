"""`seedbeam report`: write an archive's report anew."""

import click

from ....io.text import printable


@click.command()
@click.argument("dest")
@click.option("--output", metavar="FILE", help="Write it here instead, and leave DEST as it is.")
def report(dest: str, output: str | None) -> None:
    """Write DEST/report.html, a page that sums an archive up.

    Every job does this by itself. DEST is a folder or URL, and only its index is read.
    """
    from ....io.query.availability import Availability
    from ....io.report.writing import write_report
    from ....io.storage.urls import normalise, public

    archive = Availability.of(dest)
    url = archive.paths.report if output is None else normalise(output)
    write_report(archive.paths, archive.settings, url)
    click.echo(f"Report: {printable(public(url))}")
