"""Write the small sample archive of `make demo`: python -m benchmarks.demo FOLDER."""

import sys
from pathlib import Path

from seedbeam.io.times import DAY, SECOND

from .synthetic import CHANNELS, FIRST_DAY, RATE, ground_noise, records, steady

#: The stretches that were recorded, in seconds of each day. The first day has a gap.
_DAYS = (((0, 3600), (3900, 7200)), ((0, 3600),))

_STATION = """<?xml version="1.0" encoding="UTF-8"?>
<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">
<Source>seedbeam</Source><Created>2024-01-01T00:00:00Z</Created>
<Network code="XX"><Station code="DEMO" startDate="2024-01-01T00:00:00Z">
<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation>
<Site><Name>Synthetic station</Name></Site>
{channels}</Station></Network></FDSNStationXML>
"""
_UNITS = "<InputUnits><Name>{}</Name></InputUnits><OutputUnits><Name>{}</Name></OutputUnits>"
# A 120 s seismometer of 1500 V/(m/s), and a digitiser of 400,000 counts a volt.
_CHANNEL = f"""<Channel code="{{}}" locationCode="" startDate="2024-01-01T00:00:00Z">
<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation><Depth>0</Depth>
<Azimuth>{{}}</Azimuth><Dip>{{}}</Dip><SampleRate>{RATE}</SampleRate><Response>
<InstrumentSensitivity><Value>6e8</Value><Frequency>1</Frequency>{_UNITS.format("m/s", "count")}
</InstrumentSensitivity>
<Stage number="1"><PolesZeros>{_UNITS.format("m/s", "V")}
<PzTransferFunctionType>LAPLACE (RADIANS/SECOND)</PzTransferFunctionType>
<NormalizationFactor>1</NormalizationFactor><NormalizationFrequency>1</NormalizationFrequency>
<Zero number="0"><Real>0</Real><Imaginary>0</Imaginary></Zero>
<Zero number="1"><Real>0</Real><Imaginary>0</Imaginary></Zero>
<Pole number="2"><Real>-0.037</Real><Imaginary>0.037</Imaginary></Pole>
<Pole number="3"><Real>-0.037</Real><Imaginary>-0.037</Imaginary></Pole>
</PolesZeros><StageGain><Value>1500</Value><Frequency>1</Frequency></StageGain></Stage>
<Stage number="2"><Coefficients>{_UNITS.format("V", "count")}
<CfTransferFunctionType>DIGITAL</CfTransferFunctionType></Coefficients>
<Decimation><InputSampleRate>{RATE}</InputSampleRate><Factor>1</Factor><Offset>0</Offset>
<Delay>0</Delay><Correction>0</Correction></Decimation>
<StageGain><Value>400000</Value><Frequency>1</Frequency></StageGain></Stage>
</Response></Channel>
"""
_ORIENTATIONS = ((0, -90), (0, 0), (90, 0))


def write_demo(folder: Path) -> None:
    """Write `source`, a folder of day files, and `stations.xml`."""
    (folder / "source").mkdir(parents=True, exist_ok=True)
    for seed, channel in enumerate(CHANNELS):
        codes = f"XX.DEMO..{channel}"
        for day, stretches in enumerate(_DAYS):
            samples, midnight = ground_noise(stretches[-1][1] * RATE, seed), FIRST_DAY + day * DAY
            tables = (
                records(samples[start * RATE : stop * RATE], midnight + start * SECOND, codes)
                for start, stop in stretches
            )
            path = folder / f"source/{codes}.D.2024.{61 + day:03}"
            path.write_bytes(b"".join(steady(table).tobytes() for table in tables))
    pairs = zip(CHANNELS, _ORIENTATIONS, strict=True)
    channels = "".join(_CHANNEL.format(channel, *orientation) for channel, orientation in pairs)
    (folder / "stations.xml").write_text(_STATION.format(channels=channels))


if __name__ == "__main__":
    write_demo(Path(sys.argv[1]))
