import gzip
import random
import shutil
import struct

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.archive.settings import Settings
from seedbeam.io.compare.samples import portable_kernels
from seedbeam.io.errors import UsageError
from seedbeam.io.index.checksum import RunningChecksum
from seedbeam.io.index.commit import Replacement, replace_rows
from seedbeam.io.index.parts import read_part
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.tables import EXTENTS, FILES
from seedbeam.io.kernels import _native
from seedbeam.pipeline.job import Job
from support import volumes
from support.archives import contents, migrate, rows, write_files
from support.audits import NOT_SEISMIC, TRIALS, check, compressed_sources, errors, odd_sources
from support.records import patched, record3, series

TIDYINGS = [
    {"layout": "sds", "record_length": 1024},
    {"headers": "compact", "time_tolerance": 0.0},
    {"encoding": "float64", "rename": ("XX=YY",), "publication_version": 3},
    {"record_length": 256, "patch_headers": '{"Note": 1}'},
    {
        "record_length": 4096,
        "select": ("*.*.*.BHZ",),
        "start": "2020-03-01T00:00:20",
        "end": "2020-03-01T00:02:10",
    },
]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    packed = {name: each[0] for name, each in compressed_sources().items()}
    return write_files(tmp_path_factory.mktemp("source"), odd_sources() | NOT_SEISMIC | packed)


@pytest.fixture(scope="module", params=[{"reversible": True}, {"layout": "sds"}], ids="+".join)
def sound(request, source, tmp_path_factory):
    """An archive with a file of every kind."""
    folder = tmp_path_factory.mktemp("sound")
    given = volumes.volume([volumes.station("ZIP"), volumes.channel(), *volumes.response()])
    write_files(folder, {"given": given})
    options = {"settings": Settings(**request.param), "metadata": [str(folder / "given")]}
    migrate(source, folder / "archive", **options)
    return folder / "archive"


@pytest.fixture
def archive(sound, tmp_path):
    return shutil.copytree(sound, tmp_path / "archive")


@pytest.fixture
def day(tmp_path):
    """A source of five records, and its archive."""
    source = write_files(tmp_path / "source", {"day": b"".join(series(5))})
    migrate(source, tmp_path / "archive")
    return source / "day", tmp_path / "archive"


def rewrite(archive, table, change):
    """Change rows as a fault in seedbeam itself would: with a seal that holds."""
    paths = ArchivePaths.of(archive)
    rows = table.from_rows(change(read_part(paths, table, 0).to_pylist()))
    replace_rows(paths, Replacement(table, rows, part=0))


def miswrite(archive, change):
    """Change the data file, and make its checksum in `files` fit."""
    (path,) = (archive / "data").iterdir()
    path.write_bytes(data := change(path.read_bytes()))
    fitted = {"output_checksum": RunningChecksum().plus(data).checksum, "output_size": len(data)}
    rewrite(archive, FILES, lambda found: [found[0] | fitted])


def with_crc(record):
    return patched(record, 28, struct.pack("<I", _native.crc32c(patched(record, 28, bytes(4)))))


def test_a_sound_archive_passes_wherever_it_is_moved_and_is_not_changed(archive, sound):
    (archive / "notes.txt").write_text("Not the concern of the index.")
    report = check(archive, sources=True)
    assert errors(report) == []
    assert any(extent["split_from"] for extent in rows(archive, "extents"))
    files = rows(archive, "files")
    assert report.counts["samples"] == sum(row["sample_count"] for row in rows(archive, "extents"))
    assert report.counts["sources_compared"] == sum(file["status"] != "skipped" for file in files)
    warned = {(finding.code, finding.path.rpartition("/")[2]) for finding in report.findings}
    assert warned >= {("not_kept", "notes.txt"), ("partly_converted", "damaged")}
    assert contents(archive).items() >= contents(sound).items()


@pytest.mark.parametrize("options", TIDYINGS, ids=lambda options: "+".join(options))
def test_a_tidied_archive_passes(source, tmp_path, options):
    migrate(source, tmp_path, settings=Settings(**options))
    report = check(tmp_path, sources=True)
    assert errors(report) == []
    assert report.counts["samples"] > 500


@pytest.mark.parametrize("headers_only", [False, True])
def test_an_index_of_files_elsewhere_passes_until_one_changes(source, tmp_path, headers_only):
    copy, dest = shutil.copytree(source, tmp_path / "source"), tmp_path / "index"
    jobs.index(
        Job(sources=[str(copy)], dest=str(dest), settings=Settings(headers_only=headers_only))
    )
    assert check(dest, sources=True).findings == []
    (copy / "leap").unlink()
    (copy / "little").write_bytes(patched((copy / "little").read_bytes(), 511, b"!"))
    found = {(finding.code, finding.path) for finding in check(dest).findings}
    url = f"file://{copy}"
    assert found == {("missing_object", f"{url}/leap"), ("changed_object", f"{url}/little")}


def flip_a_bit(chance, paths):
    content = bytearray((path := chance.choice(paths)).read_bytes())
    content[chance.randrange(len(content))] ^= 1 << chance.randrange(8)
    return {path: content}


def truncate(chance, paths):
    content = (path := chance.choice(paths)).read_bytes()
    return {path: content[: chance.randrange(len(content))]}


def delete(chance, paths):
    return {chance.choice(paths): None}


def copy_beside(chance, paths):
    path = chance.choice([path for path in paths if path.name != "seedbeam.json"])
    return {
        path.with_name(
            chance.choice(["copy-" + path.name, "part-00099.parquet"])
        ): path.read_bytes()
    }


def swap(chance, paths):
    first = chance.choice(paths)
    others = [path for path in paths if path.read_bytes() != first.read_bytes()]
    second = chance.choice([path for path in others if path.suffix == first.suffix] or others)
    return {first: second.read_bytes(), second: first.read_bytes()}


def alter_the_index(chance, paths):
    path = chance.choice(
        [p for p in paths if p.suffix == ".parquet" and pq.read_metadata(p).num_rows]
    )
    table = pq.read_table(path)
    row, column = chance.randrange(len(table)), chance.randrange(table.num_columns)
    field = table.field(column)
    values = table[column].cast("int64" if pa.types.is_timestamp(field.type) else field.type)
    values = values.to_pylist()
    values[row] = another(values[row], field.type)
    changed = chance.choice(
        [
            table.set_column(column, field, pa.array(values, field.type)),
            table.set_column(column, field, pa.array(values, field.type)),
            table.remove_column(column),
            pa.concat_tables([table[:row], table[row + 1 :]]),
            pa.concat_tables([table, table[row : row + 1]]),
        ]
    )
    pq.write_table(changed, sink := pa.BufferOutputStream())
    return {path: sink.getvalue().to_pybytes()}


def another(value, kind):
    if pa.types.is_list(kind):
        return [] if value else None
    if pa.types.is_string(kind):
        return "x" + (value or "")
    return 1 if value is None else value + 1


def test_any_damage_is_found_and_its_file_named(archive):
    unchecked = {".seedbeam", "report.html"}
    paths = sorted(p for p in archive.rglob("*") if p.is_file() and not unchecked & {*p.parts})
    damages = (flip_a_bit, truncate, delete, swap, alter_the_index, copy_beside)
    for seed in range(TRIALS):
        changes = damages[seed % len(damages)](random.Random(seed), paths)
        before = {path: path.read_bytes() if path.exists() else None for path in changes}
        put(changes)
        named = {archive / finding.path for finding in errors(check(archive))}
        assert named & set(changes), (seed, list(changes))
        put(before)
    assert errors(check(archive)) == []


def put(files):
    for path, content in files.items():
        path.unlink() if content is None else path.write_bytes(content)


def test_a_damaged_record_is_named_by_its_offset(day):
    path = day[1] / "data/day.mseed3"
    data, length = path.read_bytes(), path.stat().st_size // 5
    path.write_bytes(patched(data, 3 * length - 9, b"\xaa\xbb"))
    (finding,) = check(day[1]).findings
    assert (finding.path, finding.byte_offset) == ("data/day.mseed3", 2 * length)
    assert (finding.source, "CRC" in finding.message) == (str(day[0]), True)


def test_a_payload_is_decoded_even_if_every_checksum_holds(day):
    miswrite(day[1], lambda _: with_crc(patched(record3(), 24, struct.pack("<I", 11))))
    assert ["fewer samples" in finding.message for finding in check(day[1]).findings] == [True]


@pytest.mark.parametrize(
    ("table", "change", "cause"),
    [
        (EXTENTS, lambda found: [], "no rows"),
        (EXTENTS, lambda found: found * 2, "2 rows"),
        (EXTENTS, lambda found: [found[0] | {"max": 1e9}], "max is"),
        (EXTENTS, lambda found: [found[0] | {"end_time": 0}], "not 1970-01-01"),
        (EXTENTS, lambda found: [*found, found[0] | {"byte_offset": 7}], "none begins"),
        (EXTENTS, lambda found: [*found, found[0] | {"path": "other"}], "extents in other"),
        (FILES, lambda found: [found[0] | {"sample_count": 9}], "sample_count is 250, not 9"),
    ],
)
def test_rows_are_judged_by_the_data_even_if_their_seal_holds(day, table, change, cause):
    rewrite(day[1], table, change)
    (finding,) = check(day[1]).findings
    assert finding.code == "index_mismatch"
    assert cause in finding.message


@pytest.mark.parametrize(
    ("offset", "replacement", "cause"),
    [(-40, b"\1\2", "sample 40 is"), (4, b"\1", "the start is"), (16, b"\0\0\1", "the rate is")],
)
def test_a_wrong_conversion_shows_only_beside_the_source(day, offset, replacement, cause):
    length = (day[1] / "data/day.mseed3").stat().st_size // 5

    def change(data):
        wrong = with_crc(patched(data[length : 2 * length], offset % length, replacement))
        return patched(data, length, wrong)

    miswrite(day[1], change)
    (finding,) = (f for f in check(day[1], sources=True).findings if f.code != "index_mismatch")
    assert (finding.code, finding.byte_offset) == ("differs_from_source", length)
    assert f"{day[0]} at byte 512, {cause}" in finding.message


def test_a_data_file_that_was_compressed_is_damaged_even_if_the_index_agrees(day):
    (path,) = (day[1] / "data").iterdir()
    size = path.write_bytes(gzip.compress(path.read_bytes()))
    rewrite(day[1], FILES, lambda found: [found[0] | {"output_size": size}])
    assert [finding.message for finding in check(day[1]).findings] == ["It has been compressed."]


def test_a_lost_record_shows_beside_the_source(day):
    miswrite(day[1], lambda data: data[: len(data) // 5 * 4])
    assert any("byte 2048, the data end" in f.message for f in check(day[1], sources=True).findings)


@pytest.mark.parametrize("layout", ["source", "sds"])
@pytest.mark.parametrize(("offset", "replacement"), [(1100, b"\7"), (1024 + 29, b"\3")])
def test_a_sample_or_time_that_repacked_data_lack_is_found(tmp_path, layout, offset, replacement):
    source = write_files(tmp_path / "source", {"day": (data := b"".join(series(5)))})
    migrate(source, tmp_path / "archive", settings=Settings(record_length=4096, layout=layout))
    (source / "day").write_bytes(patched(data, offset, replacement))
    changed, differs = check(tmp_path / "archive", sources=True).findings
    assert (changed.code, differs.code) == ("changed_object", "differs_from_source")
    assert "at byte 1024" in differs.message


def test_a_source_that_has_gone_does_not_pass_as_compared(day):
    day[0].unlink()
    assert check(day[1]).findings == []
    assert [f.code for f in errors(check(day[1], sources=True))] == ["source_not_compared"]


def test_a_source_that_could_not_be_read_fails_the_archive(day):
    (day[0].parent / "link").symlink_to("nowhere")
    migrate(day[0].parent, day[1])
    assert [f.code for f in errors(check(day[1]))] == ["unfinished_source"]


def test_an_archive_of_a_later_format_asks_for_an_upgrade(day):
    (day[1] / "seedbeam.json").write_text('{"format_version": 99}')
    with pytest.raises(UsageError, match="upgrade"):
        check(day[1])


def test_a_folder_that_is_no_archive_is_refused(tmp_path):
    with pytest.raises(UsageError, match="is not an archive"):
        check(tmp_path)


def test_the_portable_kernels_stay_until_the_last_reader_has_done():
    before, first, second = _native.active_path(), portable_kernels(), portable_kernels()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert _native.active_path() == "portable"
    second.__exit__(None, None, None)
    assert _native.active_path() == before


def test_little_endian_constants_are_whole_words_whatever_their_nibbles(tmp_path):
    (sound,) = series(1, encoding=10, order="<")
    source = write_files(tmp_path / "source", {"a": patched(sound, 67, bytes([sound[67] | 0x18]))})
    migrate(source, tmp_path / "archive")
    assert check(tmp_path / "archive", sources=True).findings == []
