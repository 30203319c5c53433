"""`seedbeam history`."""

import json
from typing import TYPE_CHECKING, Any

import click

from ....io.text import format_size, printable

if TYPE_CHECKING:
    from ....io.archive.history import HistoryEntry


@click.command()
@click.argument("dest")
@click.option("--json", "as_json", is_flag=True, help="Print the entries as a JSON list.")
@click.option("--recover", metavar="ID", help="Put an entry back, beside what the archive has now.")
@click.option("--purge", is_flag=True, help="Delete entries for good. It needs --before.")
@click.option("--before", metavar="TIME", help="Only the entries made before this time, in UTC.")
def history(dest: str, as_json: bool, recover: str | None, purge: bool, before: str | None) -> None:
    """List, recover or purge what jobs have replaced or pruned.

    No other command deletes a sample or a metadata file from a migrated archive.
    """
    from ....io.times import parse_time
    from ...jobs import history as jobs

    if recover is not None and (purge or before):
        raise click.UsageError("--recover cannot be combined with --purge or --before.")
    if recover is not None:
        source, notices = jobs.recover(dest, recover)
        warnings = [f"warning: {notice.code}: {notice.message}" for notice in notices]
        result = {"ok": True, "recovered": recover, "source": source, "warnings": warnings}
        _show(result, as_json, [f"Recovered {recover} as {source}", *warnings])
    elif purge:
        if before is None:
            raise click.UsageError("--purge needs --before TIME.")
        rows = list(map(_row, jobs.purge(dest, before)))
        _show({"ok": True, "purged": rows}, as_json, [f"Purged {_total(rows)}."])
    else:
        limit = None if before is None else parse_time(before)
        rows = [_row(e) for e in jobs.list_history(dest) if limit is None or e.time < limit]
        lines = [
            f"{row['id']}  {row['reason']:<9}  {format_size(row['bytes']):>9}  "
            f"{row['source'] or ', '.join(row['files'])}"
            for row in rows
        ]
        _show(rows, as_json, [*lines, f"History holds {_total(rows)}."])


def _row(entry: "HistoryEntry") -> dict[str, Any]:
    from ....io.times import format_time

    row = {"id": entry.id, "source": entry.source, "reason": entry.reason}
    return row | {"time": format_time(entry.time), "bytes": entry.size, "files": list(entry.files)}


def _total(rows: list[dict[str, Any]]) -> str:
    size = format_size(sum(row["bytes"] for row in rows))
    return f"{len(rows):,} {'entry' if len(rows) == 1 else 'entries'} ({size})"


def _show(result: object, as_json: bool, lines: list[str]) -> None:
    click.echo(json.dumps(result) if as_json else "\n".join(map(printable, lines)))
