"""`seedbeam query`: what an archive holds and what it lacks, from its index."""

import click

from ....io.selection import Selection
from ....io.text import printable
from ..options.tidying import selection_options


@click.command()
@click.argument("dest")
@selection_options
@click.option("--extent", is_flag=True, help="Only the first and last time of each channel.")
@click.option("--gaps", is_flag=True, help="Where samples are missing.")
@click.option("--overlaps", is_flag=True, help="Where samples are there more than once.")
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
    format_name: str,
    as_json: bool,
    **views: bool,
) -> None:
    """Show an archive's continuous spans, or its gaps.

    DEST is a folder or URL that `migrate` or `index` wrote. Only its index is read.
    """
    chosen = [name for name, wanted in views.items() if wanted] or ["spans"]
    if len(chosen) > 1:
        raise click.UsageError("choose one of --extent, --gaps and --overlaps")
    selection = Selection.parse(select, start, end)

    from ....io.query.availability import Availability
    from ....io.query.formats import FORMATS

    availability = Availability.of(dest)
    rows = getattr(availability, chosen[0])(selection)
    for text in FORMATS["json" if as_json else format_name](rows):
        click.echo(text, nl=False)
    may_lack = len(rows) == 0 or len(selection.patterns) > 1
    if may_lack and (hint := availability.unknown_channels(selection)):
        click.echo(f"seedbeam: {printable(hint)}", err=True)
