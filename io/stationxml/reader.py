"""Read StationXML a channel at a time. Nothing outside the document is ever opened."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, BinaryIO

from lxml import etree

from ..errors import FormatError
from ..metadata.model import (
    ChannelEpoch,
    Comment,
    Equipment,
    Metadata,
    Response,
    StationEpoch,
    blank_dashes,
)
from ..problems import Code, Problem
from ..seed.fields import with_blank_location
from ..seed.limits import EPOCHS, FINDINGS, XML_HELD, XML_NODES
from ..source_id import Codes
from . import vocabulary
from .encoding import utf8_pieces
from .nodes import Node, time_if_readable
from .response_reader import ResponseReader, read_units

#: How many bytes are read between one measuring of the tree and the next.
_MEASURING_STEP = 2 << 20
_FLAGS = {word: letter for letter, word in vocabulary.CHANNEL_TYPES.items()}


def read_stationxml(stream: BinaryIO) -> Metadata:
    """Read all that can be read, and report the rest. Raises FormatError if that is nothing."""
    reader, epochs = _Reader(), 0
    try:
        for event, element in _events(utf8_pieces(stream, reader.report)):
            reader.take(event, element)
            if event == "start":
                EPOCHS.check(epochs := epochs + 1, stream.tell())
    except etree.XMLSyntaxError as error:
        reader.break_off(f"the XML is not well formed: {error.msg}")
    return Metadata(tuple(reader.stations), tuple(reader.problems))


def _events(pieces: Iterator[bytes]) -> Iterator[tuple[str, Any]]:
    parser = etree.XMLPullParser(
        events=("start", "end"),
        tag=("{*}FDSNStationXML", "{*}Station", "{*}Channel"),
        encoding="utf-8",
        resolve_entities=False,
        load_dtd=False,
        no_network=True,
        huge_tree=False,  # libxml2 then allows 256 levels, and 10 MB of text in one element.
        remove_comments=True,
        remove_pis=True,
    )
    tree = _TreeSize()
    try:
        for piece in pieces:
            tree.add(piece)
            parser.feed(piece)
            for event, element in parser.read_events():
                tree.root = element if tree.root is None else tree.root
                yield event, element
            # lxml passes over an undefined entity, though libxml2 has stopped at it.
            for fatal in parser.feed_error_log.filter_from_fatals():
                message = f"{fatal.message}, line {fatal.line}"
                raise etree.XMLSyntaxError(message, fatal.type, fatal.line, fatal.column)
    except etree.XMLSyntaxError:
        yield from parser.read_events()
        raise
    # If this fails, its events are dropped: they would end elements that the document left open.
    root = parser.close()
    yield from parser.read_events()
    _check_root(root.getroottree())


class _TreeSize:
    """Holds the tree that the parser builds to the limits."""

    def __init__(self) -> None:
        self.root: Any = None
        self._size = self._nodes = self._measured_at = 0

    def add(self, piece: bytes) -> None:
        self._size += len(piece)
        self._nodes += piece.count(b"<") - piece.count(b"</") + piece.count(b"=")
        XML_NODES.check(self._nodes, self._size)
        if self.root is None:
            XML_HELD.check(self._size)
        elif self._size - self._measured_at >= _MEASURING_STEP:
            self._measured_at = self._size
            XML_HELD.check(len(etree.tostring(self.root.getroottree(), encoding="utf-8")))


class _Reader:
    def __init__(self) -> None:
        self.stations: list[StationEpoch] = []
        self.problems: list[Problem] = []
        self._responses = ResponseReader()
        self._channels: list[ChannelEpoch] = []
        self._prefix: str | None = None
        self._station: Any = None

    def take(self, event: str, element: Any) -> None:
        if self._prefix is None:
            self._prefix = _check_root(element.getroottree())
        if event == "start":
            if element.tag == self._prefix + "Station":
                self._station = element
        elif element is self._station:
            self._end_station()
        elif element.tag == self._prefix + "Channel" and element.getparent() is self._station:
            self._end_channel(element)

    def break_off(self, reason: str) -> None:
        """Keep the channels that were whole when the document broke off."""
        if self._channels:
            self._end_station()
        if not self.stations:
            raise FormatError(reason)
        self.report(f"{reason}; only what comes before that is used")

    def report(self, message: str, codes: Codes | None = None) -> None:
        source_id = codes.source_id if codes else None
        self.problems.append(Problem(Code.UNREADABLE_METADATA, message, source_id=source_id))
        FINDINGS.check(len(self.problems))

    def _end_channel(self, element: Any) -> None:
        node = Node(element)
        network, station = (e.get("code", "") for e in (self._station.getparent(), self._station))
        location = node.attribute("locationCode")
        written = Codes(network.strip(), station.strip(), location, node.attribute("code"))
        codes = with_blank_location(written)
        try:
            self._channels.append(blank_dashes(replace(self._channel(node, codes), codes=written)))
        except FormatError as error:
            self.report(f"{codes} is left out: {error}", codes)
        element.clear()

    def _channel(self, node: Node, codes: Codes) -> ChannelEpoch:
        names = ("Latitude", "Longitude", "Elevation", "Depth", "Azimuth", "Dip")
        latitude, longitude, elevation, depth, azimuth, dip = self._numbers(node, codes, *names)
        comments = self._comments(node)
        return ChannelEpoch(
            codes,
            node.time(node.attribute("startDate")),
            node.time(node.attribute("endDate")),
            latitude=latitude,
            longitude=longitude,
            elevation=elevation,
            depth=depth,
            azimuth=azimuth,
            dip=dip,
            sample_rate=_sample_rate(node),
            response=self._response(node, comments),
            clock_drift=self._numbers(node, codes, "ClockDrift")[0],
            flags="".join(_FLAGS.get((e.text or "").strip(), "") for e in node.elements("Type")),
            description=node.text("Description"),
            calibration_units=read_units(node.node("CalibrationUnits")),
            sensor=_equipment(node.node("Sensor")),
            data_logger=_equipment(node.node("DataLogger")),
            comments=tuple(c for c in comments if c.subject != vocabulary.FAULT_SUBJECT),
        )

    def _response(self, channel: Node, comments: tuple[Comment, ...]) -> Response | None:
        if node := channel.node("Response"):
            return self._responses.read(node)
        faults = (c.text for c in comments if c.subject == vocabulary.FAULT_SUBJECT)
        return next((Response(fault=fault) for fault in faults), None)

    def _end_station(self) -> None:
        node, network = Node(self._station), self._station.getparent()
        code, site = node.attribute("code"), node.node("Site")
        names = ("Latitude", "Longitude", "Elevation")
        latitude, longitude, elevation = self._numbers(node, code, *names)
        description = next(network.iterchildren(f"{self._prefix}Description"), None)
        dates = (network.get(name, "").strip() for name in ("startDate", "endDate"))
        network_start, network_end = map(time_if_readable, dates)
        station = StationEpoch(
            network.get("code", "").strip(),
            code,
            *self._span(node, node.attribute("startDate"), node.attribute("endDate")),
            latitude=latitude,
            longitude=longitude,
            elevation=elevation,
            site=site.text("Name") if site else "",
            network_description="" if description is None else (description.text or "").strip(),
            comments=self._comments(node),
            channels=tuple(self._channels),
            network_start=network_start,
            network_end=network_end,
        )
        self.stations.append(station)
        self._channels.clear()
        self._station.clear()
        if (before := self._station.getprevious()) is not None and before.tag == self._station.tag:
            network.remove(before)  # Or each station would search past all the earlier ones.
        self._station = None

    def _numbers(self, node: Node, owner: Codes | str, *names: str) -> list[float | None]:
        """Numbers that no response depends on, so that a bad one costs only itself."""
        numbers: list[float | None] = []
        for name in names:
            try:
                numbers.append(node.optional(name))
            except FormatError as error:
                numbers.append(None)
                self.report(f"{owner}: {error}", owner if isinstance(owner, Codes) else None)
        return numbers

    def _span(self, node: Node, start: str, end: str) -> tuple[int | None, int | None]:
        try:
            return node.time(start), node.time(end)
        except FormatError as error:
            self.report(str(error))
            return None, None

    def _comments(self, owner: Node) -> tuple[Comment, ...]:
        return tuple(
            Comment(
                node.text("Value"),
                *self._span(node, node.text("BeginEffectiveTime"), node.text("EndEffectiveTime")),
                subject=node.attribute("subject"),
            )
            for node in owner.nodes("Comment")
        )


def _check_root(tree: Any) -> str:
    """The document's namespace, as a prefix of tags."""
    root = tree.getroot()
    if tree.docinfo.doctype:
        raise FormatError("StationXML has no DOCTYPE, and one is not followed; remove it")
    if etree.QName(root).localname != "FDSNStationXML":
        raise FormatError(f"the root element is {etree.QName(root).localname}, not FDSNStationXML")
    version = root.get("schemaVersion", "1").strip()
    # The namespace names the FDSN's version 1. An extension may number itself as it likes.
    is_fdsn = (etree.QName(root).namespace or "").rstrip("/") == vocabulary.NAMESPACE
    if not is_fdsn and version.partition(".")[0] != "1":
        raise FormatError(
            f"StationXML {version[:20]} is not known; "
            f"versions 1.x are read, and any in the namespace {vocabulary.NAMESPACE}"
        )
    return str(root.tag).removesuffix("FDSNStationXML")


def _sample_rate(channel: Node) -> float | None:
    rate, ratio = channel.optional("SampleRate"), channel.node("SampleRateRatio")
    if rate is None and ratio and (seconds := ratio.optional("NumberSeconds")):
        return ratio.required("NumberSamples") / seconds
    return rate


def _equipment(node: Node | None) -> Equipment:
    if node is None:
        return Equipment()
    fields = {field: node.text(name) for name, field in vocabulary.EQUIPMENT_FIELDS.items()}
    return Equipment(**fields | {"description": fields["description"] or node.text("Type")})
