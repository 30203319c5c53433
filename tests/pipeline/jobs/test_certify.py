"""Which originals may be deleted."""

import gzip
import os
import subprocess
from collections import Counter

import pytest

from seedbeam.io import UsageError
from seedbeam.io.index.checksum import RunningChecksum
from seedbeam.io.index.commit import Replacement, replace_rows
from seedbeam.io.index.parts import read_part
from seedbeam.io.index.tables import FILES
from seedbeam.io.residue.container import BlockReader, BlockWriter
from seedbeam.io.sources import reading
from seedbeam.io.storage.local import LocalStore
from seedbeam.pipeline import Job, Settings, certify, index, verify
from support import volumes
from support.archives import SEEDBEAM, contents, migrate, rows, write_files
from support.only_copy import LAYOUTS, Centre, recording, values, with_crc_of

A, B = recording(), recording(seed=2, codes="XX.B..BHZ")


def reasons(found):
    return {name: reason.split(":")[0].split(";")[0] for name, reason in found.items()}


def rewrite_unnoticed(path, content):
    status = path.stat()
    path.write_bytes(content)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_each_file_is_certified_or_has_its_reason(tmp_path):
    sound = {
        "a": A,
        "empty": b"",
        "meta": volumes.volume(),
        "torn": B[:700],
        "z.gz": gzip.compress(B),
    }
    centre = Centre(tmp_path).put(
        **sound, notes=b"Hello.", zeros=bytes(len(A)), rotten=recording(seed=3)
    )
    centre.run()
    rewrite_unnoticed(centre.source / "zeros", recording(seed=4))
    (centre.dest / "residue/rotten.residue").write_bytes(b"")
    (centre.source / "link").symlink_to("nothing")
    certified, refused = centre.put(late=recording(seed=5)).certify()
    assert certified == sorted(sound)
    assert reasons(refused) == {
        "late": "not migrated",
        "link": "unreadable",
        "notes": "not seismic data",
        "rotten": "archive damaged",
        "zeros": "changed since it was migrated",
    }
    assert [row["name"] for row in rows(centre.dest, "files") if row["certified"]] == certified
    assert centre.run().files_converted == 2
    assert "zeros" in centre.certify()[0]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_change_that_keeps_size_time_and_checksum_is_found(tmp_path, layout):
    centre = Centre(tmp_path, LAYOUTS[layout])
    centre.put(a=A, b=B).run()
    rewrite_unnoticed(centre.source / "a", with_crc_of(recording(seed=9), A, at=500))
    assert centre.certify()[0] == ["b"]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_certified_data_are_the_archives_own(tmp_path, layout):
    centre, other = Centre(tmp_path, LAYOUTS[layout]), recording(seed=3)
    centre.put(a=A, b=B).run()
    assert centre.certify() == (["a", "b"], {})
    summary = centre.put(a=other, b=None).run(prune=True, full=True)
    assert (summary.ok, summary.vanished, centre.history()) == (True, [], [])
    assert (centre.run(prune=True).files_vanished, centre.errors(sources=True)) == (0, [])
    assert centre.indexed() == values(A, B, other)


def test_each_file_is_read_once(tmp_path, monkeypatch):
    centre, reads = Centre(tmp_path), Counter()
    centre.put(a=recording(encoding=11), b=recording(encoding=10, order="<"), torn=A[:700]).run()
    open_source, read = reading.open_source, LocalStore.read

    def counted_open(file, *args, **options):
        reads[os.path.basename(file.url.path)] += 1
        return open_source(file, *args, **options)

    def counted_read(store, url, *args):
        reads[os.path.basename(url.path)] += 1
        return read(store, url, *args)

    monkeypatch.setattr(reading, "open_source", counted_open)
    monkeypatch.setattr(LocalStore, "read", counted_read)
    names, refused = centre.certify(dry_run=True)
    assert (names, refused) == (["a", "b", "torn"], {})
    assert {reads[name + end] for name in names for end in ("", ".mseed3", ".residue")} == {1}


def test_a_wrong_residue_is_found_even_if_its_checksum_and_fingerprint_hold(tmp_path):
    centre, parts = Centre(tmp_path), []
    centre.put(a=A).run()
    path, paths, writer = (
        centre.dest / "residue/a.residue",
        centre.audit.paths,
        BlockWriter(parts.append),
    )
    with path.open("rb") as file:
        steps = b"".join(blocks := BlockReader(file.read))
    writer.add(memoryview(steps[:-1] + b"!"))
    writer.finish(blocks.fingerprint)
    path.write_bytes(wrong := b"".join(parts))
    (row,) = read_part(paths, FILES, 0).to_pylist()
    row["residue_checksum"] = RunningChecksum().plus(wrong).checksum
    replace_rows(paths, Replacement(FILES, FILES.from_rows([row]), part=0))
    reason = "archive damaged: the rebuilt file does not have the original's SHA-256"
    assert centre.certify() == ([], {"a": reason})


def test_a_certified_file_that_grows_is_checked_again_and_never_pruned(tmp_path):
    centre, longer = Centre(tmp_path), A + recording(first=200)
    centre.put(a=A, b=B).run()
    centre.certify()
    centre.put(a=longer).run()
    assert centre.put(a=A).errors(sources=True) == ["changed_object", "differs_from_source"]
    assert centre.codes(prune=True) == {"source_lacks_data"}
    assert (centre.put(a=None).codes(prune=True), centre.indexed()) == (set(), values(longer, B))


def test_samples_only_must_be_asked_for_and_takes_only_whole_files(tmp_path):
    centre = Centre(tmp_path, Settings(end="2020-03-01T00:03:10", encoding="steim2"))
    centre.put(
        whole=B[:1024], cut=A, torn=recording(1, seed=3) + b"junk", meta=volumes.volume()
    ).run()
    assert set(reasons(centre.certify(samples_only=False)[1]).values()) == {"not reversible"}
    certified, refused = centre.certify()
    assert certified == ["meta", "whole"]
    assert reasons(refused) == {
        "cut": "left out by a selection, wholly or in part",
        "torn": "partly converted",
    }
    checked = verify(centre.audit, sources=True)
    assert checked.samples_left_out == 10
    assert checked.samples_compared == 190 + 50


@pytest.mark.parametrize("junk", [b"", b"junk"])
def test_records_appended_to_a_compressed_file_are_a_change(tmp_path, junk):
    centre, packed = Centre(tmp_path, Settings()), gzip.compress(A + junk)
    centre.put(a=packed).run()
    centre.put(a=packed + B)
    assert not verify(centre.audit, sources=True).ok
    certified, refused = centre.certify()
    assert (certified, reasons(refused)) == ([], {"a": "changed since it was migrated"})


def test_a_damaged_day_file_holds_back_all_its_sources(tmp_path):
    centre = Centre(tmp_path, Settings(layout="sds"))
    centre.put(a=A, b=B, c=recording(first=900)).run()
    (day,) = centre.dest.glob("data/*/XX/TEST/*/*")
    day.write_bytes(day.read_bytes()[:-1])
    assert centre.certify()[0] == ["b"]


def test_a_dry_run_writes_nothing_and_a_dest_inside_is_never_named(tmp_path):
    migrate(write_files(tmp_path, {"a": A}), tmp_path / "out", settings=Settings(reversible=True))
    before = contents(tmp_path)
    verdict = certify(tmp_path, tmp_path / "out", dry_run=True)
    assert (verdict.certified, contents(tmp_path)) == ([f"{tmp_path}/a"], before)
    assert "lies inside SOURCE" in verdict.warnings[0]
    with pytest.raises(UsageError, match="holds, the source"):
        certify(tmp_path / "out/data", tmp_path / "out")


def test_an_index_stands_in_for_nothing(tmp_path):
    index(Job(sources=[write_files(tmp_path / "in", {"a": A})], dest=tmp_path / "out"))
    with pytest.raises(UsageError, match="Only a migration"):
        certify(tmp_path / "in", tmp_path / "out", samples_only=True)


def test_the_command_prints_names_as_the_disk_has_them(tmp_path):
    centre = Centre(tmp_path).put(**{os.fsdecode(b"Z\xfcrich"): A, "two\nlines": B})
    centre.run()
    assert centre.errors(sources=True) == []
    command, folder = [SEEDBEAM, "certify", centre.source, centre.dest], os.fsencode(centre.source)
    lines, nulls = (
        subprocess.run([*command, *more], capture_output=True) for more in ([], ["--null"])
    )
    assert (lines.returncode, lines.stdout) == (1, folder + b"/Z\xfcrich\n")
    assert (nulls.returncode, nulls.stdout) == (
        0,
        b"%s/Z\xfcrich\0%s/two\nlines\0" % (folder, folder),
    )


def test_no_file_is_named_that_a_link_in_the_archive_leads_to(tmp_path):
    centre = Centre(tmp_path)
    centre.put(a=A, b=B).run()
    (centre.dest / "data").rename(centre.source / "big disk")
    (centre.dest / "data").symlink_to(centre.source / "big disk")
    own = centre.dest / "data/a.mseed3"
    assert centre.put(three=own.read_bytes()).run().files_converted == 1
    own.unlink()
    own.symlink_to(centre.source / "three")
    certified, refused = centre.certify()
    assert (certified, reasons(refused)) == (["a", "b"], {"three": "part of the archive"})
