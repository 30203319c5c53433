import gzip
import itertools

import numpy as np
import pyarrow.parquet as pq
import pytest

from benchmarks.demo import write_demo
from benchmarks.synthetic import FIRST_DAY, ground_noise, records
from seedbeam import pipeline as jobs
from seedbeam.io import DataWarning, FormatError, StorageError, UsageError, open_archive, read
from seedbeam.io.archive.settings import Settings
from seedbeam.io.index import selecting as index_reading
from seedbeam.io.index.tables import EXTENTS
from seedbeam.io.storage.locations import normalise
from seedbeam.io.storage.writing import write_bytes
from seedbeam.io.times import SECOND, parse_time
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.runners import Runner
from support.archives import archive_of, migrate
from support.judge import samples_in
from support.records import INT16, TEXT, patched, record, series

START = parse_time("2020-03-01")
CHANNELS = ("BHZ", "BHN", "BHE")


def uneven(channel, seed):
    """Records whose lengths and durations change along the way."""
    random, first, built = np.random.default_rng(seed), 0, []
    for length, per_record in ((256, 5), (4096, 900), (512, 100), (128, 1)) * 2:
        count = int(random.integers(5, 40))
        options = {"per_record": per_record, "length": length, "codes": f"XX.TEST..{channel}"}
        built += series(count, first=first, seed=first, **options)
        first += count * per_record
    return built


@pytest.mark.parametrize("command", ["migrate", "index"])
@pytest.mark.parametrize("block", [1, 30, 1000])
def test_any_window_of_a_multiplexed_file_has_exactly_its_samples(tmp_path, command, block):
    channels = {name: uneven(name, seed) for seed, name in enumerate(CHANNELS)}
    turns = itertools.product(range(0, 400, block), channels.values())
    content = b"".join(b"".join(data[first : first + block]) for first, data in turns)
    archive = open_archive(archive_of(tmp_path, {"a": content}, command=command))
    expected, random = (
        {name: samples_in(*data) for name, data in channels.items()},
        np.random.default_rng(0),
    )
    for first, count in zip(
        random.integers(0, 9000, 12), 2 ** np.arange(12) * 17 - 16, strict=True
    ):
        found = archive.waveforms(
            "XX.TEST..BH[ZN]", START + first * SECOND, START + (first + count) * SECOND
        )
        assert [(s.codes.channel, s.start_time, s.samples.tolist()) for s in found] == [
            (name, START + first * SECOND, expected[name][first : first + count])
            for name in ("BHN", "BHZ")
        ]


def test_waveforms_are_joined_across_files_and_parted_at_gaps(tmp_path):
    data, log = series(12), record(b"hello", encoding=TEXT, rate=(0, 0), codes="XX.TEST..LOG")
    files = {"b": b"".join([*data[:4], log]), "a": b"".join(data[4:8] + data[9:])}
    dest = archive_of(tmp_path, files).rename(tmp_path / "moved")
    first, second, text = open_archive(dest).waveforms("XX")
    assert (first.samples.tolist(), second.samples.tolist()) == (
        samples_in(*data[:8]),
        samples_in(*data[9:]),
    )
    assert text.text == "hello"
    assert open_archive(dest).waveforms("XX", START + 400 * SECOND, START + 450 * SECOND) == []


@pytest.mark.filterwarnings("ignore::seedbeam.io.DataWarning")
def test_files_indexed_in_place_may_be_compressed_or_need_options(tmp_path):
    bare = series(9, first=450, bare=True, encoding=INT16, codes=".TEST..BHZ")
    files = {"a.gz": gzip.compress(b"".join(series(9))), "b": b"".join(bare)}
    options = {"network": "XX", "assume_encoding": "int16"}
    dest = archive_of(tmp_path, files, command="index", **options)
    window = START + 400 * SECOND, START + 500 * SECOND
    (segment,) = open_archive(dest, **options).waveforms("XX", *window)
    assert segment.samples.tolist() == (samples_in(*series(9)) * 2)[400:500]
    with pytest.raises(FormatError, match="lacks samples"):
        open_archive(dest).waveforms("XX", *window)


@pytest.mark.parametrize("place", [0.001, 0.5, 0.999])
def test_a_damaged_record_is_never_passed_over_in_silence(tmp_path, place):
    dest = archive_of(tmp_path, {"a": b"".join(series(40, per_record=1))})
    data = (path := dest / "data/a.mseed3").read_bytes()
    path.write_bytes(patched(data, int(place * len(data)), b"\xff"))
    archive = open_archive(dest)
    with pytest.raises(FormatError, match=r"lacks samples: .*a\.mseed3, byte"):
        archive.waveforms("XX")
    with pytest.warns(DataWarning, match="lacks samples"):
        assert sum(len(s.samples) for s in archive.waveforms("XX", skip_damage=True)) == 39
    assert len(archive.waveforms("XX", START + 5 * SECOND, START + 10 * SECOND)) == 1


def test_a_source_that_changed_or_went_since_it_was_indexed_is_noticed(tmp_path):
    archive = open_archive(archive_of(tmp_path, {"a": b"".join(series(9))}, command="index"))
    source = tmp_path / "source/a"
    source.write_bytes(b"".join(series(12)))
    assert len(archive.waveforms("XX")[0].samples) == 450
    source.write_bytes(b"".join(series(9, first=9000)))
    with pytest.raises(FormatError, match="has changed since"):
        archive.waveforms("XX")
    source.unlink()
    with pytest.raises(StorageError, match="does not exist"):
        archive.waveforms("XX")


def test_a_mistyped_channel_is_answered_with_the_nearest(tmp_path):
    archive = open_archive(archive_of(tmp_path, {"a": record()}))
    for method in (archive.waveforms, archive.spans):
        with pytest.warns(DataWarning, match=r"the nearest are XX\.TEST\.\.BHZ"):
            assert len(method("XX.TSET..BHZ")) == 0
    with pytest.raises(UsageError, match="is not an archive"):
        open_archive(tmp_path)


def test_row_groups_are_skipped_without_losing_a_row(tmp_path, monkeypatch):
    monkeypatch.setitem(vars(EXTENTS), "row_group_rows", 4)
    names = [
        f"{n}.{s}..{c}" for n in ("AA", "xx") for s in ("A", "AB", "aB", "B") for c in CHANNELS
    ]
    data = [r for name in names for t in range(8) for r in series(1, first=100 * t, codes=name)]
    archive = open_archive(archive_of(tmp_path, {"a": b"".join(data)}))
    read_groups, real = [], pq.ParquetFile.read_row_group

    def noting(file, group, *arguments, **options):
        read_groups.append(group)
        return real(file, group, *arguments, **options)

    monkeypatch.setattr(pq.ParquetFile, "read_row_group", noting)
    cases = ("XX.AB..BHZ", 2, 2), ("*.A*..??N", 6, 18), ("AA.B", 3, 3), ("?x.[A]", 3, 24)
    for pattern, channels, groups in cases:
        read_groups.clear()
        assert (
            len(archive.spans(pattern, START + 49 * SECOND, START + 101 * SECOND)) == 2 * channels
        )
        assert len(read_groups) == groups  # of 48


def test_a_minute_of_a_day_on_s3_moves_a_small_share_of_it(tmp_path, s3, proxy):
    noise = ground_noise(2_000_000) * np.repeat([1, 300, 1, 20], 500_000).astype(np.int32)
    dest = archive_of(tmp_path, {"day": records(noise).tobytes()}, dest=s3)
    for second in (0, 4990, 12_345, 19_940):
        proxy.reset()
        start = FIRST_DAY + second * SECOND
        (segment,) = open_archive(dest).waveforms("XX.DEMO..HHZ", start, start + 60 * SECOND)
        assert np.array_equal(segment.samples, noise[100 * second :][:6000])
        assert proxy.bytes_down < 0.03 * (tmp_path / "source/day").stat().st_size
    assert np.array_equal(read(f"{s3}/data/day.mseed3")[0].samples, noise)


def test_files_indexed_where_they_lie_on_s3_are_fetched_by_their_urls(tmp_path, s3, proxy):
    data = series(2000)
    write_bytes(normalise(f"{s3}/day"), b"".join(data), normalise(s3))
    jobs.index(
        Job(
            sources=[s3],
            dest=str(tmp_path),
            runner=Runner(workers=1),
            settings=Settings(command="index"),
        )
    )
    proxy.reset()
    window = START + 50_000 * SECOND, START + 50_100 * SECOND
    (segment,) = open_archive(tmp_path).waveforms("XX", *window)
    assert segment.samples.tolist() == samples_in(*data[1000:1002])
    assert proxy.bytes_down < 20 * len(data[0])


@pytest.mark.parametrize("remote", [False, True])
def test_a_commit_in_the_midst_of_a_query_does_not_spoil_it(tmp_path, s3, monkeypatch, remote):
    gappy = b"".join(series(8000)[1::2])  # Its extents do not all come with the footer.
    dest = archive_of(tmp_path, {"a": gappy}, dest=s3 if remote else None)
    waiting, real = [{"b": b"".join(series(4, first=400_000))}], index_reading._row_groups

    def after_the_footer(*arguments):
        if waiting:
            archive_of(tmp_path, waiting.pop(), dest=dest)
        return real(*arguments)

    monkeypatch.setattr(index_reading, "_row_groups", after_the_footer)
    (end,) = open_archive(dest).extent()["end_time"].cast("int64").to_pylist()
    assert end == START + (400_199 if remote else 399_999) * SECOND


def test_the_demo_gives_its_gap_and_its_response(tmp_path):
    write_demo(tmp_path)
    migrate(tmp_path / "source", tmp_path / "out", metadata=[str(tmp_path / "stations.xml")])
    archive = open_archive(tmp_path / "out")
    assert archive.gaps(end="2024-03-01T01:30")["channel"].to_pylist() == ["HHE", "HHN", "HHZ"]
    assert archive.extent()["span_count"].to_pylist() == [3, 3, 3]
    assert len(archive.overlaps()) == 0
    response = archive.response("XX.DEMO..HHZ", FIRST_DAY)
    assert (response.sensitivity, response.end_time) == (6e8, None)
    assert abs(response.evaluate([2.0], "displacement")) == pytest.approx(6e8 * 4 * np.pi, rel=1e-3)
    with pytest.raises(UsageError, match="no epoch at 2001"):
        archive.response("XX.DEMO..HHZ", "2001-01-01")
