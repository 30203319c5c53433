"""Fill the template. All text is escaped, and the page's policy allows only its own two assets."""

import hashlib
import re
from base64 import b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from itertools import groupby
from typing import Any

from jinja2 import Environment, StrictUndefined, Template, pass_context
from markupsafe import Markup, escape

from ..archive.settings import ArchiveSettings
from ..index.paths import ArchivePaths
from ..index.totals import FATES
from ..source_id import Codes
from ..text import format_size, plural, printable
from ..times import format_time
from .availability import MOST_DRAWN, Cell, Channel
from .plots import FRAME, Response, read_instruments
from .survey import Survey
from .totals import FileTotals, read_causes, read_file_totals

_MOST_NETWORKS, _MOST_NAMES_TO_FILTER_BY, _LONGEST_TEXT = 200, 60_000, 400
_MILLISECOND = 1_000_000
_DURATIONS = (("years", 31_557_600), ("days", 86_400), ("h", 3_600), ("min", 60))
_UNITS = {"M": "m", "M/S": "m/s", "M/S**2": "m/s\N{SUPERSCRIPT TWO}", "PA": "Pa"}
#: A cell's value is written as one of these, and the length of its run in digits.
_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdef"


@dataclass(frozen=True)
class Totals:
    """Some channels, added up."""

    channels: Sequence[Channel]

    def sum(self, name: str) -> Any:
        """The sum of one field."""
        return sum(getattr(channel, name) for channel in self.channels)

    def having(self, name: str) -> int:
        """How many channels have any of it."""
        return sum(bool(getattr(channel, name)) for channel in self.channels)

    @property
    def stations(self) -> int:
        """How many stations they belong to."""
        return len({channel.codes[:2] for channel in self.channels})

    @property
    def first(self) -> int:
        """The earliest sample."""
        return min(channel.first for channel in self.channels)

    @property
    def last(self) -> int:
        """The latest sample."""
        return max(channel.last for channel in self.channels)


def render(paths: ArchivePaths, settings: ArchiveSettings, survey: Survey, stamp: str) -> str:
    """The whole page."""
    channels = survey.channels
    with_data = {channel.source_id for channel in channels}
    instruments = read_instruments(paths, with_data)
    style, script = _asset("page.css"), _asset("page.js")
    account = read_file_totals(paths)
    return _template().render(
        stamp=stamp,
        version=version("seedbeam"),
        settings=settings,
        account=account,
        survey=survey,
        bar_parts=_bar_parts(account),
        causes=read_causes(paths),
        totals=Totals(channels),
        networks=_networks(channels),
        instruments=instruments,
        without_data=len(instruments.source_ids - with_data),
        responses=_named(instruments.shown, with_data),
        timeline={
            "letters": _LETTERS,
            "flags": {flag.name: flag.value for flag in Cell},
            "hasMetadata": bool(instruments.epochs),
            "channels": [_timeline_row(channel) for channel in channels[:MOST_DRAWN]],
        },
        style=Markup(style),
        script=Markup(script),
        policy=Markup(
            f"default-src 'none'; style-src '{_hash(style)}'; script-src '{_hash(script)}'; "
            "img-src data:; base-uri 'none'; form-action 'none'"
        ),
    )


@cache
def _template() -> Template:
    """Compiling it takes longer than filling it, and a watch fills it at every pass."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals |= {"FATES": FATES, "FRAME": FRAME, "MOST_NETWORKS": _MOST_NETWORKS}
    environment.filters |= {
        "count": "{:,}".format,
        "plural": plural,
        "size": format_size,
        "text": _text,
        "relative": pass_context(lambda context, source: context["account"].relative(source)),
        "prose": _prose,
        "day": lambda time: format_time(time)[:10],
        "moment": lambda time: format_time(time)[:19].replace("T", " "),
        "duration": _duration,
        "share": _share,
        "scientific": _scientific,
        "unit": _unit,
    }
    return environment.from_string(_asset("page.html"))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _hash(asset: str) -> str:
    return f"sha256-{b64encode(hashlib.sha256(asset.encode()).digest()).decode()}"


def _bar_parts(account: FileTotals) -> list[tuple[str, int]]:
    """Each fate with its width in thousandths, which is never too little to be seen."""
    sizes = {fate: account.sums[fate] for fate in FATES if account.sums[fate] > 0}
    return [(fate, max(1000 * size // sum(sizes.values()), 6)) for fate, size in sizes.items()]


def _networks(channels: list[Channel]) -> list[tuple[str, Totals]]:
    def network(channel: Channel) -> str:
        return channel.codes.network

    groups = groupby(sorted(channels, key=network), network)
    return [(code, Totals(list(own))) for code, own in groups]


def _named(responses: list[Response], with_data: set[str]) -> list[tuple[Response, list[str]]]:
    """Each response with the names by which the filter finds it, while there is room for them."""
    named, room = [], _MOST_NAMES_TO_FILTER_BY
    for response in responses:
        source_ids = sorted(response.source_ids, key=lambda name: (name not in with_data, name))
        named.append((response, list(map(_name, source_ids[: max(room, 3)]))))
        room -= len(source_ids)
    return named


def _name(source_id: str) -> str:
    codes = Codes.from_source_id(source_id)
    return _text(str(codes) if any(codes) else source_id)


def _timeline_row(channel: Channel) -> list[Any]:
    """In the order in which `page.js` unpacks it."""
    runs = zip(channel.strip[::2], channel.strip[1::2], strict=True)
    rates = sorted({float(f"{rate:.4g}") for rate in (channel.least_rate, channel.greatest_rate)})
    return [
        _text(channel.codes.network),
        _text(channel.codes.station),
        _name(channel.source_id),
        channel.first // _MILLISECOND,
        channel.last // _MILLISECOND,
        "\N{EN DASH}".join(f"{rate:g}" for rate in rates),
        float(f"{min(channel.seconds, 1e12):.6g}"),
        float(f"{channel.missing:.6g}"),
        channel.gaps,
        channel.overlaps,
        int(channel.lacks_response),
        "".join(f"{_LETTERS[cell]}{length if length > 1 else ''}" for cell, length in runs),
    ]


def _text(text: str) -> str:
    """Text from a file: of a bounded length, and with nothing that could hide or turn round."""
    if len(text) > _LONGEST_TEXT:
        text = f"{text[: _LONGEST_TEXT // 2]}\N{HORIZONTAL ELLIPSIS}{text[-_LONGEST_TEXT // 2 :]}"
    return printable(text)


def _prose(text: str) -> Markup:
    """One of our own sentences, with its commands and options set as code."""
    code = re.sub(r"`([^`]+)`|(--[a-z-]+)", r"<code>\1\2</code>", str(escape(text)))
    return Markup(code)


def _scientific(number: float) -> Markup:
    digits, _, exponent = f"{number:.4g}".partition("e")
    power = Markup(" &times; 10<sup>{}</sup>").format(int(exponent)) if exponent else ""
    return escape(digits) + power


def _unit(name: str | None) -> str:
    return _UNITS.get(name or "") or _text(name or "input unit")


def _duration(seconds: float) -> str:
    unit, size = next((each for each in _DURATIONS if seconds >= 2 * each[1]), ("s", 1))
    amount = seconds / size
    return f"{amount:,.0f} {unit}" if amount >= 100 else f"{amount:.3g} {unit}"


def _share(part: float, whole: float) -> str:
    """A percentage that is never rounded to all or to nothing."""
    if not 0 < part < whole:
        return "100%" if part > 0 else "0%"
    percent = 100 * part / whole
    return "<0.1%" if percent < 0.1 else f"{min(percent, 99.9):.1f}%"
