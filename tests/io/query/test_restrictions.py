"""What `restrictedStatus="closed"` withholds."""

import shutil
from pathlib import Path

import pytest

from seedbeam import pipeline as jobs
from seedbeam.io.archive.metadata_files import MetadataFile, read_user_metadata
from seedbeam.io.archive.settings import Settings
from seedbeam.io.errors import FormatError
from seedbeam.io.index.commit import Replacement, replace_rows
from seedbeam.io.index.parts import read_part
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.index.tables import CHANNELS, EARLIEST, LATEST
from seedbeam.io.intervals import ALWAYS
from seedbeam.io.join.access import AccessRules
from seedbeam.io.join.channels import commit_channels
from seedbeam.io.query.restrictions import Restrictions, closed_at_source
from seedbeam.io.source_id import Codes
from seedbeam.io.stationxml.access import read_access
from seedbeam.io.times import parse_time
from seedbeam.io.waveforms.edit import Rename
from seedbeam.pipeline.job import Job
from seedbeam.pipeline.runners import Runner
from support.archives import archive_of, migrate, write_files
from support.inventories import cha, give, joined_archive, net, sta, xml
from support.records import record

BHZ = "FDSN:XX_A__B_H_Z"
ALL_TIMES = [(EARLIEST, LATEST)]
OPEN = xml(net("XX", sta("A", cha()), status="open"))
CLOSED = xml(net("XX", sta("A", cha(status="closed"))))
SILENT = xml(net("XX", sta("A", cha())))
Y2020, Y2021, Y2022 = (parse_time(year) for year in ("2020", "2021", "2022"))


def closed(*documents, channel="XX.A..BHZ", rename=(), ranked=False, epochs=()):
    files = [
        (MetadataFile(f"{n}.xml", "", "", 0, layer=n * ranked), read_access(document))
        for n, document in enumerate(documents)
    ]
    rules = AccessRules(files, [Rename.parse(rule) for rule in rename])
    return rules.closed(Codes(*channel.split(".")).source_id, epochs)


@pytest.mark.parametrize(
    "document",
    [
        CLOSED,
        xml(net("XX", sta("A", cha(), status="closed"))),
        xml(net("XX", sta("A", cha(status="open"), status="open"), status="closed")),
        xml(net("XX", sta("A", cha("LHZ"), status="closed"))),
        xml(net("XX", status="closed")),
        xml(net("xx", sta("a", cha("bhz", "--", status=" Closed ")))),
        xml(net("XX", sta("A", cha(status="restricted")))),
        xml(net("XX", sta("A", cha(status="closed", start="yesterday")))),
        xml(net("XX", sta("A", cha(status="closed", end="2019-01-01")))),
        CLOSED.decode().encode("utf-16"),
        CLOSED.replace(b'"closed"', b"'&#99;losed'"),
        CLOSED.replace(b"</", b"@").replace(b"<", b"<f:").replace(b"@", b"</f:"),
        b"<!DOCTYPE x>" + CLOSED.replace(b"Here", b"R & D"),
        CLOSED[: CLOSED.index(b"<Channel")],
    ],
)
def test_closed_is_found_at_any_level_and_in_any_spelling(document):
    assert closed(document) == [ALWAYS]
    assert closed(document, channel="YY.A..BHZ") == []


@pytest.mark.parametrize(
    "document",
    [
        OPEN,
        SILENT,
        xml(net("XX", sta("A", cha(), cha("BHN", status="closed"), status="partial"))),
        xml(net("XX", sta("B", cha(), status="closed"), status="partial")),
        xml(net("XX", sta("A", f"<!-- {cha(status='closed')} -->"))),
    ],
)
def test_a_closed_neighbour_closes_nothing(document):
    assert closed(document) == []


@pytest.mark.parametrize("end", ["2021-01-01", None])
def test_a_channel_is_open_only_in_its_open_epochs(end):
    epochs = cha(status="closed", end=end), cha(start="2021", end="2022", status="open")
    assert closed(xml(net("XX", sta("A", *epochs)))) == [(ALWAYS[0], Y2021), (Y2022, ALWAYS[1])]


def test_an_epoch_from_seed_is_open_outside_the_closed_one():
    assert closed(CLOSED, epochs=[(0, Y2021)]) == [(ALWAYS[0], 0), (Y2020, ALWAYS[1])]


def test_a_code_that_another_experiment_has_reused_is_open():
    earlier = net("XX", status="closed", start="2020", end="2021")
    assert closed(xml(earlier, net("XX", start="2022"))) == [(ALWAYS[0], Y2022)]


def test_only_a_sound_and_newer_open_lifts_a_closure():
    assert closed(CLOSED, OPEN, ranked=True) == []
    assert closed(CLOSED, OPEN) == closed(OPEN, CLOSED) == [ALWAYS]
    unreadable = OPEN.replace(b"Here", b"&"), OPEN.replace(b"2020-01-01", b"soon"), OPEN[:-5]
    for newer in (SILENT, xml(net("XX", status="open")), *unreadable):
        assert closed(CLOSED, newer, ranked=True) == [ALWAYS]


@pytest.mark.parametrize(
    ("document", "rule", "withheld", "served"),
    [
        (CLOSED, "XX=YY", "YY.A..BHZ", "YY.A..BHN"),
        (CLOSED, "XX.A.--.BH?=*.B.00.HH?", "XX.B.00.HHZ", "XX.B.00.HHN"),
        (xml(net("XX", status="closed")), "XX.A=YY.B", "YY.B.10.LHZ", "YY.C.10.LHZ"),
        (xml(net("XX", sta("A", status="closed"))), "*.*.*.LH?=YY", "YY.A..LHZ", "YY.A..BHZ"),
    ],
)
def test_a_closure_follows_renamed_data(document, rule, withheld, served):
    assert closed(document, channel=withheld, rename=[rule]) == [ALWAYS]
    assert closed(document, channel=served, rename=[rule]) == []


@pytest.mark.parametrize("command", ["migrate", "index"])
def test_a_new_source_closes_before_the_join_has_run(tmp_path, command):
    paths = joined_archive(tmp_path, {"a.xml": SILENT}, command=command)
    restrictions = Restrictions(paths)
    assert not restrictions.current()
    assert restrictions.current() is restrictions.current()
    archive_of(tmp_path, {"b.txt": CLOSED}, command=command)
    assert restrictions.current().of("FDSN:XX_A_--_B_H_Z") == ALL_TIMES


def test_given_metadata_stay_for_as_long_as_they_close_anything(tmp_path):
    paths = ArchivePaths.of(archive_of(tmp_path, {"day": record([1])}))
    restrictions = Restrictions(paths)

    def after(name, document):
        give(paths, tmp_path / name, document)
        return len(read_user_metadata(paths).files), restrictions.current().of(BHZ)

    assert after("a.xml", CLOSED) == (1, ALL_TIMES)
    assert after("a.xml", CLOSED + b"\n") == (1, ALL_TIMES)
    assert after("b.xml", SILENT) == (2, ALL_TIMES)
    assert after("a.xml", SILENT + b"\n") == (1, [])
    assert after("c.xml", xml(net("XX", status="closed"))) == (2, ALL_TIMES)
    assert after("d.xml", xml(net("YY", sta("A", cha())))) == (3, ALL_TIMES)
    assert after("e.xml", OPEN) == (2, [])


@pytest.mark.parametrize("content", [None, b"", CLOSED.replace(b'"closed"', b'"open"  ')])
def test_damaged_metadata_are_an_error(tmp_path, content):
    paths = ArchivePaths.of(archive_of(tmp_path, {"a.xml": CLOSED}))
    file = tmp_path / "archive/metadata/a.xml"
    file.unlink() if content is None else file.write_bytes(content)
    with pytest.raises(FormatError, match=r"a\.xml is missing or damaged"):
        Restrictions(paths).current()


@pytest.mark.slow
def test_a_job_renames_the_closure_with_the_data(tmp_path):
    source = write_files(tmp_path / "in", {"a.xml": CLOSED, "day": record([1], codes="XX.A..BHZ")})
    migrate(source, tmp_path / "out", settings=Settings(rename=["XX=YY"]))
    now = Restrictions(ArchivePaths.of(tmp_path / "out")).current()
    assert now.of("FDSN:YY_A__B_H_Z") == ALL_TIMES


@pytest.mark.slow
@pytest.mark.parametrize("source", ["source", "archive"])
def test_reprocessed_data_stay_closed(tmp_path, source):
    day = record(range(50), codes="XX.A..BHZ", time=(2020, 61, 0, 0, 0, 0))
    archive = joined_archive(tmp_path, {"a.xml": CLOSED, "day": day})
    settings = Settings(command="reprocess", output="counts", decimate=2)
    out = tmp_path / "out"
    jobs.reprocess(
        Job(sources=[tmp_path / source], dest=out, settings=settings, runner=Runner(workers=1))
    )
    paths = ArchivePaths.of(out)
    assert Restrictions(paths).current().of(BHZ) == ALL_TIMES
    if source == "archive":
        rows, footer = read_part(paths, CHANNELS, 0), closed_at_source(paths, [archive], [BHZ])
        replace_rows(paths, Replacement(CHANNELS, rows, part=0))  # As the first release wrote it.
        assert Restrictions(paths).current().of(BHZ) == ALL_TIMES
        shutil.rmtree(tmp_path / source)
        with pytest.raises(FormatError, match="whose archive cannot be found"):
            Restrictions(paths).current()
        replace_rows(paths, Replacement(CHANNELS, rows, part=0, footer=footer))
        assert Restrictions(paths).current().of(BHZ) == ALL_TIMES


@pytest.mark.parametrize("lost", [["metadata/given.json"], ["metadata"], ["metadata", "recovery"]])
def test_nothing_is_open_while_the_list_of_given_metadata_is_lost(tmp_path, lost):
    give(paths := joined_archive(tmp_path, {"a": record()}), tmp_path / "given.xml", CLOSED)
    commit_channels(paths, [])
    restrictions = Restrictions(paths)
    assert restrictions.current().of(BHZ)
    for path in (Path(paths.url(each).path) for each in lost):
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    with pytest.raises(FormatError, match="may say that data are closed"):
        restrictions.current()
