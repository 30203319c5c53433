"""The options that choose channels and times. `Selection.parse` reads their values."""

import click

from .job_options import Command

_OPTIONS = (
    click.option(
        "--select",
        multiple=True,
        metavar="NET.STA.LOC.CHA",
        help="Only these channels: wildcards * and ?, -- for a blank location. Repeatable.",
    ),
    click.option(
        "--start",
        metavar="TIME",
        help="Only samples from this time: 2020-03-01, 2020-03-01T12:30:00Z or 2020,061.",
    ),
    click.option("--end", metavar="TIME", help="Only samples before this time."),
)


def selection_options(command: Command) -> Command:
    """Add --select, --start and --end."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command
