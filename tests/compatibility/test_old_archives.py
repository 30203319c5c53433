"""An archive written by a release opens, whole, in every later one. Never rewrite format-*."""

import hashlib
import json
import shutil
from pathlib import Path

import fsspec
import pytest
from compatibility.sources import CORRECTED, MEMBER, SETTINGS, SOURCE, WITHDRAWN, files, samples

from seedbeam.io import open_archive
from seedbeam.io.archive.manifest import FORMAT_VERSION
from seedbeam.pipeline import certify, restore, verify
from seedbeam.pipeline.job import Audit
from seedbeam.pipeline.jobs.history import list_history, recover
from support.archives import contents, migrate, write_files
from support.records import day
from support.states import state


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def kept(request, tmp_path):
    return shutil.copytree(Path(__file__).with_name(f"format-{request.param}"), tmp_path / "kept")


def expected(kept, what):
    return json.loads((kept / "expected.json").read_text())[what]


@pytest.mark.parametrize("kind", SETTINGS)
def test_it_gives_its_samples_and_responses(kept, kind):
    archive = open_archive(kept / kind)
    assert samples(archive.waveforms("*.*.*.*")) == expected(kept, "samples")
    responses = [archive.response("XX.TEST..BHZ", f"2020-03-01T00:0{minute}") for minute in (0, 2)]
    assert [response.sensitivity for response in responses] == [400_000, 800_000]


@pytest.mark.parametrize("kind", SETTINGS)
def test_it_verifies_and_takes_more_sources(kept, kind, tmp_path):
    audit = Audit(dest=str(kept / kind))
    assert verify(audit).ok
    source = write_files(tmp_path / "more", {"day": day(1, 5)})
    assert migrate(source, kept / kind, settings=SETTINGS[kind]).files_converted == 1
    verdict = verify(audit)
    assert (verdict.ok, verdict.sources) == (True, 5)


def test_it_restores_its_sources(kept, tmp_path):
    assert restore(Audit(dest=str(kept / "reversible")), str(tmp_path / "back")).ok
    restored = contents(tmp_path / "back")
    digests = {name: hashlib.sha256(content).hexdigest() for name, content in restored.items()}
    assert digests == expected(kept, "sha256")


@pytest.mark.parametrize("kept", range(2, FORMAT_VERSION + 1), indirect=True)
def test_it_keeps_its_members_its_history_and_its_certificates(kept, tmp_path):
    dest = kept / "aged"
    assert verify(dest, sources=True).ok  # Only certified sources may be gone.
    (entry,) = list_history(dest)
    recover(dest, entry.id)
    assert restore(Audit(dest=str(dest)), str(tmp_path / "back")).ok
    assert set(contents(tmp_path / "back").values()) == {MEMBER, WITHDRAWN, CORRECTED}


@pytest.fixture
def originals():
    """Its sources, where they were."""
    memory = fsspec.filesystem("memory")
    memory.pipe({f"{SOURCE}/{name}": content for name, content in files().items()})
    yield SOURCE
    memory.rm(SOURCE, recursive=True)


@pytest.mark.parametrize("kind", SETTINGS)
def test_it_is_certified_and_so_brought_to_the_latest_format(kept, kind, originals):
    data = contents(kept / kind / "data")
    verdict = certify(originals, kept / kind, samples_only=True)
    assert len(verdict.certified) == {"reversible": 4, "sds": 3}[kind]
    assert (
        json.loads((kept / kind / "seedbeam.json").read_text())["format_version"] == FORMAT_VERSION
    )
    before = state(kept / kind)
    shutil.rmtree(kept / kind / "index")
    assert verify(kept / kind, repair=True).ok
    assert state(kept / kind)["files"] == before["files"]
    assert contents(kept / kind / "data") == data


@pytest.mark.parametrize("kind", SETTINGS)
def test_it_is_rebuilt_without_its_index_and_its_manifest(kept, kind):
    shutil.rmtree(kept / kind / "index")
    (kept / kind / "seedbeam.json").unlink()
    assert verify(kept / kind, repair=True).ok
    archive = open_archive(kept / kind)
    assert samples(archive.waveforms("*.*.*.*")) == expected(kept, "samples")
    assert archive.response("XX.TEST..BHZ", "2020-03-01").sensitivity == 400_000
