"""The options that `verify` and `restore` share."""

from typing import TYPE_CHECKING, Any

import click

from .job_options import RUNNING_OPTIONS, Command

if TYPE_CHECKING:
    from ..audits.jobs import Audit

_SCRATCH = click.option(
    "--scratch",
    metavar="URL",
    help="On a cluster, a folder in which the workers leave their reports.  "
    "[default: inside DEST for verify, inside TARGET for restore]",
)


def audit_options(command: Command) -> Command:
    """Add the options that say where the job runs, and how it answers."""
    for option in reversed((*RUNNING_OPTIONS, _SCRATCH)):
        command = option(command)
    return command


def build_audit(dest: str, scratch: str | None, runner: str, **of_runner: Any) -> "Audit":
    """The audit that a command's options describe."""
    from ..audits.jobs import Audit
    from ..progress import for_standard_error
    from ..runners import Runner

    progress = for_standard_error()
    return Audit(dest=dest, runner=Runner(runner, **of_runner), scratch=scratch, progress=progress)
