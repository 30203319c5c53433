"""`seedbeam query`: what an archive holds and what it lacks, from its index."""

import click

from ....io.selection import Selection
from ....io.text import printable
from ..options.tidying import selection_options, windows_option


@click.command()
@click.argument("dest")
@selection_options
@windows_option
@click.option("--extent", is_flag=True, help="Only the first and last time of each channel.")
@click.option("--gaps", is_flag=True, help="Where samples are missing.")
@click.option("--overlaps", is_flag=True, help="Where samples are there more than once.")
@click.option("--coverage", is_flag=True, help="The share of the time that each channel has data.")
@click.option(
    "--merge-gaps",
    type=click.FloatRange(min=0),
    metavar="SECONDS",
    help="Pass over gaps whose samples on either side are at most this far apart.",
)
@click.option(
    "--format",
    "format_name",
    type=click.Choice(["text", "csv", "json"], case_sensitive=False),
    default="text",
    show_default=True,
    help="Each has the columns of fdsnws-availability. JSON is a list of rows.",
)
@click.option("--json", "as_json", is_flag=True, help="The same as --format json.")
def query(
    dest: str,
    select: tuple[str, ...],
    start: str | None,
    end: str | None,
    windows: str | None,
    merge_gaps: float | None,
    format_name: str,
    as_json: bool,
    **views: bool,
) -> None:
    """Show an archive's continuous spans, its gaps or its coverage.

    DEST is a folder or URL that `migrate` or `index` wrote. Only its index is read.
    """
    chosen = [name for name, wanted in views.items() if wanted] or ["spans"]
    if len(chosen) > 1:
        raise click.UsageError("choose one of --extent, --gaps, --overlaps and --coverage")
    if merge_gaps is not None and views["overlaps"]:
        raise click.UsageError("--merge-gaps has no meaning for --overlaps")
    selection = Selection.parse(select, start, end)

    from ....io.query.availability import Availability
    from ....io.query.bulk import read_windows
    from ....io.query.formats import FORMATS

    availability = Availability.of(dest)
    wanted, view = read_windows(selection, windows), getattr(availability, chosen[0])
    rows = view(wanted, merge_gaps) if merge_gaps else view(wanted)
    for text in FORMATS["json" if as_json else format_name](rows):
        click.echo(text, nl=False)
    if hint := availability.hint(wanted, rows["source_id"].unique().to_pylist()):
        click.echo(f"seedbeam: {printable(hint)}", err=True)
