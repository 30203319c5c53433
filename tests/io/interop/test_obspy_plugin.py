import io
import warnings

import numpy as np
import obspy
import pytest
from obspy import Stream, Trace, UTCDateTime

from seedbeam.io import DataWarning, UsageError
from seedbeam.io.interop.obspy_plugin import is_mseed3
from support.archives import convert
from support.blockettes import BLOCKETTES
from support.files import OBSPY, OBSPY_MSEED, corpus_files
from support.judge import judge
from support.records import b1001, patched, record, series

START = UTCDateTime(2020, 3, 1)
#: Files that ObsPy misreads or refuses.
MISREAD = ("testdata-invalid", "wrong-nextblkt", "32bitInt", "DWWSSN_SN", "USNSN")


def facts(stream):
    return [
        (t.id, t.stats.starttime.ns, t.stats.sampling_rate, t.stats.npts, t.data.tobytes())
        for t in stream
    ]


@pytest.fixture
def pair(tmp_path):
    """A file with two channels and a gap, and its migration."""
    z, n = series(9), series(9, codes="XX.TEST..BHN", seed=1, quality=b"Q")
    convert(tmp_path, b"".join([*z[:3], *n, *z[4:]]))
    return tmp_path / "source", tmp_path / "archive/data/source.mseed3"


@pytest.mark.parametrize("path", corpus_files("days/*", "volumes/*", "waveforms/*", "legacy/*"))
def test_a_migrated_file_reads_as_its_source_does(tmp_path, path):
    if path.name.startswith(MISREAD) or path.suffix == ".mseed3":
        pytest.skip("ObsPy does not read the source correctly")
    with warnings.catch_warnings(action="ignore"):
        theirs = obspy.read(path)
    ours = obspy.read(io.BytesIO(convert(tmp_path, path.read_bytes()).data))
    assert facts(ours) == facts(theirs)


@pytest.mark.parametrize("nearest_sample", [True, False])
@pytest.mark.parametrize(
    ("start", "end"),
    [(10.4, 70.6), (49.3, 99.7), (49, 50), (None, 0), (160, 190), (449, None), (9e3, 1e4), (9, 5)],
)
def test_times_trim_as_they_do_for_miniseed_2(pair, start, end, nearest_sample):
    times = [None if time is None else START + time for time in (start, end)]
    theirs, ours = (obspy.read(path, None, False, *times, nearest_sample) for path in pair)
    assert facts(ours) == facts(theirs)


def test_headonly_and_sourcename_act_as_they_do_for_miniseed_2(pair):
    for options in ({"headonly": True}, {"sourcename": "*.BHN"}):
        theirs, ours = (obspy.read(path, **options) for path in pair)
        assert facts(ours) == facts(theirs)


@pytest.mark.parametrize("details", [False, True])
@pytest.mark.parametrize("length", [512, 4096])
def test_stats_mseed_is_that_of_the_source(tmp_path, details, length):
    chains = [[], [b1001(70)], [b1001(70)], *([(n, BLOCKETTES[n])] for n in (300, 310, 320, 390))]
    options = {"per_record": length // 6, "length": length}
    content = b"".join(series(7, after=each, **options)[i] for i, each in enumerate(chains))
    size = len(convert(tmp_path, content).data)
    theirs = obspy.read(tmp_path / "source", details=details)
    ours = obspy.read(tmp_path / "archive/data/source.mseed3", details=details)
    assert [t.stats.mseed for t in ours] == [{**t.stats.mseed, "filesize": size} for t in theirs]
    ours.write(tmp_path / "again", format="MSEED")
    assert facts(obspy.read(tmp_path / "again")) == facts(obspy.read(tmp_path / "source"))


def test_a_drifting_clock_gives_one_trace_at_the_nominal_rate(tmp_path):
    starts = [divmod(104_000 * index, 10_000) for index in range(5)]
    convert(tmp_path, b"".join(record(time=(2020, 61, 0, 0, *start)) for start in starts))
    ours = obspy.read(tmp_path / "archive/data/source.mseed3")
    assert facts(ours) == facts(obspy.read(tmp_path / "source"))


def test_globs_and_open_files_are_read_with_their_headers(pair):
    with pair[1].open("rb") as file:
        stream = obspy.read(file)
    assert stream == obspy.read(f"{pair[1].parent}/*.mseed3")
    stats = stream[2].stats
    assert (stats._format, stats.mseed.dataquality) == ("MSEED3", "Q")
    assert stats.mseed3.source_id == "FDSN:XX_TEST__B_H_N"
    assert (stats.mseed3.publication_version, stats.mseed3.number_of_records) == (3, 9)
    assert (stats.mseed3.encoding, stats.mseed3.extra_headers.FDSN.Sequence) == ("INT32", 1)


def test_damage_is_left_out_with_a_warning(pair):
    with pytest.warns(DataWarning, match="wrong_crc"):
        stream = obspy.read(io.BytesIO(patched(pair[1].read_bytes(), 200, b"!")))
    assert sum(map(len, stream)) == 16 * 50


def test_no_file_of_another_format_is_claimed():
    paths = [path for path in OBSPY.glob("io/*/tests/data/*") if "mseed3" not in path.name]
    assert len(paths) > 400
    assert [path for path in paths if is_mseed3(path)] == []
    assert not any(map(is_mseed3, (io.StringIO("MS\x03" * 20), io.BytesIO(b"MS\x03" * 20), None)))


def written(stream, **options):
    stream.write(file := io.BytesIO(), format="MSEED3", **options)
    return file.getvalue()


def trace(data, **header):
    usual = {"network": "XX", "station": "A", "channel": "HHZ", "starttime": START}
    return Trace(data, usual | header)


@pytest.mark.parametrize("dtype", ["i1", "i2", ">i4", "i8", "u4", "f2", "f4", ">f8"])
def test_what_is_written_is_what_pymseed_reads(dtype):
    data = (np.random.default_rng(0).random(4000) * 100).astype(dtype)[::2]
    start = UTCDateTime(ns=START.ns + 123_456_789)
    content = written(trace(data, starttime=start, sampling_rate=0.1), reclen=256)
    judged = judge(content)
    assert [sample for each in judged for sample in each.samples] == data.tolist()
    assert judged[0][:4] == ("FDSN:XX_A__H_H_Z", 1, start.ns, 0.1)
    (back,) = obspy.read(io.BytesIO(content))
    assert (back.stats.starttime.ns, back.data.tolist()) == (start.ns, data.tolist())


def test_no_other_plugin_takes_our_files():
    random = np.random.default_rng(0)
    for _ in range(40):
        data = random.integers(-999, 999, int(2 ** random.uniform(0, 13)))
        each = trace(data, starttime=UTCDateTime(random.uniform(0, 2e9)))
        content = written(each, encoding=random.choice(["int16", "steim2", "float32"]))
        assert obspy.read(io.BytesIO(content))[0].stats._format == "MSEED3"


def test_a_masked_trace_is_refused_until_it_is_split():
    masked = trace(np.ma.masked_inside(np.arange(20), 5, 9))
    with pytest.raises(NotImplementedError, match="Masked"):
        written(masked)
    assert [(each.start, each.samples) for each in judge(written(masked.split()))] == [
        (START.ns, list(range(5))),
        ((START + 10).ns, list(range(10, 20))),
    ]


def test_integers_beyond_32_bits_are_kept_exactly():
    data = np.array([1] * 9000 + [2**40 + 1])
    (back,) = obspy.read(io.BytesIO(written(trace(data))))
    assert back.data.tolist() == data.tolist()


def test_the_version_and_the_options_reach_the_records():
    stream = obspy.read(OBSPY_MSEED / "test.mseed")
    stream[0].stats.mseed.dataquality = "M"
    first = judge(written(stream, encoding="STEIM1", extra_headers={"A": 1}))[0]
    assert (first.version, first.encoding, first.extra) == (4, 10, {"A": 1})
    assert judge(written(stream, publication_version=9))[0].version == 9


@pytest.mark.parametrize("path", corpus_files("fdsn/*text.mseed3", "fdsn/*only.mseed3"))
def test_logs_and_detections_can_be_written_back(path):
    assert [each._replace(encoding=0) for each in judge(written(obspy.read(path)))] == [
        each._replace(encoding=0) for each in judge(path.read_bytes())
    ]


@pytest.mark.parametrize(
    ("bad", "options", "cause"),
    [
        (trace(np.array([2**60 + 1])), {}, "beyond 2"),
        (trace(np.array([1j])), {}, "complex128"),
        (trace(np.array([0.5])), {"encoding": "STEIM2"}, "would change its samples"),
        (trace(np.array([1])), {"encoding": "CDSN"}, "choose from"),
        (trace(np.array([]), npts=5), {}, "headonly"),
        (trace(np.array([b"a"])), {"publication_version": 256}, "from 0 to 255"),
    ],
)
def test_what_cannot_be_written_exactly_is_refused_before_any_file_is_made(
    tmp_path, bad, options, cause
):
    with pytest.raises(UsageError, match=rf"cannot write XX\.A\.\.HHZ.*{cause}"):
        Stream([bad]).write(str(tmp_path / "out"), format="MSEED3", **options)
    assert list(tmp_path.iterdir()) == []
