"""Write the reference pages from the declarations that they describe: `make docs`."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import click

from seedbeam.io.archive.tables import TABLES
from seedbeam.io.problems import Code
from seedbeam.pipeline.cli import seedbeam

_NOTICE = "<!-- Written by `make docs`. Change the declarations, not this page. -->"


def pages() -> dict[str, str]:
    """The text of each page, by its file name."""
    parts = {"commands.md": _commands(), "tables.md": _tables(), "problems.md": _problems()}
    return {name: "\n\n".join([_NOTICE, *text]) + "\n" for name, text in parts.items()}


def commands(context: click.Context | None = None) -> Iterator[click.Context]:
    """Every command that can be run, those inside groups too."""
    context = context or click.Context(seedbeam, info_name="seedbeam", terminal_width=100)
    if not isinstance(context.command, click.Group):
        yield context
        return
    for name, command in sorted(context.command.commands.items()):
        yield from commands(click.Context(command, context, name))


def _commands() -> Iterator[str]:
    yield "# Commands"
    yield _table(
        ["Exit status", "Meaning"],
        [
            ["0", "All is done. There may be warnings"],
            ["1", "Finished, but some input was quarantined or failed, or a check found a fault"],
            ["2", "Could not start, or could not go on. The same command resumes"],
            ["130", "Interrupted. The same command resumes"],
        ],
    )
    for context in commands():
        yield f"## {context.command_path}"
        yield f"```text\n{context.get_help()}\n```"


def _tables() -> Iterator[str]:
    yield "# Tables"
    yield (
        "Each table is the Parquet files below `DEST/index/NAME/`. Open that folder with "
        "`pyarrow.dataset.dataset`, or `NAME/**/*.parquet` with DuckDB. Later releases may add "
        "columns, and never remove or rename one."
    )
    for table in TABLES:
        yield f"## {table.name}"
        order = ", ".join(f"`{name}`" for name in table.order)
        yield f"One row for each {table.row}. Each file is sorted by {order}."
        rows = ([f"`{name}`", f"`{kind}`", meaning] for name, kind, meaning in table.columns)
        yield _table(["Column", "Type", "Meaning"], rows)


def _problems() -> Iterator[str]:
    yield "# Problem codes"
    yield "These are the values of `code` in the [`problems` table](tables.md#problems)."
    for severity, lead in (
        ("error", "Input was left out, and the exit status is 1."),
        ("warning", "Nothing was left out, and the exit status stays 0."),
    ):
        yield f"## {severity.title()}s"
        yield lead
        codes = (code for code in Code if code.severity == severity)
        rows = ([f"`{code}`", code.meaning, code.advice] for code in codes)
        yield _table(["Code", "Meaning", "What to do"], rows)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (heads, ["---"] * len(heads), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


if __name__ == "__main__":
    for file_name, page in pages().items():
        Path(__file__).with_name(file_name).write_text(page, encoding="utf-8")
