"""The `seedbeam` command: its subcommands, and how errors become exit statuses."""

import json
import logging
import os
import sys
from itertools import takewhile
from typing import NoReturn

import click

from ...io.errors import SeedbeamError
from ...io.text import printable
from .commands.auditing import certify, restore, verify
from .commands.export import export, report
from .commands.history import history
from .commands.inspect import inspect
from .commands.query import query
from .commands.response import response
from .commands.serve import serve
from .commands.writing import index, migrate, reprocess
from .process import tune_process

COULD_NOT_START = 2
INTERRUPTED = 130
CLOSED_PIPE = 141


class _Commands(click.Group):
    """After `| head` click would end with 1, which here means that something is damaged."""

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # For the last flush.
            return CLOSED_PIPE


@click.group(
    cls=_Commands,
    commands=[
        *(migrate, index, reprocess, verify, certify, restore, history),
        *(query, inspect, response, report, export, serve),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="seedbeam")
def seedbeam() -> None:
    """Move seismic archives to miniSEED 3, checked and indexed.

    \b
    To begin:
      seedbeam migrate /old/archive /new/archive --metadata stations.xml
      seedbeam query /new/archive --gaps
    """


def main() -> None:
    """Run the command line. A user's mistake gets one line, never a traceback."""
    tune_process()
    # Threads of a job that has failed would still log their own ends, with tracebacks.
    for library in ("apache_beam", "paramiko"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        sys.exit(seedbeam(standalone_mode=False))
    except click.ClickException as error:
        error.show()
        _fail(error.format_message(), COULD_NOT_START)
    except SeedbeamError as error:
        click.echo(f"seedbeam: {printable(str(error))}", err=True)
        _fail(str(error), COULD_NOT_START)
    except (click.Abort, KeyboardInterrupt):
        click.echo("seedbeam: interrupted", err=True)
        _fail("interrupted", INTERRUPTED)


def _fail(message: str, status: int) -> NoReturn:
    """A script that asked for JSON gets an object, whatever has happened."""
    if "--json" in takewhile("--".__ne__, sys.argv[1:]):
        click.echo(json.dumps({"ok": False, "error": message, "exit_status": status}))
    sys.exit(status)
