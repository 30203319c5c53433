"""`seedbeam inspect`."""

import json
from collections.abc import Iterable, Iterator
from typing import Any

import click

from ....io.codecs.encodings import Encoding
from ....io.errors import UsageError
from ....io.text import plural, printable
from ..options.jobs import reading_options

Item = dict[str, Any]


@click.command()
@click.argument("file")
@click.option("--json", "as_json", is_flag=True, help="Print a JSON list.")
@click.option("--samples", is_flag=True, help="Show each record's samples too.")
@reading_options
def inspect(
    file: str, as_json: bool, samples: bool, metadata: tuple[str, ...], **hints: Any
) -> int:
    """Show what a file holds, record by record.

    Each line begins with an offset in the file. Extra headers are shown as a migration would write
    them. Control headers come last, by field name. The exit status is 1 if anything is damaged.
    """
    from ....io.sources.describe import describe
    from ....io.sources.reading import ReadOptions
    from ....io.storage.listing import list_sources

    found = list_sources([file])
    if len(found) != 1:
        raise UsageError(f"{file} names {plural(len(found), 'file')}; give one")
    kinds: set[str] = set()
    options = ReadOptions(**hints).with_metadata(metadata)
    items = _noting(describe(found[0], options, samples=samples), kinds)
    for line in _json_lines(items) if as_json else _text_lines(items):
        click.echo(line)
    return int("error" in kinds)


def _noting(items: Iterable[Item], kinds: set[str]) -> Iterator[Item]:
    for item in items:
        kinds.add(item["Kind"])
        yield item


def _json_lines(items: Iterable[Item]) -> Iterator[str]:
    lead = "["
    for item in items:
        yield lead + json.dumps(item)
        lead = ","
    yield "]" if lead == "," else "[]"


def _text_lines(items: Iterable[Item]) -> Iterator[str]:
    for item in items:
        yield printable(f"{item['Offset']:>10}  {_headline(item)}")
        details = {key: item[key] for key in ("ExtraHeaders", "Data") if key in item}
        for name, value in (details | item.get("Fields", {})).items():
            yield printable(f"{'':14}{name}: {json.dumps(value, ensure_ascii=False)}")


def _headline(item: Item) -> str:
    match item["Kind"]:
        case "record":
            return (
                f"{item['SID']}  {item['StartTime']}  {plural(item['SampleCount'], 'sample')} at "
                f"{item['SampleRate']} Hz  {_encoding(item['EncodingFormat'])}  "
                f"version {item['PublicationVersion']}  "
                f"{_container(item)}"
            )
        case "volume":
            return (
                f"SEED {item['Version']} {item['Type']} volume, {item['RecordLength']}-byte records"
            )
        case "blockette":
            return f"[{item['Type']}] {item['Name']}"
        case "member":
            return f"member {item['Name']}, {plural(item['Length'], 'byte')}"
        case "blank":
            return f"blank filler, {item['Length']} bytes"
    extent = "" if item["Length"] is None else f" ({plural(item['Length'], 'byte')})"
    return f"{item['Kind']}: {item['Code']}{extent}: {item['Message']}"


def _container(item: Item) -> str:
    if item["FormatVersion"] == "DA":
        return "joined from DA records"
    return f"miniSEED {item['FormatVersion']}, {item['RecordLength']} bytes"


def _encoding(code: int) -> str:
    return (
        Encoding(code).name.lower().replace("_", "-")
        if code in list(Encoding)
        else f"encoding {code}"
    )
