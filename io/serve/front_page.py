"""The front page: what the archive holds, example requests, the parameters and the limits."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from importlib.resources import files
from operator import or_
from typing import NamedTuple
from urllib.parse import urlencode

from jinja2 import Environment, StrictUndefined, Template

from ..mseed2.codes import why_unfit
from ..query.holdings import Holdings, reaching
from ..source_id import Codes
from ..text import plural, printable
from ..times import SECOND, format_time
from ..windows import OPEN_END, OPEN_START, Window
from .access import ServedArchive
from .parameters import Service

_ALWAYS = [Window(OPEN_START, OPEN_END)]
_MOST_NETWORKS, _MOST_STATIONS = 200, 12
_CHANNELS_TRIED = 20


class Network(NamedTuple):
    """A row of the page's table. `restricted` counts channels that are withheld at any time."""

    code: str
    stations: list[str]
    channels: int
    restricted: int


def front_page(archive: ServedArchive, services: Sequence[Service], has_metadata: bool) -> str:
    """The page as HTML. It names neither the archive's place nor any of its files."""
    holdings = archive.live.holdings()
    parts = [part for part in holdings.parts.values() if part.channels]
    names = holdings.channels.names(reduce(or_, (part.channels for part in parts), 0))
    opened = archive.opened(dict.fromkeys(sorted(names), _ALWAYS))
    return _template().render(
        networks=list(_networks(opened)),
        first=min((part.first for part in parts), default=0),
        last=max((part.last for part in parts), default=0),
        sample_count=sum(part.sample_count for part in parts),
        examples=dict(_examples(holdings, opened, has_metadata)),
        services=services,
        limits=archive.limits.sentences().values(),
    )


def _networks(opened: dict[str, Sequence[Window]]) -> Iterator[Network]:
    networks = defaultdict(list)
    for name in opened:
        networks[Codes.from_source_id(name).network].append(name)
    for code, names in networks.items():
        stations = sorted({Codes.from_source_id(name).station for name in names})
        yield Network(code, stations, len(names), sum(opened[name] != _ALWAYS for name in names))


def _examples(
    holdings: Holdings, opened: dict[str, Sequence[Window]], has_metadata: bool
) -> Iterator[tuple[str, str]]:
    """Titles and relative links. Each request has an answer."""
    if (found := _open_minute(holdings, opened)) is not None:
        name, start, end = found
        codes = [code or "--" for code in Codes.from_source_id(name)]
        channel = dict(zip(("net", "sta", "loc", "cha"), codes, strict=True))
        minute = channel | {"start": format_time(start), "end": format_time(end)}
        if not why_unfit(name):
            yield "A minute of waveforms", _link("dataselect", "query", minute)
        yield "A minute as miniSEED 3", _link("dataselect", "query", minute, format="miniseed3")
        yield "One channel's spans", _link("availability", "query", channel)
        yield "A network's first and last times", _link("availability", "extent", {"net": codes[0]})
    if has_metadata:
        yield "The stations", _link("station", "query", {}, level="station", format="text")


def _open_minute(
    holdings: Holdings, opened: dict[str, Sequence[Window]]
) -> tuple[str, int, int] | None:
    """A channel and the times of a minute that anyone may have."""
    names = [name for name in opened if opened[name] and _is_easy_to_ask_for(name)]
    for name in sorted(names, key=lambda n: (bool(why_unfit(n)), opened[n] != _ALWAYS))[
        :_CHANNELS_TRIED
    ]:
        for _, rows in holdings.extents({name: opened[name]}):
            for window in opened[name]:
                for start in reaching(rows, [window])["start_time"][:2].tolist():
                    start = max(start, window.start) // 1000 * 1000
                    return name, start, min(start + 60 * SECOND, window.end - 1000)
    return None


def _is_easy_to_ask_for(source_id: str) -> bool:
    codes = Codes.from_source_id(source_id)
    return "".join(codes).replace("_", "").isalnum()


def _link(service: str, method: str, parameters: dict[str, str], **more: str) -> str:
    return f"fdsnws/{service}/1/{method}?{urlencode(parameters | more, safe=':')}"


@cache
def _template() -> Template:
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals |= {"MOST_NETWORKS": _MOST_NETWORKS, "MOST_STATIONS": _MOST_STATIONS}
    environment.filters |= {"plural": plural, "printable": printable, "time": format_time}
    return environment.from_string(
        files(__package__).joinpath("front_page.html").read_text("utf-8")
    )
