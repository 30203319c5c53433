"""Each member of a tar or zip file is a source, for as long as the archive lives."""

import gzip
import lzma

import pytest

from seedbeam import pipeline as jobs
from seedbeam.io import open_archive, read
from seedbeam.io.archive.manifest import read_manifest, write_manifest
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.sources.describe import describe
from seedbeam.io.sources.reading import ReadOptions
from seedbeam.io.storage import streams
from seedbeam.io.storage.listing import existing
from seedbeam.io.storage.locations import normalise
from support.archives import contents, migrate, rows
from support.containers import tar, zipped
from support.only_copy import LAYOUTS, Centre, recording, values
from support.records import day, patched
from support.responses import stationxml, worked_example

A, B, C = day(1), day(2), day(3)


@pytest.fixture(params=["reversible", pytest.param("sds", marks=pytest.mark.slow)])
def centre(request, tmp_path):
    return Centre(tmp_path, LAYOUTS[request.param])


def test_members_are_converted_certified_and_restored(tmp_path, monkeypatch):
    shipment = gzip.compress(
        tar({"x/a": A, "b.xz": lzma.compress(B), "../c.zip": zipped({"c": C})})
    )
    centre, opens = Centre(tmp_path).put(ship=shipment), []
    open_local = streams._LocalReader.__init__
    with monkeypatch.context() as patch:
        patch.setattr(
            streams._LocalReader,
            "__init__",
            lambda s, e, *a: opens.append(e.url.path) or open_local(s, e, *a),
        )
        done = centre.run()
    assert (done.files_converted, done.bytes_read, done.findings) == (4, len(shipment), [])
    assert opens.count(str(centre.source / "ship")) == 1
    assert centre.indexed() == values(A, B, C)
    assert (centre.run().files_unchanged, centre.errors(sources=True)) == (4, [])
    assert centre.certify() == (["ship"], {})
    assert centre.put(ship=None, other=day(4)).run(prune=True).files_vanished == 0
    assert jobs.restore(centre.audit, str(tmp_path / "back")).ok
    back = {"ship/x/a": A, "ship/b": B, "ship/%2E%2E/c.zip/c": C, "other": day(4)}
    assert contents(tmp_path / "back") == back


def test_a_container_is_certified_only_if_every_member_is(centre):
    centre.put(
        sound=tar({"a": A}), notes=tar({"b": B, "README": b"Read me."}), later=tar({"c": C})
    ).run()
    passed, reasons = centre.put(later=tar({"c": C, "new": day(4)})).certify()
    assert passed == ["sound"]
    assert "notes/README" in reasons["notes"]
    assert reasons["later"].startswith("changed")
    certified = [row["name"] for row in rows(centre.dest, "files") if row["certified"]]
    assert sorted(certified) == ["sound", "sound/a"]


def test_members_follow_the_rules_of_changed_sources(centre):
    short, long = recording(2), recording(4)
    centre.put(ship=tar({"grows": short, "cut": A, "goes": B})).run()
    done = centre.put(ship=tar({"grows": long, "cut": A[:512], "new": C})).run()
    assert [each.code for each in done.findings] == ["source_lacks_data"]
    assert done.vanished == [f"{centre.source}/ship!/goes"]
    assert (centre.indexed(), centre.withdrawn()) == (values(long, A, B, C), [])
    again = centre.run()
    assert (again.bytes_read, again.vanished) == (0, done.vanished)
    centre.run(prune=True)
    assert (centre.indexed(), centre.withdrawn()) == (values(long, A[:512], C), values(A, B))
    assert centre.errors(sources=True) == []


def test_a_container_that_is_cut_short_is_an_error_until_it_is_whole(centre):
    whole = tar({"a": A, "b": B, "c": C})
    assert "damaged_container" in centre.put(ship=whole[:4096]).codes()
    assert centre.indexed() == values(A, B[:1024])
    assert (centre.dest / "quarantine/ship.quarantine").read_bytes() == whole[:4096]
    assert (centre.run().ok, centre.certify()[0]) == (False, [])
    assert centre.put(ship=whole).run().ok
    assert (centre.indexed(), centre.certify()[0]) == (values(A, B, C), ["ship"])


def test_packing_moving_and_unpacking_double_nothing(centre):
    centre.put(a=A, b=B).run()
    for change in (
        {"a": None, "b": None, "one": zipped({"a": A, "b": B})},
        {"one": None, "two": zipped({"a": A, "b": B})},
        {"two": None, "a": A, "b": B},
    ):
        assert centre.put(**change).codes(prune=True) == set()
        assert (centre.indexed(), centre.withdrawn()) == (values(A, B), [])


def test_a_container_that_cannot_be_read_loses_no_member(tmp_path, monkeypatch):
    centre = Centre(tmp_path).put(ship=tar({"a": A, "b": B}))
    centre.run()
    centre.put(ship=tar({"a": A, "b": B}))
    with monkeypatch.context() as patch:
        patch.setattr(streams.os, "preadv", lambda *_: 0)
        assert centre.codes(prune=True) == {"source_changed"}
    assert (centre.indexed(), centre.codes(prune=True)) == (values(A, B), set())


def test_a_damaged_output_is_repaired_from_its_container(tmp_path):
    centre = Centre(tmp_path).put(ship=zipped({"a": A, "b": B}))
    centre.run()
    centre.put(ship=zipped({"a": A, "b": B})).lose("data/ship/a.mseed3")
    assert (centre.errors(repair=True), centre.indexed()) == ([], values(A, B))


def test_awkward_names_get_places_of_their_own(tmp_path):
    members = {"a": A, "a.mseed3/b": B, "/".join(["d" * 200] * 30): C, "n" * 300: day(4)}
    centre = Centre(tmp_path, LAYOUTS["default"]).put(ship=tar(members))
    assert (centre.codes(), centre.indexed()) == (set(), values(*members.values()))


def test_a_container_of_other_things_is_one_skipped_file(tmp_path):
    centre = Centre(tmp_path).put(
        sheet=zipped({"a.xml": b"<a/>", "b": b"text"}), z=b"\x1f\x9d\x90x"
    )
    done = centre.run()
    assert (done.files_skipped, done.skipped) == (2, [f"{centre.source}/sheet"])
    assert "Unix compress" in done.findings[0].message
    assert "Unix compress" in centre.certify()[1]["z"]


def test_metadata_may_be_members(tmp_path):
    epoch = worked_example()
    data, xml = recording(codes=str(epoch.codes)), stationxml(epoch)
    centre = Centre(tmp_path).put(ship=tar({"s.xml": xml, "a": data}))
    centre.run()
    (tmp_path / "m.zip").write_bytes(zipped({"README": b"x", "s.xml.gz": gzip.compress(xml)}))
    (tmp_path / "a").write_bytes(data)
    migrate(tmp_path / "a", tmp_path / "other", metadata=[str(tmp_path / "m.zip")])
    for dest in (centre.dest, tmp_path / "other"):
        assert rows(dest, "extents")[0]["sensitivity"] > 0


def test_members_are_read_and_indexed_where_they_lie(tmp_path):
    source = (
        Centre(tmp_path).put(ship=gzip.compress(tar({"a": A, "b.gz": gzip.compress(B)}))).source
    )
    assert jobs.index(
        jobs.Job(sources=[source], dest=tmp_path / "index", runner=jobs.Runner(workers=1))
    ).ok
    assert jobs.verify(tmp_path / "index").ok
    for segments in (read(source), open_archive(tmp_path / "index").waveforms("XX")):
        assert sorted(value for each in segments for value in each.samples) == values(A, B)


def test_inspect_shows_each_member(tmp_path):
    source = Centre(tmp_path).put(ship=zipped({"a": A[:512], "b": B[:512]})).source / "ship"
    items = describe(existing(normalise(source)), ReadOptions())
    assert [item.get("Name", item["Kind"]) for item in items] == [
        "ship/a",
        "record",
        "ship/b",
        "record",
    ]


def test_a_tar_file_that_was_read_as_damaged_records_gives_way_to_its_members(
    tmp_path, monkeypatch
):
    centre = Centre(tmp_path).put(ship=tar({"a": A, "b": B}))
    with monkeypatch.context() as format_1:
        format_1.setattr("seedbeam.io.archive.writer.is_container", lambda _: False)
        assert centre.run().files_partial == 1
        assert centre.certify()[0] == ["ship"]
    assert centre.put(ship=tar({"a": A, "b": B, "c": C})).codes() == {"source_replaced"}
    assert (centre.indexed(), centre.withdrawn()) == (values(A, B, C), values(A, B))
    assert (centre.errors(), centre.run().files_unchanged) == ([], 4)


@pytest.mark.parametrize(
    "pack", [lambda data: data, lambda data: tar({"a": data})], ids=["gz", "tgz"]
)
def test_samples_under_a_failed_checksum_replace_no_sound_ones(tmp_path, pack):
    sound = gzip.compress(pack(A), 0)
    centre = Centre(tmp_path, LAYOUTS["default"]).put(ship=sound)
    centre.run()
    at = sound.index(A[:512]) + 100
    assert (
        "source_lacks_data" in centre.put(ship=patched(sound, at, bytes([sound[at] ^ 1]))).codes()
    )
    assert (centre.indexed(), centre.withdrawn()) == (values(A), [])
    assert centre.put(ship=sound).run().ok


def test_the_members_of_a_container_that_is_cut_short_have_not_vanished(tmp_path):
    centre = Centre(tmp_path).put(zip=zipped({"a": A}), tar=tar({"b": B, "c": C}))
    centre.run()
    cut = {name: (centre.source / name).read_bytes()[:700] for name in ("zip", "tar")}
    assert centre.put(**cut).run(prune=True).files_vanished == 0
    assert set(values(A, C)) <= set(centre.indexed())


def test_a_zip_file_that_format_1_skipped_is_read_by_the_next_run(tmp_path, monkeypatch):
    centre = Centre(tmp_path, LAYOUTS["default"]).put(**{"a.zip": zipped({"a": A})})
    with monkeypatch.context() as format_1:
        format_1.setattr("seedbeam.io.archive.writer.is_container", lambda _: False)
        assert centre.run().files_skipped == 1
    paths = ArchivePaths.of(centre.dest)
    write_manifest(paths, read_manifest(paths)._replace(format_version=1))
    assert (centre.run().ok, centre.indexed()) == (True, values(A))
