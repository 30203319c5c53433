"""The Python parsers as functions of bytes. Anything that one raises is a finding."""

import json
import struct
from contextlib import suppress
from functools import partial
from io import BufferedReader, BytesIO

from seedbeam.io.codecs.ddl.compiler import compile_description
from seedbeam.io.errors import FormatError
from seedbeam.io.kernels import _native
from seedbeam.io.metadata.epochs import resolve_epochs
from seedbeam.io.resp.reader import read_resp
from seedbeam.io.resp.text import is_resp
from seedbeam.io.response.checks import check_epoch
from seedbeam.io.seed.events import read_events
from seedbeam.io.seed.formats import DataFormats
from seedbeam.io.seed.volume import read_volumes
from seedbeam.io.source_id import Codes
from seedbeam.io.sources.describe import describe
from seedbeam.io.sources.metadata import parse_metadata
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.stationxml.writer import write_stationxml
from seedbeam.io.storage.listing import list_sources
from support.plain import tabulated
from support.residue import rebuild_bytes

from . import seeds


def metadata(data, folder):
    """Control headers and StationXML are read or refused, and what is read can be written."""
    volumes = list(read_volumes(data))
    json.dumps([volume.as_json() for volume in volumes], allow_nan=False)
    read_events(volumes)
    DataFormats.from_volumes(volumes).lookup(Codes("", "TEST", "", "BHZ"), 10**18)
    _resolve_and_write(partial(parse_metadata, data, "input"))


def resp(data, folder):
    """Any text is read as RESP or refused, and what is read can be checked and written."""
    is_resp(data)
    _resolve_and_write(partial(read_resp, BufferedReader(BytesIO(data))))


def _resolve_and_write(read):
    try:
        resolved = resolve_epochs(read())
    except FormatError:
        return
    for epoch in resolved.channels():
        check_epoch(epoch)
    if resolved.stations:
        parse_metadata(b"".join(write_stationxml(resolved)), "output")


def descriptions(data, folder):
    """A description is refused, or it decodes any payload to all its samples or to none."""
    family, count = data[:2].ljust(2, b"\0")
    text, _, payload = data[2:].partition(b"\0")
    with suppress(FormatError):
        decoder = compile_description(family, text.decode("latin-1").split("~"))
        half = len(payload) // 2
        decoded = decoder.decode(payload, [0, half], [len(payload), half], [count, count // 2])
        assert decoded.bounds[-1] == len(decoded.samples)
        assert decoded.used[0] <= len(payload)
        assert decoded.bounds[1] in (0, count, count * decoded.channels)


def sources(data, folder):
    """Any file can be inspected and migrated, and what is written migrates to itself."""
    source, again = folder / "source", folder / "again"
    source.write_bytes(_with_right_crcs(data))
    for item in describe(list_sources([str(source)])[0], ReadOptions(), samples=True):
        json.dumps(item, allow_nan=False)
    (file,) = tabulated(source, folder / "archive")["files"].to_pylist()
    assert file["bytes_converted"] >= 0
    if file["path"]:
        (folder / "archive" / file["path"]).replace(again)
        (second,) = tabulated(again, folder / "archive")["files"].to_pylist()
        assert second["status"] == "converted"
        for column in ("record_count", "sample_count", "output_checksum"):
            assert second[column] == file[column]


def residue(data, folder):
    """A residue, whether its container or its steps are damaged, rebuilds a file or is refused."""
    length = int.from_bytes(data[:2], "little")
    first, records = data[2 : 2 + length], data[2 + length :]
    for container in (first, seeds.contained(first)):
        with suppress(FormatError):
            rebuild_bytes(container, records)


def _with_right_crcs(data):
    """No mutation would get past the CRC of miniSEED 3 by luck."""
    data, at = bytearray(data), 0
    while data.startswith(b"MS\3", at) and at + 40 <= len(data):
        end = at + 40 + sum(struct.unpack_from("<BHI", data, at + 33))
        struct.pack_into("<I", data, at + 28, 0)
        struct.pack_into("<I", data, at + 28, _native.crc32c(data[at:end]))
        at = end
    return data


#: Each target, and its seeds.
TARGETS = {
    "metadata": (metadata, seeds.metadata),
    "resp": (resp, seeds.resp),
    "descriptions": (descriptions, seeds.descriptions),
    "sources": (sources, seeds.sources),
    "residue": (residue, seeds.residues),
}
