"""The one model of metadata, whichever format they came from.

Everything is immutable, so readers share equal stages and responses between epochs. Times are
nanoseconds: a start is inclusive, and None leaves that side open. Text that is absent is empty,
and a number that is absent is None. Numbers in brackets are SEED's blockettes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import StrEnum

from ..problems import Problem
from ..seed.fields import with_blank_location
from ..source_id import Codes


class Transfer(StrEnum):
    """The variable of a transfer function, by SEED's letter."""

    RADIANS = "A"
    HERTZ = "B"
    DIGITAL = "D"


class Symmetry(StrEnum):
    """Which coefficients of a FIR filter are given, by SEED's letter: all, or the first half."""

    NONE = "A"
    ODD = "B"
    EVEN = "C"


@dataclass(frozen=True, slots=True)
class Units:
    """A unit as its file spells it [34]."""

    name: str = ""
    description: str = ""


@dataclass(frozen=True, slots=True)
class PolesZeros:
    """A transfer function by its roots [43, 53]. Errors are one for each root, or none at all."""

    transfer: Transfer
    normalization_factor: float
    normalization_frequency: float
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()
    zero_errors: tuple[complex, ...] = ()
    pole_errors: tuple[complex, ...] = ()


@dataclass(frozen=True, slots=True)
class Coefficients:
    """A ratio of polynomials, lowest power first [44, 54]. With no coefficients it is 1."""

    transfer: Transfer
    numerators: tuple[float, ...] = ()
    denominators: tuple[float, ...] = ()
    numerator_errors: tuple[float, ...] = ()
    denominator_errors: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Fir:
    """A FIR filter [41, 61], with only the coefficients that its symmetry requires."""

    symmetry: Symmetry
    coefficients: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class ResponseList:
    """A response measured at some frequencies [45, 55]. Phases are in degrees."""

    frequencies: tuple[float, ...]
    amplitudes: tuple[float, ...]
    phases: tuple[float, ...]
    amplitude_errors: tuple[float, ...] = ()
    phase_errors: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class GenericResponse:
    """Corner frequencies in Hz, and the slope to the right of each in dB a decade [46, 56]."""

    frequencies: tuple[float, ...]
    slopes: tuple[float, ...]


@dataclass(frozen=True, slots=True)
class Polynomial:
    """The input as a MacLaurin series in the output [42, 62]. Frequency bounds are in Hz."""

    coefficients: tuple[float, ...]
    lower_frequency: float = 0.0
    upper_frequency: float = 0.0
    lower_bound: float = 0.0
    upper_bound: float = 0.0
    maximum_error: float = 0.0
    coefficient_errors: tuple[float, ...] = ()


Filter = PolesZeros | Coefficients | Fir | ResponseList | GenericResponse | Polynomial


def taps(kind: Filter | None) -> tuple[float, ...]:
    """All the coefficients of a FIR filter, however it is written, or none for another kind."""
    match kind:
        case Fir(Symmetry.ODD, half):
            return half + half[-2::-1]
        case Fir(Symmetry.EVEN, half):
            return half + half[::-1]
        case Fir(_, whole) | Coefficients(Transfer.DIGITAL, whole, ()):
            return whole
    return ()


def filter_numbers(kind: Filter | None) -> tuple[complex, ...]:
    """The numbers that decide a filter's transfer function, as they are written."""
    match kind:
        case PolesZeros():
            return (kind.normalization_factor, *kind.zeros, *kind.poles)
        case Coefficients():
            return kind.numerators + kind.denominators
        case Fir() | Polynomial():
            return kind.coefficients
        case ResponseList():
            return kind.frequencies + kind.amplitudes + kind.phases
        case GenericResponse():
            return kind.frequencies + kind.slopes
    return ()


@dataclass(frozen=True, slots=True)
class Decimation:
    """The sampling of a stage [47, 57]. The delay and the correction are in seconds."""

    input_rate: float
    factor: int = 1
    offset: int = 0
    delay: float = 0.0
    correction: float = 0.0


@dataclass(frozen=True, slots=True)
class Gain:
    """Output units for each input unit, at a frequency in Hz [48, 58]."""

    value: float
    frequency: float


@dataclass(frozen=True, slots=True)
class Stage:
    """One step of a response. A stage with no filter is a plain gain, and names no units."""

    number: int
    filter: Filter | None = None
    input_units: Units = Units()
    output_units: Units = Units()
    gain: Gain | None = None
    decimation: Decimation | None = None
    name: str = ""


@dataclass(frozen=True, slots=True)
class Response:
    """Stages 1 and up, and stage 0: the overall `sensitivity` or `polynomial`, with its units.

    SEED gives a sensitivity no units: there they are the channel's signal units [52] and the last
    stage's output. Where the gains show that it is not in those signal units but in stage 1's,
    the signal units are kept as `channel_units`. `fault` says why a reader could not assemble the
    response, if it could not.
    """

    stages: tuple[Stage, ...] = ()
    sensitivity: Gain | None = None
    polynomial: Polynomial | None = None
    input_units: Units = Units()
    output_units: Units = Units()
    fault: str = ""
    channel_units: Units = Units()


@dataclass(frozen=True, slots=True)
class Comment:
    """A remark on a station or a channel [51, 59], with its text from the dictionary [31]."""

    text: str
    start: int | None = None
    end: int | None = None
    subject: str = ""


@dataclass(frozen=True, slots=True)
class Equipment:
    """A sensor or a data logger. SEED has only the sensor's description [33]."""

    description: str = ""
    manufacturer: str = ""
    model: str = ""
    serial_number: str = ""


@dataclass(frozen=True, slots=True)
class ChannelEpoch:
    """A channel over a time in which nothing about it changed [52].

    Angles are in degrees and lengths in metres. `flags` holds SEED's channel flags, such as "CG",
    and `clock_drift` is in seconds a sample. An update (SEED's U record) corrects other epochs.
    """

    codes: Codes
    start: int | None = None
    end: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    depth: float | None = None
    azimuth: float | None = None
    dip: float | None = None
    sample_rate: float | None = None
    response: Response | None = None
    clock_drift: float | None = None
    flags: str = ""
    description: str = ""
    calibration_units: Units = Units()
    sensor: Equipment = Equipment()
    data_logger: Equipment = Equipment()
    comments: tuple[Comment, ...] = ()
    is_update: bool = False


def blank_dashes(epoch: ChannelEpoch) -> ChannelEpoch:
    """The epoch with a location of `--` or `-` made blank, and a comment that keeps the dashes."""
    if (codes := with_blank_location(epoch.codes)) == epoch.codes:
        return epoch
    comment = Comment(f'The source writes the blank location as "{epoch.codes.location}".')
    return replace(epoch, codes=codes, comments=(*epoch.comments, comment))


@dataclass(frozen=True, slots=True)
class StationEpoch:
    """A station over a time in which it did not move [50], with its channels."""

    network: str
    station: str
    start: int | None = None
    end: int | None = None
    latitude: float | None = None
    longitude: float | None = None
    elevation: float | None = None
    site: str = ""
    network_description: str = ""
    comments: tuple[Comment, ...] = ()
    channels: tuple[ChannelEpoch, ...] = ()
    is_update: bool = False
    network_start: int | None = None
    network_end: int | None = None


@dataclass(frozen=True, slots=True)
class Metadata:
    """What one or more files say, and what was found wrong while reading them."""

    stations: tuple[StationEpoch, ...] = ()
    problems: tuple[Problem, ...] = ()

    def channels(self) -> Iterator[ChannelEpoch]:
        """Every channel epoch, in the order given."""
        for station in self.stations:
            yield from station.channels
