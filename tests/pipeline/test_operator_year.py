"""An operator's year, played at random. SEEDBEAM_TRIALS sets the years for each layout."""

import gzip
import itertools
import os
import shutil
import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    invariant,
    rule,
    run_state_machine_as_test,
)

from seedbeam.io import FormatError, StorageError, UsageError
from seedbeam.io.storage.locations import normalise
from seedbeam.io.storage.writing import remove, write_bytes
from seedbeam.pipeline import Audit, Runner, Settings, certify, verify
from seedbeam.pipeline.jobs.history import list_history, recover
from support import volumes
from support.archives import migrate
from support.judge import judge
from support.kills import failing_from
from support.motion import sensor
from support.records import series
from support.responses import stationxml
from support.states import TRIALS, objects, table

LAYOUTS = {
    "default": Settings(),
    "reversible": Settings(reversible=True),
    "sds": Settings(layout="sds"),
    "sds-repacked": Settings(layout="sds", record_length=1024),
}
NAMES = st.sampled_from(["a", "b", "2020/c", "2020/d"])
#: Stations and times are few, so that sources share day files, overlap and cross midnight.
RECORDINGS = st.tuples(st.integers(0, 1), st.sampled_from([0, 100, 86_300]), st.integers(1, 4))
CHANGES = st.sampled_from(
    ["add", "add", "grow", "cut", "zero", "move", "copy", "pack", "touch", "delete"]
)
RUNS = st.fixed_dictionaries(
    {"prune": st.booleans(), "full": st.sampled_from([False, False, True])}
)
FAILURES = st.none() | st.integers(0, 90)
LOSSES = ["seedbeam.json", "index/files", "index/extents", "index/", "ledgers/", "recovery/"]
#: Shown by `pytest -rP`.
PLAYED = Counter()


def samples_of(data):
    """Each as its channel, second and value. All the data have one sample a second."""
    records = judge(data) if data else []
    return {
        (r.source_id, r.start // 10**9 + n, v) for r in records for n, v in enumerate(r.samples)
    }


class Year(RuleBasedStateMachine):
    def __init__(self, layout, store):
        super().__init__()
        self.folder = Path(tempfile.mkdtemp())
        self.source, self.settings = self.folder / "in", LAYOUTS[layout]
        self.dest = f"{store}/{self.folder.name}" if store else str(self.folder / "out")
        self.audit, self.clock = Audit(dest=self.dest, runner=Runner(workers=1)), itertools.count(1)
        #: Each source's content, and the samples that must survive its deletion.
        self.files, self.certified = {}, {}
        #: All that the archive has ever shown, and the metadata that it has held.
        self.committed, self.metadata = set(), set()
        #: Whether a repair is due, and whether a job has left work that may prune.
        self.is_damaged = self.has_waited = False

    def teardown(self):
        PLAYED["years"] += 1
        self.repair(None)
        shutil.rmtree(self.folder)

    def write(self, name, content, stored=None):
        (path := self.source / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if stored is None else stored)
        os.utime(path, (1e9, 1e9 + next(self.clock)))
        self.files[name] = content

    def delete(self, name):
        (self.source / name).unlink()
        del self.files[name]

    def recording(self, station, first, count):
        codes, number = f"XX.S{station}..BHZ", next(self.clock)
        return b"".join(series(count, first=first, per_record=40, codes=codes, seed=number))

    def attempt(self, failure, job):
        """Run a job whose writes may fail. Returns its result, if it got that far."""
        try:
            with failing_from(failure):
                return job()
        except StorageError:
            PLAYED["failed writes"] += 1
            assert failure is not None
        except FormatError:
            assert self.is_damaged
        return None

    @initialize(recordings=st.lists(RECORDINGS, min_size=2, max_size=2))
    def begin(self, recordings):
        self.write("always", volumes.volume(length=512))
        for name, recording in zip("ab", recordings, strict=True):
            self.write(name, self.recording(*recording))
        self.run({}, None)

    @rule(
        change=CHANGES,
        name=NAMES,
        other=NAMES,
        recording=RECORDINGS,
        at=st.integers(0, 1600),
        run=st.none() | RUNS,
        failure=FAILURES,
    )
    def change_a_source(self, change, name, other, recording, at, run, failure):
        old = self.files.get(name)
        if old is None or change == "add":
            self.write(name, self.recording(*recording))
        elif change == "grow":
            self.write(name, old + self.recording(*recording))
        elif change == "cut":
            self.write(name, old[: at - at % 512 * (at % 2)])
        elif change == "zero":
            self.write(name, old[:at] + bytes(len(old[at : at + 700])) + old[at + 700 :])
        elif change in ("pack", "touch"):
            self.write(name, old, gzip.compress(old) if change == "pack" else None)
        if old is not None and change in ("move", "delete"):
            self.delete(name)
        if old is not None and change in ("move", "copy"):
            self.write(other, old)
        if run is not None:
            self.run(run, failure)

    @rule(
        options=RUNS, failure=FAILURES, gain=st.none() | st.integers(1, 9), start=st.integers(0, 2)
    )
    def run(self, options, failure, gain=None, start=0):
        if gain:
            epoch = sensor(gain * 100, start * 50, sample_rate=1.0)
            (path := self.folder / "stations.xml").write_bytes(
                stationxml(replace(epoch, codes=epoch.codes._replace(station="S0")))
            )
            options = options | {"metadata": [path]}
        before = self.times()
        summary = self.attempt(
            failure, lambda: migrate(self.source, self.dest, settings=self.settings, **options)
        )
        if summary is not None and not self.is_damaged:
            assert options.get("prune") or self.has_waited or before <= self.times()
            shown = self.shown()
            for content in self.files.values():
                with suppress(Exception):  # The judge gives up on damage.
                    whole = samples_of(content)
                    if not whole <= shown:
                        pytest.fail(
                            f"{len(whole - shown)} samples of a source are not in the index"
                        )
        self.has_waited = summary is None

    @rule(failure=FAILURES)
    def certify_and_delete(self, failure):
        samples_only = not self.settings.reversible
        verdict = self.attempt(
            failure, lambda: certify(self.source, self.audit, samples_only=samples_only)
        )
        for path in verdict.certified if verdict else ():
            if (name := str(Path(path).relative_to(self.source))) != "always":
                with suppress(Exception):
                    self.certified[next(self.clock)] = samples_of(self.files[name])
                self.delete(name)

    @rule(
        loss=st.sampled_from(LOSSES),
        tear=st.booleans(),
        then_repair=st.booleans(),
        failure=FAILURES,
    )
    def lose_index_files(self, loss, tear, then_repair, failure):
        found = objects(self.dest)
        if loss == "recovery/" or not any(path.startswith("recovery/") for path in found):
            self.certified.clear()  # With both copies of `files`, certification is lost.
        for path in (path for path in found if path.startswith(loss)):
            url = f"{self.dest}/{path}"
            url = normalise(url)
            write_bytes(url, found[path][:-30], normalise(self.folder)) if tear else remove([url])
        self.is_damaged = True
        if then_repair:
            self.repair(failure)

    @rule(failure=FAILURES)
    def repair(self, failure):
        self.is_damaged = True
        if verdict := self.attempt(failure, lambda: verify(self.audit, repair=True)):
            assert [str(each) for each in verdict.findings if each.severity == "error"] == []
            self.is_damaged = False
            if verdict.repaired:
                assert self.shown() == self.stored("data/")

    @rule(which=st.integers(0, 9), failure=FAILURES)
    def recover_an_entry(self, which, failure):
        if entries := list_history(self.dest):
            with suppress(UsageError):
                self.attempt(failure, lambda: recover(self.dest, entries[which % len(entries)].id))

    def shown(self):
        """The samples that a reader of the index finds, if it can be read."""
        found, samples = objects(self.dest), set()
        try:
            extents = table(found, "extents")
        except ValueError:
            return samples
        for row in (each for each in extents if each["min"] is not None):
            own = samples_of(found[row["path"]][row["byte_offset"] :][: row["byte_length"]])
            own = {each for each in own if each[0] == row["source_id"]}
            assert min(time for _, time, _ in own) <= row["start_time"] // 10**9
            assert {row["min"], row["max"]} <= {value for *_, value in own}
            samples |= own
        return samples

    def times(self):
        return {sample[:2] for sample in self.shown()}

    def stored(self, *folders):
        files = (data for path, data in objects(self.dest).items() if path.startswith(folders))
        return set().union(*(samples_of(data) for data in files if data.startswith(b"MS\3")))

    @invariant()
    def nothing_that_was_committed_is_lost(self):
        PLAYED["steps"] += 1
        found, shown = objects(self.dest), self.shown()
        self.committed |= shown
        waiting = [".seedbeam/pending/"] * (".seedbeam/transaction" in found)
        assert self.committed <= self.stored("data/", "history/", *waiting)
        kept = {p: data for p, data in found.items() if p.startswith(("metadata/", "history/"))}
        self.metadata |= {
            d for p, d in kept.items() if p.startswith(("metadata/given/", "metadata/always"))
        }
        assert self.metadata <= set(kept.values())
        if not self.is_damaged:
            assert set().union(*self.certified.values()) <= shown


@pytest.fixture(autouse=True)
def several_parts(monkeypatch):
    monkeypatch.setattr("seedbeam.io.index.commit.PART_SOURCES", 3)
    monkeypatch.setattr("seedbeam.io.index.catalogue.SHARD_PARTS", 2)


def play(layout, years, steps, store=None):
    how = settings(
        max_examples=years,
        stateful_step_count=steps,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    PLAYED.clear()
    run_state_machine_as_test(
        seed(f"{layout} {bool(store)}")(lambda: Year(layout, store)), settings=how
    )
    print(layout, dict(PLAYED))


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_no_year_loses_a_sample_or_an_epoch(layout):
    play(layout, TRIALS or 2, 20 if TRIALS else 8)


@pytest.mark.skipif(not TRIALS, reason="SEEDBEAM_TRIALS is not set")
@pytest.mark.parametrize("layout", ["reversible", "sds"])
def test_nor_on_s3(layout, s3):
    play(layout, max(TRIALS // 15, 2), 20, s3)
