"""Formats that are not read are named, as ObsPy's sample files of each show."""

import random
from pathlib import Path

import obspy
import pytest

from seedbeam.io.sources.other_formats import unread_format

SAMPLES = Path(obspy.__file__).parent / "io"


@pytest.mark.parametrize(
    ("files", "name"),
    [
        ("sac/tests/data/test.sac*", "SAC"),
        ("sac/tests/data/testxy.sac", "SAC, as text"),
        ("gse2/tests/data/loc_RJOB20050831023349.z", "GSE2"),
        ("gse2/tests/data/loc_STAU20031119011659.z", "GSE1"),
        ("segy/tests/data/*.s*y_first_trace", "SEG-Y"),
        ("gcf/tests/data/*.gcf", "GCF"),
        ("seiscomp/tests/data/EB_response_sc3ml", "SeisComP XML"),
        ("xseed/tests/data/dataless.seed.BW_FURT.xml", "XSEED"),
    ],
)
def test_a_format_is_named(files, name):
    found = {unread_format(path.read_bytes()) for path in SAMPLES.glob(files)}
    assert found == {f"The file's format is {name}, which seedbeam does not read."}


def test_other_files_are_of_no_known_format():
    others = [b"", bytes(5000), b"Notes\n" * 900, b"1 2 3 4\n" * 900, b"<html>", b"1" * 5000]
    others += [random.Random(seed).randbytes(5000) for seed in range(300)]
    assert not any(map(unread_format, others))
