"""Write the reference pages from the declarations that they describe: `make docs`."""

import json
import struct
from collections.abc import Iterable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path

import click

from seedbeam.io.index.tables import TABLES
from seedbeam.io.miniseed.blockettes import FLAGS, LAYOUTS, BlocketteSpec
from seedbeam.io.miniseed.extra_headers import FLAG_BITS
from seedbeam.io.problems import Code
from seedbeam.pipeline.cli import seedbeam

_NOTICE = "<!-- Written by `make docs`. Change the declarations, not this page. -->"

_FIXED_HEADER = """\
# Headers

A miniSEED 2 record becomes miniSEED 3 by the FDSN's mapping. What that has no place for is kept
under [the `SEED` key](#the-seed-key) of the extra headers. Reserved bytes, padding, offsets and a
nominal rate that blockette 100 overrules are kept only by `migrate --reversible`. The extra headers
of a miniSEED 3 source are carried as they are.

## The fixed header, and blockettes 100, 1000 and 1001

| miniSEED 2 | miniSEED 3 |
| --- | --- |
| Sequence number | `FDSN.Sequence`, unless it is blank. Left out by `--headers compact` |
| Quality R, D, Q, M | Publication version 1, 2, 3, 4. Also `FDSN.DataQuality`, unless `--headers compact` |
| Network, station, location, channel | `FDSN:NET_STA_LOC_B_S_SS`, without blanks. An underscore or a byte outside printable ASCII is written `%XX` |
| Start time, and the signed microseconds of 1001 | Start time. Second 60 is kept, and a correction that leaves it counts it as one second |
| Time correction | `FDSN.Time.Correction`, in seconds. It is added to the start unless activity bit 1 says that it has been |
| Rate factor and multiplier | Sample rate, or below 1 Hz a negative period. A multiplier of 0 counts as 1 |
| Actual rate (100) | The same, in place of the nominal rate, if it is positive and finite |
| Encoding (1000) | Encoding, or 0 with no samples. [Retired encodings](formats.md) are re-encoded |
| Word order (1000) | Steim frames become big-endian, and other samples little-endian |
| Timing quality (1001) | `FDSN.Time.Quality` |"""

_BLOCKETTES = """\
Each blockette becomes an item of a list, in the order of the chain. Times are ISO 8601, durations
are in seconds, and text loses its padding. Blank text and times that are all zero are left out. The
microseconds of blockette 500 belong to its `Time`, and its first `ClockModel` moves to
`FDSN.Clock.Model`.

These are kept byte for byte in `SEED.Blockettes`: 400, 405, 2000 and unknown types; a second 100,
1000 or 1001; and any with a value that its mapping cannot hold, such as an impossible time or rate,
a NaN, text that is not ASCII or an undefined flag."""

_BACK = """\
## Back to miniSEED 2

[`export mseed2`](export.md) and [`serve`](serve.md) invert this mapping. A record that came from
miniSEED 2 gets its header and blockettes back, and converts to the same miniSEED 3 record again.

| Field | What is written |
| --- | --- |
| Byte order | Big-endian. A record with a little-endian blockette under `SEED` has a little-endian header |
| Payload | A copy, with blockette 1000 at byte 48. Retired encodings stay re-encoded. A record is divided only if it is too long, and its parts then share its flags and blockettes |
| Length | The least power of two, from 512 to 65,536, that holds each of the channel's records so far. With `--record-length`, short records are padded, and never merged |
| Quality | R, D, Q or M for publication version 1 to 4, and otherwise D |
| Start | Corrected. A record with a correction is therefore flagged "applied", and no other is: the archive does not keep that bit |
| Rate | Factor and multiplier where they are exact, and otherwise blockette 100 too, if that is closer. An original's 100 that only repeated the nominal rate does not come back |
| Blockette 1001 | Where there is a timing quality, or the start needs microseconds |
| `SEED.Blockettes` | All but a 100, 1000 or 1001 that the record overruled, which would mislead readers |

Nothing else is lost without [a finding](problems.md). Codes that are too long, and a rate outside
1e-9 to 1e9 Hz, are errors: those records are left out. Nanoseconds, a rate that has to be rounded and
each extra header that has no place are warnings. `restore` gives the originals byte for byte."""

#: The flag bits that the kernels map, or that do not simply become `true`.
_OTHER_FLAG_BITS = {
    ("activity_flags", 0): "Flags, bit 0: calibration signals present",
    ("activity_flags", 1): "Nothing: the correction is always applied",
    ("activity_flags", 4): "`FDSN.Time.LeapSecond`: 1",
    ("activity_flags", 5): "`FDSN.Time.LeapSecond`: -1",
    ("io_flags", 5): "Flags, bit 2: clock locked",
    ("quality_flags", 7): "Flags, bit 1: time tag questionable",
}
_FLAG_FIELDS = {"activity_flags": "Activity", "io_flags": "I/O", "quality_flags": "Data quality"}


def pages() -> dict[str, str]:
    """The text of each page, by its file name."""
    parts = {
        "commands.md": _commands(),
        "tables.md": _tables(),
        "problems.md": _problems(),
        "headers.md": _headers(),
    }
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
            ["141", "The output was closed early, as by `head`"],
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


def _headers() -> Iterator[str]:
    yield _FIXED_HEADER
    yield "## Flags"
    bits = {bit: f"`FDSN.{'.'.join(path)}`" for bit, path in FLAG_BITS.items()} | _OTHER_FLAG_BITS
    flags = ([_FLAG_FIELDS[field], str(bit), to] for (field, bit), to in sorted(bits.items()))
    yield _table(["Flags", "Bit", "miniSEED 3"], flags)
    yield "## Other blockettes"
    yield _BLOCKETTES
    for number, layout in LAYOUTS.items():
        yield f"### {number}: {layout.name}"
        fixed = "".join(f", with `{key}` `{value}`" for key, value in layout.fixed.items())
        yield f"An item of `FDSN.{'.'.join(layout.path)}`{fixed}."
        yield _table(["Byte", "Key", "Values"], _blockette_fields(layout))
    yield "## The SEED key"
    yield "Its JSON Schema is [seed.schema.json](../io/miniseed/seed.schema.json)."
    schema = json.loads(files("seedbeam.io.miniseed").joinpath("seed.schema.json").read_text())
    keys = schema["properties"]["SEED"]["properties"]
    yield _table(["Key", "Holds"], ([f"`{key}`", keys[key]["description"]] for key in keys))
    yield _BACK


def _blockette_fields(layout: BlocketteSpec) -> Iterator[list[str]]:
    offset = 4
    for field in layout.fields:
        if field is FLAGS:
            for key, mask, values in layout.bits:
                said = (f"`{json.dumps(to)}` if {bits:#04x}" for bits, to in values.items() if to)
                yield [f"{offset}, mask {mask:#04x}", f"`{key}`", ", ".join(said)]
        elif field.key:
            yield [str(offset), f"`{field.key}`", ""]
        offset += struct.calcsize(">" + field.format)


def _table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (heads, ["---"] * len(heads), *rows)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


if __name__ == "__main__":
    for file_name, page in pages().items():
        Path(__file__).with_name(file_name).write_text(page, encoding="utf-8")
