"""What people get wrong on the command line, and give loosely from Python."""

import pytest
from click.testing import CliRunner

from seedbeam import pipeline as jobs
from seedbeam import transforms
from seedbeam.io import UsageError, read
from seedbeam.pipeline import Job, ReadOptions, Runner, Settings, cli
from support.archives import archive_of, contents, migrate, rows, write_files
from support.records import series

FILES = {"one": b"".join(series(2)), "two": b"".join(series(1, codes="XX.OTHER..BHZ"))}


def run(*arguments):
    return CliRunner().invoke(cli.seedbeam, list(map(str, arguments)))


@pytest.mark.parametrize("kind", [str, lambda path: path], ids=["text", "path"])
def test_one_value_will_do_for_a_list(tmp_path, kind):
    source = write_files(tmp_path / "in", FILES)
    job = Job(sources=kind(source), dest=kind(tmp_path / "out"), dry_run=True)
    assert jobs.migrate(job).files_pending == 2
    assert Job(sources=[], dest="out", metadata=kind(source)).metadata == (str(source),)
    assert ReadOptions(da_dialect="padded").da_dialect == ("padded",)
    assert Runner(beam_args="--streaming").beam_args == ("--streaming",)
    assert len(read([kind(source / name) for name in FILES])) == len(read(kind(source))) == 2


def test_transforms_take_one_value_or_a_path(tmp_path):
    source, dest = write_files(tmp_path / "in", FILES), tmp_path / "out"
    Runner(workers=1).run(
        lambda pipeline: (
            pipeline
            | transforms.ListSources(source)
            | transforms.SplitSources()
            | transforms.ReadRecords()
            | transforms.ConvertRecords()
            | transforms.SelectRecords("XX.OTHER")
            | transforms.EditRecords("XX=YY")
            | transforms.WriteRecords(dest)
            | transforms.WriteIndex(dest)
        )
    )
    assert [row["source_id"] for row in rows(dest, "extents")] == ["FDSN:YY_OTHER__B_H_Z"]


def test_swapped_arguments_write_nothing_among_the_originals(tmp_path):
    archive, before = archive_of(tmp_path, FILES), contents(tmp_path / "source")
    with pytest.raises(UsageError, match="are they swapped"):
        migrate(archive, tmp_path / "source")
    assert contents(tmp_path / "source") == before
    assert migrate(archive, tmp_path / "new", dry_run=True).files_pending


def test_a_folder_whose_files_an_archive_would_take_for_its_own_is_refused(tmp_path):
    source = write_files(tmp_path / "in", FILES)
    dest = write_files(tmp_path / "out", {"notes.txt": b"Mine."})
    assert migrate(source, dest, dry_run=True).files_pending == 2
    before = contents(write_files(dest, {"metadata/stationxml/IU.xml": b"Mine too."}))
    with pytest.raises(UsageError, match="has files in metadata/"):
        migrate(source, dest)
    assert contents(dest) == before


def test_a_forgotten_setting_is_named(tmp_path):
    source, dest = write_files(tmp_path / "in", FILES), tmp_path / "out"
    migrate(source, dest, settings=Settings(reversible=True))
    with pytest.raises(UsageError, match=r"was written with --reversible\. Use"):
        migrate(source, dest)


@pytest.mark.parametrize(
    ("line", "told"),
    [("migrate folder", "and then DEST"), ("export archive file", "format first: tsindex")],
)
def test_the_argument_that_is_missing_is_the_one_asked_for(line, told):
    result = run(*line.split())
    assert result.exit_code == 2
    assert told in result.stderr


def test_query_takes_json_as_the_other_commands_do(tmp_path):
    dest = archive_of(tmp_path, FILES)
    output = run("query", dest, "--json").stdout
    assert output.startswith("[")
    assert output == run("query", dest, "--format", "json").stdout
