"""Every control blockette of the SEED manual, chapters 4 to 7.

Fields 1 and 2, the type and the length, are common to all. A response has the same fields in a
channel (53 to 62) as in the dictionary (41 to 49), so each is declared once, from its first number.
"""

from typing import NamedTuple

from .fields import FieldList, Repeat, code, integer, real, reals, repeat, text, time


class BlocketteType(NamedTuple):
    """A blockette's name in the manual, and its fields from the third on."""

    name: str
    layout: FieldList


def _units(first: int) -> FieldList:
    return integer(first, "signal_input_units", 3), integer(first + 1, "signal_output_units", 3)


def _roots(first: int, kind: str) -> Repeat:
    parts = (f"real_{kind}", f"imaginary_{kind}", f"real_{kind}_error", f"imaginary_{kind}_error")
    return repeat(first, f"number_of_complex_{kind}s", 3, *reals(first + 1, *parts))


def _terms(first: int, kind: str) -> Repeat:
    parts = reals(first + 1, f"{kind}_coefficient", f"{kind}_error")
    return repeat(first, f"number_of_{kind}s", 4, *parts)


def _poles_and_zeros(first: int) -> FieldList:
    return (
        *_units(first),
        *reals(first + 2, "a0_normalization_factor", "normalization_frequency"),
        _roots(first + 4, "zero"),
        _roots(first + 9, "pole"),
    )


def _coefficients(first: int) -> FieldList:
    return *_units(first), _terms(first + 2, "numerator"), _terms(first + 5, "denominator")


def _response_list(first: int) -> FieldList:
    row = reals(
        first + 3, "frequency", "amplitude", "amplitude_error", "phase_angle", "phase_error"
    )
    return *_units(first), repeat(first + 2, "number_of_responses", 4, *row)


def _generic_response(first: int) -> FieldList:
    corner = reals(first + 3, "corner_frequency", "corner_slope")
    return *_units(first), repeat(first + 2, "number_of_corners", 4, *corner)


def _decimation(first: int) -> FieldList:
    return (
        real(first, "input_sample_rate", 10),
        integer(first + 1, "decimation_factor", 5),
        integer(first + 2, "decimation_offset", 5),
        real(first + 3, "estimated_delay", 11),
        real(first + 4, "correction_applied", 11),
    )


def _gain(first: int) -> FieldList:
    history = (
        *reals(first + 3, "sensitivity_for_calibration", "frequency_of_calibration"),
        time(first + 5, "time_of_calibration"),
    )
    return (
        *reals(first, "sensitivity", "frequency"),
        repeat(first + 2, "number_of_history_values", 2, *history),
    )


def _polynomial(first: int) -> FieldList:
    term = reals(first + 10, "polynomial_coefficient", "polynomial_coefficient_error")
    return (
        *_units(first),
        code(first + 2, "polynomial_approximation_type"),
        code(first + 3, "valid_frequency_units"),
        *reals(first + 4, "lower_valid_frequency_bound", "upper_valid_frequency_bound"),
        *reals(first + 6, "lower_bound_of_approximation", "upper_bound_of_approximation"),
        real(first + 8, "maximum_absolute_error"),
        repeat(first + 9, "number_of_polynomial_coefficients", 3, *term),
    )


def _channel(first: int) -> FieldList:
    return (
        code(first, "station_identifier", 5),
        code(first + 1, "location_identifier", 2),
        code(first + 2, "channel_identifier", 3),
    )


def _record(first: int, which: str) -> FieldList:
    return (
        time(first, f"time_of_{which}"),
        integer(first + 1, f"sequence_number_of_{which}", 6),
        integer(first + 2, f"subsequence_number_of_{which}", 2),
    )


def _position(first: int) -> FieldList:
    return real(first, "latitude", 10), real(first + 1, "longitude", 11)


_VOLUME = (real(3, "version_of_format", 4), integer(4, "logical_record_length", 2))
_ENTRY = (integer(3, "response_lookup_key", 4), text(4, "response_name"))
_TYPED_ENTRY = (*_ENTRY, code(5, "response_type"))
_STAGE = integer(3, "stage_sequence_number", 2)
_TYPED_STAGE = (code(3, "response_type"), integer(4, "stage_sequence_number", 2))
_FIR = (
    code(5, "symmetry_code"),
    *_units(6),
    Repeat(integer(8, "number_of_coefficients", 4), (real(9, "fir_coefficient", 14),), True),
)
_COMMENT = (
    time(3, "beginning_effective_time"),
    time(4, "end_effective_time"),
    integer(5, "comment_code_key", 4),
    integer(6, "comment_level", 6, optional=True),
)

# fmt: off
_DECLARED: dict[int, tuple[str, FieldList]] = {
    # Chapter 4: volume index control headers
    5: ("Field Volume Identifier", (*_VOLUME, time(5, "beginning_time"))),
    8: ("Telemetry Volume Identifier", (
        *_VOLUME,
        *_channel(5),
        time(8, "beginning_time"),
        time(9, "end_time"),
        time(10, "station_information_effective_date"),
        time(11, "channel_information_effective_date"),
        code(12, "network_code", 2, optional=True),
    )),
    10: ("Volume Identifier", (
        *_VOLUME,
        time(5, "beginning_time"),
        time(6, "end_time"),
        time(7, "volume_time", optional=True),
        text(8, "originating_organization", optional=True),
        text(9, "label", optional=True),
    )),
    11: ("Volume Station Header Index", (
        repeat(3, "number_of_stations", 3,
            code(4, "station_identifier", 5),
            integer(5, "sequence_number_of_station_header", 6)),
    )),
    12: ("Volume Time Span Index", (
        repeat(3, "number_of_spans", 4,
            time(4, "beginning_of_span"),
            time(5, "end_of_span"),
            integer(6, "sequence_number_of_time_span_header", 6)),
    )),
    # Chapter 5: abbreviation dictionary control headers
    30: ("Data Format Dictionary", (
        text(3, "short_descriptive_name"),
        integer(4, "data_format_identifier_code", 4),
        integer(5, "data_family_type", 3),
        repeat(6, "number_of_decoder_keys", 2, text(7, "decoder_keys")),
    )),
    31: ("Comment Description", (
        integer(3, "comment_code_key", 4),
        code(4, "comment_class_code"),
        text(5, "description_of_comment"),
        integer(6, "units_of_comment_level", 3),
    )),
    32: ("Cited Source Dictionary", (
        integer(3, "source_lookup_code", 2),
        text(4, "name_of_publication"),
        text(5, "date_published"),
        text(6, "publisher_name"),
    )),
    33: ("Generic Abbreviation", (
        integer(3, "abbreviation_lookup_code", 3),
        text(4, "abbreviation_description"),
    )),
    34: ("Units Abbreviations", (
        integer(3, "unit_lookup_code", 3),
        text(4, "unit_name"),
        text(5, "unit_description"),
    )),
    35: ("Beam Configuration", (
        integer(3, "beam_lookup_code", 3),
        repeat(4, "number_of_components", 4,
            *_channel(5),
            integer(8, "subchannel_identifier", 4),
            real(9, "component_weight", 5)),
    )),
    41: ("FIR Dictionary", (*_ENTRY, *_FIR)),
    42: ("Response (Polynomial) Dictionary", (*_TYPED_ENTRY, *_polynomial(6))),
    43: ("Response (Poles & Zeros) Dictionary", (*_TYPED_ENTRY, *_poles_and_zeros(6))),
    44: ("Response (Coefficients) Dictionary", (*_TYPED_ENTRY, *_coefficients(6))),
    45: ("Response List Dictionary", (*_ENTRY, *_response_list(5))),
    46: ("Generic Response Dictionary", (*_ENTRY, *_generic_response(5))),
    47: ("Decimation Dictionary", (*_ENTRY, *_decimation(5))),
    48: ("Channel Sensitivity/Gain Dictionary", (*_ENTRY, *_gain(5))),
    49: ("Response (Polynomial) Dictionary", (*_TYPED_ENTRY, *_polynomial(6))),
    # Chapter 6: station control headers
    50: ("Station Identifier", (
        code(3, "station_call_letters", 5),
        *_position(4),
        real(6, "elevation", 7),
        integer(7, "number_of_channels", 4),
        integer(8, "number_of_station_comments", 3),
        text(9, "site_name"),
        integer(10, "network_identifier_code", 3),
        code(11, "word_order_32_bit", 4),
        code(12, "word_order_16_bit", 2),
        time(13, "start_date"),
        time(14, "end_date"),
        code(15, "update_flag", optional=True),
        code(16, "network_code", 2, optional=True),
    )),
    51: ("Station Comment", _COMMENT),
    52: ("Channel Identifier", (
        code(3, "location_identifier", 2),
        code(4, "channel_identifier", 3),
        integer(5, "subchannel_identifier", 4),
        integer(6, "instrument_identifier", 3),
        text(7, "optional_comment"),
        integer(8, "units_of_signal_response", 3),
        integer(9, "units_of_calibration_input", 3),
        *_position(10),
        real(12, "elevation", 7),
        real(13, "local_depth", 5),
        real(14, "azimuth", 5),
        real(15, "dip", 5),
        integer(16, "data_format_identifier_code", 4),
        integer(17, "data_record_length", 2),
        real(18, "sample_rate", 10),
        real(19, "max_clock_drift", 10),
        integer(20, "number_of_comments", 4),
        text(21, "channel_flags"),
        time(22, "start_date"),
        time(23, "end_date"),
        code(24, "update_flag", optional=True),
    )),
    53: ("Response (Poles & Zeros)", (*_TYPED_STAGE, *_poles_and_zeros(5))),
    54: ("Response (Coefficients)", (*_TYPED_STAGE, *_coefficients(5))),
    55: ("Response List", (_STAGE, *_response_list(4))),
    56: ("Generic Response", (_STAGE, *_generic_response(4))),
    57: ("Decimation", (_STAGE, *_decimation(4))),
    58: ("Channel Sensitivity/Gain", (_STAGE, *_gain(4))),
    59: ("Channel Comment", _COMMENT),
    60: ("Response Reference", (
        repeat(3, "number_of_stages", 2,
            integer(4, "stage_sequence_number", 2),
            repeat(5, "number_of_responses", 2, integer(6, "response_lookup_key", 4))),
    )),
    61: ("FIR Response", (_STAGE, text(4, "response_name"), *_FIR)),
    62: ("Response (Polynomial)", (*_TYPED_STAGE, *_polynomial(5))),
    # Chapter 7: time span control headers
    70: ("Time Span Identifier", (
        code(3, "time_span_flag"),
        time(4, "beginning_time"),
        time(5, "end_time"),
    )),
    71: ("Hypocenter Information", (
        time(3, "origin_time"),
        integer(4, "hypocenter_source_identifier", 2),
        *_position(5),
        real(7, "depth", 7),
        repeat(8, "number_of_magnitudes", 2,
            real(9, "magnitude", 5),
            text(10, "magnitude_type"),
            integer(11, "magnitude_source", 2)),
        integer(12, "seismic_region", 3, optional=True),
        integer(13, "seismic_location", 4, optional=True),
        text(14, "region_name", optional=True),
    )),
    72: ("Event Phases", (
        *_channel(3),
        time(6, "arrival_time"),
        real(7, "amplitude", 10),
        real(8, "period", 10),
        real(9, "signal_to_noise_ratio", 10),
        text(10, "name_of_phase"),
        integer(11, "source", 2, optional=True),
        code(12, "network_code", 2, optional=True),
    )),
    73: ("Time Span Data Start Index", (
        repeat(3, "number_of_data_pieces", 4, *_channel(4), *_record(7, "first_record")),
    )),
    74: ("Time Series Index", (
        *_channel(3),
        *_record(6, "first_record"),
        *_record(9, "last_record"),
        repeat(12, "number_of_accelerator_repeats", 3, *_record(13, "record")),
        code(16, "network_code", 2, optional=True),
    )),
}
# fmt: on

BLOCKETTE_TYPES = {number: BlocketteType(*declared) for number, declared in _DECLARED.items()}

#: The blockettes that open a volume, and the kind of volume that each opens.
VOLUME_KINDS = {5: "field", 8: "telemetry", 10: "network"}
