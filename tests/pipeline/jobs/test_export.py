import json

import pytest
from click.testing import CliRunner

from seedbeam import pipeline
from seedbeam.io.storage.listing import list_sources
from seedbeam.io.storage.reading import read_bytes
from seedbeam.pipeline import Audit, Job, Runner, Settings, cli
from support.archives import archive_of, contents, seedbeam, write_files
from support.containers import tar, zipped
from support.exports import RELEASED, samples
from support.records import day, record3, series
from support.volumes import volume

SDS_NAME = "2020/YY/S1/BHZ.D/YY.S1..BHZ.D.2020.061"
FILES = {f"{number}": day(number, 4 + number) for number in range(5)}


@pytest.fixture(scope="module")
def dest(tmp_path_factory):
    return archive_of(tmp_path_factory.mktemp("export"), FILES)


def export(*arguments, **options):
    arguments = ["export", "mseed2", *map(str, arguments)]
    return CliRunner().invoke(cli.seedbeam, arguments, standalone_mode=False, **options)


def test_the_command_cuts_the_windows_of_standard_input(dest, tmp_path):
    lines = "XX S1,S2 -- BHZ 2020-03-01T00:00:10 2020-03-01T00:00:19"
    result = export(dest, tmp_path, "--windows", "-", "--select", "XX.S2", "--json", input=lines)
    summary = json.loads(result.stdout)
    assert (result.return_value, summary["files_written"], summary["samples"]) == (0, 1, 10)
    assert [path.name for path in tmp_path.iterdir()] == ["2"]


def test_a_long_code_makes_the_status_1(tmp_path):
    dest = archive_of(tmp_path, {"a": record3(source_id=b"FDSN:XX_LONGNAME__B_H_Z")})
    result = export(dest, tmp_path / "out")
    assert (result.return_value, "--rename" in result.stdout) == (1, True)
    assert "NOT complete" in result.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("{0} {0}/out", "is inside the archive"),
        ("{1} {0}", "is not an archive"),
        ("{0} {1} --record-length 500", "power of two"),
        ("{0} {1} --rename XX", "is not OLD=NEW"),
        ("{0} {1} --windows {1}/none", "none"),
    ],
)
def test_a_mistake_stops_it_before_anything_is_written(dest, tmp_path, arguments, message):
    assert message in str(export(*arguments.format(dest, tmp_path).split()).exception)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_files_do_not_depend_on_the_workers_or_the_rounds(dest, tmp_path, monkeypatch):
    assert seedbeam("export", "mseed2", dest, tmp_path / "one", "--workers", 1).returncode == 0
    monkeypatch.setattr("seedbeam.io.export.plan._ROUND", 6)
    audit = Audit(dest=str(dest), runner=Runner(workers=3))
    assert pipeline.export_mseed2(audit, tmp_path / "three").files_written == len(FILES)
    assert contents(tmp_path / "one") == contents(tmp_path / "three")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "layout"), [("migrate", "source"), ("migrate", "sds"), ("index", "source")]
)
def test_volumes_and_members_are_exported_from_every_kind_of_archive(tmp_path, run, layout):
    data = b"".join(series(3, length=4096))
    files = {
        "box.tar": tar({"a": day(1), "../b": day(2)}),
        "box.zip": zipped({"a": day(3)}),
        "volume.seed": volume() + data,
    }
    source, dest = write_files(tmp_path / "in", files), tmp_path / "archive"
    getattr(pipeline, run)(Job(sources=[source], dest=dest, settings=Settings(layout=layout)))
    assert pipeline.export_mseed2(dest, tmp_path / "out", rename="XX=YY").ok
    found = contents(tmp_path / "out")
    wanted = samples(day(1), day(2), day(3), data)
    assert samples(*found.values(), version=2) == {
        (name.replace("XX", "YY"), *rest): 1 for name, *rest in wanted
    }
    assert ("volume.seed.mseed" if layout == "source" else SDS_NAME) in found


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["reversible", "sds"])
def test_an_archive_of_the_first_release_is_exported(kind, tmp_path):
    assert pipeline.export_mseed2(RELEASED / kind, tmp_path).ok
    held = samples(*contents(RELEASED / kind / "data").values())
    assert samples(*contents(tmp_path).values(), version=2) == held


def test_an_export_goes_from_s3_to_s3(s3, tmp_path):
    dest = archive_of(tmp_path, FILES, dest=f"{s3}/archive")
    first, again = (pipeline.export_mseed2(dest, f"{s3}/out") for _ in range(2))
    assert (first.files_written, again.files_unchanged) == (len(FILES), len(FILES))
    assert not pipeline.export_mseed2(dest, f"{s3}/out", end="2020-03-01T00:01").ok
    found = {file.name: samples(read_bytes(file.url)) for file in list_sources([f"{s3}/out"])}
    assert found == {name: samples(content) for name, content in FILES.items()}
