"""`seedbeam response`: one channel's instrument response, in words, as JSON or as a plot."""

import json

import click

from ....io.errors import ResponseError, UsageError
from ....io.problems import Problem
from ....io.response.units import Output
from ....io.text import printable
from ....io.times import parse_time

_MOST_WARNINGS = 5


@click.command()
@click.argument("metadata")
@click.argument("channel", metavar="NET.STA.LOC.CHA")
@click.option("--time", metavar="TIME", help="A time in the epoch; needed if there are several.")
@click.option(
    "--output",
    metavar=f"[{'|'.join(Output)}]",
    default=str(Output.NATIVE),
    help="Ground motion in metres, or what the sensor measures (the default).",
)
@click.option("--plot", metavar="FILE", help="Draw a Bode plot: .png, .svg or .pdf.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object, with the full curve.")
def response(
    metadata: str, channel: str, time: str | None, output: str, plot: str | None, as_json: bool
) -> None:
    """Show a channel's instrument response.

    METADATA is a SEED volume, StationXML, RESP, a folder or URL of them, or a migrated archive.
    """
    from ....io.join.reading import read_channel_metadata
    from ....io.metadata.lookup import describe, find_epoch, parse_channel
    from ....io.response.checks import check_epoch
    from ....io.response.description import describe_response, description_lines

    codes, quantity = parse_channel(channel), Output.parse(output)
    instant = None if time is None else parse_time(time)
    found = read_channel_metadata(metadata, codes)
    try:
        epoch = find_epoch(found, codes, instant)
    except UsageError:
        _warn(
            [problem for problem in found.problems if problem.source_id in (None, codes.source_id)]
        )
        raise
    try:
        facts = describe_response(epoch, quantity)
        if plot:
            from ....io.response.plot import plot_response

            plot_response(epoch, plot, quantity)
    except ResponseError as error:
        raise ResponseError(f"{describe(epoch)}: {error}") from None
    problems = [p for p in found.problems if p.source_id in (None, epoch.codes.source_id)]
    problems = check_epoch(epoch) + problems
    if as_json:
        facts["problems"] = [{"code": str(p.code), "message": p.message} for p in problems]
        click.echo(json.dumps(facts))
    else:
        click.echo("\n".join(map(printable, (describe(epoch), *description_lines(facts)))))
        _warn(problems)


def _warn(problems: list[Problem]) -> None:
    for problem in problems[:_MOST_WARNINGS]:
        click.echo(f"warning: {printable(problem.message)} [{problem.code}]", err=True)
    if len(problems) > _MOST_WARNINGS:
        click.echo(f"warning: and {len(problems) - _MOST_WARNINGS} more", err=True)
