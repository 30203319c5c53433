"""Small responses to build tests from, and ObsPy as the judge of real ones."""

import warnings

import numpy as np

from seedbeam.io.metadata.model import (
    ChannelEpoch,
    Coefficients,
    Decimation,
    Gain,
    Metadata,
    PolesZeros,
    Response,
    Stage,
    StationEpoch,
    Transfer,
    Units,
)
from seedbeam.io.source_id import Codes
from seedbeam.io.stationxml.writer import write_stationxml
from seedbeam.io.times import parse_time

VOLTS, COUNTS = Units("V"), Units("COUNTS")

# The worked example in Appendix C of the SEED manual.
SEISMOMETER = Stage(
    1,
    PolesZeros(Transfer.RADIANS, 8.7964, 1.0, (0j,), (-4.3982 + 4.4871j, -4.3982 - 4.4871j)),
    Units("M/S**2"),
    VOLTS,
    Gain(150.0, 1.0),
)
DIGITISER = Stage(
    2, Coefficients(Transfer.DIGITAL), VOLTS, COUNTS, Gain(4.1943e5, 1.0), Decimation(40.0)
)
AVERAGER = Stage(
    3,
    Coefficients(Transfer.DIGITAL, (0.50155, 0.50155)),
    COUNTS,
    COUNTS,
    Gain(1.9938, 1.0),
    Decimation(40.0, 2, 0, 0.0125, -0.0125),
)


def channel(*stages, sensitivity=None, **fields):
    """An epoch of XX.TEST..BHZ with these stages."""
    defaults = {
        "codes": Codes("XX", "TEST", "", "BHZ"),
        "start": parse_time("2020-01-01"),
        "sample_rate": 20.0,
        "response": Response(stages, sensitivity and Gain(sensitivity, 1.0)),
    }
    position = dict.fromkeys(("latitude", "longitude", "elevation", "depth"), 1.0)
    return ChannelEpoch(**defaults | position | fields)


def worked_example(first=SEISMOMETER, second=DIGITISER, third=AVERAGER, **fields):
    """Appendix C's channel, or a variation on it."""
    return channel(first, second, third, **{"sensitivity": 1.25439e8} | fields)


def stationxml(*epochs):
    """A document of one station with these epochs."""
    station = StationEpoch("XX", "TEST", None, None, 1.0, 1.0, 1.0, channels=epochs)
    return b"".join(write_stationxml(Metadata((station,))))


def obspy_responses(source):
    """ObsPy's response for each channel name, start and end."""
    import obspy

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        inventory = obspy.read_inventory(source)
    return {
        (
            f"{network.code}.{station.code}.{epoch.location_code}.{epoch.code}",
            epoch.start_date and epoch.start_date.ns,
            epoch.end_date and epoch.end_date.ns,
        ): epoch.response
        for network in inventory
        for station in network
        for epoch in station
    }


def evalresp(response, frequencies, output="DEF"):
    """evalresp's values, or None where ObsPy cannot evaluate the response."""
    from obspy.core.util.obspy_types import ObsPyException

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return response.get_evalresp_response_for_frequencies(
                frequencies, output, hide_sensitivity_mismatch_warning=True
            )
        except (AttributeError, NotImplementedError, ObsPyException, ValueError):
            return None


def assert_same_response(ours, theirs, label=""):
    """Within 1e-5, but for a filter's nulls, where both hold only rounding noise."""
    noise = 1e-14 * np.abs(theirs).max()
    np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=noise, err_msg=str(label))
