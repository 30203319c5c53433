"""`seedbeam serve`: the FDSN web services of an archive."""

import logging
from collections.abc import Callable
from typing import Any

import click

from ....io.selection import Selection
from ....io.serve.limits import Limits
from ....io.text import format_size
from ..options.jobs import Command, Size


def _limit(flag: str, name: str, meaning: str, kind: Any = None) -> Callable[[Command], Command]:
    """An option for a field of `Limits`."""
    default = getattr(Limits, name)
    shown = format_size(default) if isinstance(kind, Size) else default
    kind = kind or click.IntRange(min=1)
    return click.option(flag, name, type=kind, default=shown, show_default=True, help=meaning)


@click.command()
@click.argument("dest")
@click.option(
    "--host",
    default="127.0.0.1",
    show_default=True,
    help="The address to listen on; 0.0.0.0 is every one.",
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=8080,
    show_default=True,
    help="The port; 0 takes a free one.",
)
@click.option(
    "--restrict",
    multiple=True,
    metavar="PATTERN",
    help="Withhold the waveforms of channels such as XX.*.*.HH?. May be repeated.",
)
@_limit("--max-lines", "lines", "The most lines, or combinations of codes, in a request.")
@_limit("--max-body", "body_bytes", "The largest body of a POST.", Size())
@_limit("--max-answer", "answer_bytes", "The most waveforms for one request.", Size())
@_limit("--max-spans", "spans", "The most windows, rows or gap-free runs for one request.")
@_limit("--max-requests", "requests", "The most requests that are answered at once.")
@_limit(
    "--client-timeout",
    "client_seconds",
    "The seconds to wait for a client that sends or reads nothing.",
    click.FloatRange(0, 86_400, min_open=True),
)
def serve(dest: str, host: str, port: int, restrict: tuple[str, ...], **limits: Any) -> None:
    """Answer FDSN dataselect, availability and station requests.

    DEST is a folder or URL that `migrate`, `index` or `reprocess` wrote. It is only read, and what
    jobs commit to it is served without a restart. The server's URL is printed; Ctrl-C ends it.
    """
    patterns = Selection.parse(restrict).patterns

    from ....io.query.availability import Availability
    from ....io.query.holdings import LiveArchive
    from ....io.serve import server
    from ....io.serve.access import ServedArchive

    archive = ServedArchive(LiveArchive(Availability.of(dest)), patterns, Limits(**limits))
    for pattern in archive.idle_patterns():
        click.echo(f"seedbeam: warning: --restrict {pattern} matches no channel so far", err=True)
    logging.basicConfig(format="%(asctime)s seedbeam: %(message)s", datefmt="%Y-%m-%dT%H:%M:%S%z")
    server.serve(archive, host, port, click.echo)
