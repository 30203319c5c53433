"""What a migration does when a source is no longer what it was."""

import gzip
import json

import pytest

from seedbeam.pipeline import ReadOptions, Settings, restore
from seedbeam.pipeline.jobs.history import purge, recover
from support import volumes
from support.archives import contents, migrate, rows, seedbeam, stamps, write_files
from support.only_copy import LAYOUTS, Centre, recording, values, with_crc_of
from support.records import TEXT, record
from support.states import history

OLD, OTHER = recording(), recording(seed=2, codes="XX.B..BHZ")
LATER = recording(first=1000, seed=3)


@pytest.fixture(params=LAYOUTS)
def centre(request, tmp_path):
    centre = Centre(tmp_path, LAYOUTS[request.param])
    centre.put(a=OLD, b=OTHER).run()
    return centre


@pytest.fixture
def plain(tmp_path):
    return Centre(tmp_path, Settings())


def test_the_same_content_changes_only_rows_wherever_it_is(centre):
    before = stamps(centre.dest / "data")
    centre.put(a=None, b=OTHER, **{"moved/a.gz": gzip.compress(OLD)})
    centre.source = centre.source.rename(centre.source.with_name("mounted"))
    assert centre.codes(prune=True) == set()
    assert (stamps(centre.dest / "data"), centre.history()) == (before, [])
    assert [row["source"] for row in rows(centre.dest, "files")] == [
        f"{centre.source}/b",
        f"{centre.source}/moved/a.gz",
    ]
    assert centre.errors(sources=True) == []


def test_a_source_that_grows_past_a_torn_record_leaves_no_history(centre):
    assert centre.put(a=OLD + LATER[:700]).codes() == {"truncated_record"}
    assert centre.put(a=OLD + LATER).codes() == set()
    assert (centre.indexed(), centre.history()) == (values(OLD, LATER, OTHER), [])


def test_a_correction_replaces_the_old_which_can_be_recovered_beside_it(centre):
    corrected = recording(5, seed=9, quality=b"Q")
    assert centre.put(a=corrected).codes() == {"source_replaced"}
    assert (centre.indexed(), centre.withdrawn()) == (values(corrected, OTHER), values(OLD))
    (entry,) = centre.history()
    assert (entry.source, entry.reason) == (f"{centre.source}/a", "replaced")
    assert [row["sample_count"] for row in entry.rows["extents"]] == [200]
    recover(centre.dest, entry.id)
    assert (centre.indexed(), centre.history()) == (values(corrected, OLD, OTHER), [])
    assert (centre.codes(), centre.errors(sources=True)) == (set(), [])


@pytest.mark.parametrize("less", [OLD[:700], OLD[:512] + bytes(600) + OLD[1112:], b""])
def test_a_source_that_has_lost_data_fails_one_run_and_replaces_nothing(centre, less):
    summary = centre.put(a=less).run()
    assert [(f.code, f.new) for f in summary.findings] == [("source_lacks_data", True)]
    assert (summary.ok, summary.files_failed, summary.samples) == (False, 1, 0)
    assert (centre.run().ok, centre.indexed()) == (True, values(OLD, OTHER))
    assert centre.put(a=OLD + LATER).codes() == set()
    assert centre.history() == []


def test_a_reused_name_is_added_beside_the_old_until_that_is_pruned(centre):
    assert centre.put(a=LATER).codes() == {"source_lacks_data"}
    assert (centre.codes(), centre.indexed()) == (set(), values(OLD, LATER, OTHER))
    assert centre.run(prune=True).files_pruned == 1
    assert (centre.indexed(), centre.withdrawn()) == (values(LATER, OTHER), values(OLD))
    assert centre.errors(sources=True) == []


def test_prune_accepts_a_source_that_was_refused(centre):
    centre.put(a=OLD[:1024]).run()
    assert centre.run(prune=True, dry_run=True).changed == [f"{centre.source}/a"]
    assert centre.codes(prune=True) == {"source_replaced"}
    assert (centre.indexed(), centre.withdrawn()) == (values(OLD[:1024], OTHER), values(OLD))


def test_rotated_files_are_followed_by_their_content(centre):
    assert centre.put(a=LATER, b=OLD, c=OTHER).codes() == set()
    assert (centre.indexed(), centre.history()) == (values(OLD, LATER, OTHER), [])
    assert centre.errors(sources=True) == []
    if centre.settings.reversible:
        assert restore(centre.audit, back := centre.dest.with_name("back")).ok
        assert contents(back) == contents(centre.source)


def test_a_checksum_alone_makes_no_source_the_same(centre):
    twin = with_crc_of(LATER, OLD, at=500)
    assert centre.put(a=None, c=twin).run().files_moved == 0
    assert centre.put(c=with_crc_of(recording(first=5000, seed=4), OLD, at=500)).run().ok is False
    assert len(centre.indexed()) == 800


def test_a_log_that_is_cut_short_is_kept(plain):
    logs = [
        record(b"line %d" % n, encoding=TEXT, rate=(0, 0), time=(2020, 61, n, 0, 0, 0))
        for n in range(3)
    ]
    plain.put(log=b"".join(logs)).run()
    assert plain.put(log=logs[0] + logs[2]).codes() == {"source_lacks_data"}


def test_a_repacked_log_is_known_by_its_text(tmp_path):
    old, new = (
        record(text * 40, encoding=TEXT, rate=(0, 0)) for text in (b"open door ", b"shut door ")
    )
    centre = Centre(tmp_path, Settings(record_length=256, layout="sds"))
    centre.put(log=old).run()
    assert centre.certify(dry_run=True)[0] == ["log"]
    assert centre.put(log=with_crc_of(new, old, at=500)).certify(dry_run=True)[0] == []
    assert centre.codes() == {"source_replaced"}


def test_a_corrected_volume_overrides_the_certified_one_of_its_name(plain):
    def dataless(gain):
        return volumes.volume([volumes.station(), volumes.channel(), *volumes.response(gain)])

    plain.put(d=dataless(1.0)).run()
    plain.certify()
    plain.put(d=dataless(2.0)).run()
    assert [row["source"] for row in rows(plain.dest, "channels")] == [f"{plain.source}/d"]


def test_a_dataless_volume_is_replaced_only_by_one_with_its_channels(plain):
    def dataless(code, gain):
        return volumes.volume([volumes.station(code), volumes.channel(), *volumes.response(gain)])

    plain.put(d=dataless("A", 1.0)).run()
    assert "source_replaced" in plain.put(d=dataless("A", 2.0)).codes()
    assert [data for _, data in history(plain.dest)] == [dataless("A", 1.0)]
    assert "source_lacks_data" in plain.put(d=dataless("B", 3.0)).codes()
    assert [row["station"] for row in rows(plain.dest, "channels")] == ["A", "B"]


def test_data_stay_decoded_when_the_volume_that_described_them_is_pruned(plain):
    dataless = volumes.volume(abbreviations=volumes.dictionary(volumes.INT32_KEYS, 0))
    plain.put(a=record(bare=True), d=dataless).run()
    assert "source_lacks_data" in plain.put(d=None).codes(prune=True)
    assert (plain.indexed(), plain.run(prune=True).ok) == (list(range(10)), True)


def test_full_and_moving_keep_the_options_that_a_source_needed(plain):
    plain.put(a=recording(codes=".A..BHZ")).run(reading=ReadOptions(network="XX"))
    plain.run(full=True)
    plain.source = plain.source.rename(plain.source.with_name("mounted"))
    plain.run()
    assert [row["network"] for row in rows(plain.dest, "extents")] == ["XX"]


def test_a_file_that_the_index_does_not_name_is_not_overwritten(plain):
    plain.put(b=OTHER).run()
    write_files(plain.dest, {"data/a.mseed3": b"someone's own"})
    assert plain.put(a=OLD).codes() == {"set_aside"}
    assert history(plain.dest) == [("data/a.mseed3", b"someone's own")]


@pytest.mark.parametrize(
    ("files", "rename"),
    [
        ({"a": OLD, "b": OLD}, ()),
        ({"a": OLD, ".a.tmp": OLD[:1024]}, ()),
        ({"a": OLD + OTHER}, ("XX.B.--.BHZ=XX.TEST.--.BHZ",)),
    ],
)
def test_doubled_data_get_a_warning_once(tmp_path, files, rename):
    centre = Centre(tmp_path, Settings(rename=rename)).put(**files)
    assert (centre.codes(), centre.codes()) == ({"doubled_data"}, set())


def test_files_that_adjoin_or_differ_in_version_are_not_doubled(plain):
    files = {"a": OLD, "b": recording(first=200), "c": recording(quality=b"Q")}
    assert plain.put(**files).codes() == set()


def test_exclude_leaves_files_out_and_prunes_only_those_that_have_gone(plain):
    plain.put(**{".a": OLD, ".b": OTHER, "c": LATER}).run()
    plain.put(**{".b": None, "raw/x/d": recording(seed=7), "e.tmp": recording(seed=8)})
    summary = plain.run(prune=True, exclude=[".*", "raw/", f"{plain.source}/*.tmp"])
    assert (summary.files_converted, summary.vanished) == (0, [f"{plain.source}/.b"])


def test_findings_are_new_only_in_the_run_that_first_has_them(plain):
    plain.put(a=OLD[:700]).run()
    (finding,) = plain.put(b=OTHER[:700]).run().findings
    assert (finding.count, finding.new_count, finding.source) == (2, 1, f"{plain.source}/b")
    assert [each.new for each in plain.run().findings] == [False]


def test_pruned_sources_come_back_whole_and_only_purge_deletes(tmp_path):
    centre = Centre(tmp_path).put(a=OLD + b"damage", b=OTHER, c=LATER)
    centre.run()
    centre.put(a=None, b=None).run(prune=True)
    assert "History holds" in (centre.dest / "report.html").read_text()
    first, second = sorted(
        json.loads(seedbeam("history", centre.dest, "--json").stdout), key=lambda row: row["source"]
    )
    assert first.keys() >= {"id", "source", "reason", "time", "bytes"}
    assert seedbeam("history", centre.dest, "--recover", first["id"]).returncode == 0
    assert restore(centre.dest, tmp_path / "back").ok
    assert contents(tmp_path / "back") == {"a": OLD + b"damage", "c": LATER}
    (centre.dest / "history" / second["id"] / "data/b.mseed3").write_bytes(b"rot")
    assert centre.errors() == ["changed_object"]
    assert purge(centre.dest, second["time"]) == []
    assert [entry.id for entry in purge(centre.dest, "2200-01-01")] == [second["id"]]
    assert (centre.errors(), (centre.dest / "history").exists()) == ([], False)


def test_history_works_in_a_bucket(tmp_path, s3):
    source = write_files(tmp_path, {"a": OLD})
    migrate(source, s3)
    migrate(write_files(source, {"a": recording(seed=5)}), s3)
    assert [values(data) for _, data in history(s3)] == [values(OLD)]


@pytest.mark.parametrize("arguments", [["migrate", "absent", "out"], ["verify", "--nonsense"]])
def test_json_is_an_object_even_if_the_job_cannot_start(arguments, tmp_path):
    result = seedbeam(*arguments, "--json", cwd=tmp_path)
    assert (result.returncode, json.loads(result.stdout)["ok"]) == (2, False)


def test_an_archive_as_a_source_is_read_without_its_history(plain, tmp_path):
    plain.put(a=OLD).run()
    plain.put(a=recording(seed=5)).run()
    assert migrate(plain.dest, tmp_path / "again").samples == 200


def test_a_certified_file_that_is_cut_short_doubles_nothing(plain):
    plain.put(a=OLD).run()
    plain.certify()
    assert (plain.put(a=OLD[:1024]).codes(prune=True), plain.indexed()) == (
        {"nothing_new"},
        values(OLD),
    )
