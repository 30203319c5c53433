"""The sections of a file, as mseedindex sees it: adjoining records of one channel and version."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import pairwise

import numpy as np

from ..miniseed.records import Kind, Records, hertz
from ..miniseed.timing import last_sample_times
from ..times import SECOND
from ..waveforms.continuity import RecordRun, find_record_runs, merge_runs, same_rate

_INDEX_STEP = 3600 * SECOND


class Section:
    """What is known of a section, which grows as its records are read."""

    def __init__(self, records: Records, time_tolerance: float | None) -> None:
        first = records.rows[0]
        self.source_id = records.source_ids[first["series"]]
        self.version = int(first["publication_version"])
        self.rate = hertz(float(first["rate"]))
        self.offset = self.end_offset = int(first["origin"])
        self.md5 = hashlib.md5(usedforsecurity=False)
        #: The start and the offset of the first record, and of each that reaches a further hour.
        self.marks = [(int(first["start"]), self.offset)]
        self.in_order = self.one_rate = True
        self._tolerance = time_tolerance
        self._runs: list[RecordRun] = []
        #: Records with a rate and no time series, such as detections, which count as spans.
        self._instants: list[RecordRun] = []
        self._last_start = self.marks[0][0] - 1
        self._hours = 0
        self.add(records)

    def goes_on_with(self, records: Records) -> bool:
        """Whether these are its next records."""
        first = records.rows[0]
        place = records.source_ids[first["series"]], first["publication_version"], first["origin"]
        return bool(place == (self.source_id, self.version, self.end_offset))

    def add(self, records: Records) -> None:
        """Take its next records."""
        rows = records.rows
        start, size = int(rows["offset"][0]), int(rows["length"].sum())
        self.md5.update(records.buffer[start : start + size].data)
        self.end_offset += size
        self.in_order &= bool((np.diff(rows["start"], prepend=self._last_start) > 0).all())
        self._last_start = int(rows["start"][-1])
        rates = map(hertz, np.unique(rows["rate"]).tolist())
        self.one_rate &= all(same_rate(rate, self.rate) for rate in rates)
        self._mark_hours(records)
        for run in find_record_runs(records, self._tolerance):
            slim = run._replace(indices=np.empty(0, np.intp), kind=0)
            self._runs.append(slim)
            if not run.rate and (rate := hertz(float(rows["rate"][run.indices[0]]))):
                self._instants.append(slim._replace(rate=rate))

    @property
    def times(self) -> tuple[int, int]:
        """Its earliest and latest."""
        return min(s.start for s in self._runs), max(s.end for s in self._runs)

    @property
    def spans(self) -> list[RecordRun]:
        """Its continuous time series, by time and then longest first."""
        spans = merge_runs((each for each in self._runs if each.rate), self._tolerance)
        return sorted(spans + self._instants, key=lambda span: (span.start, -span.end))

    def _mark_hours(self, records: Records) -> None:
        rows = records.rows
        hours = (last_sample_times(rows) - self.marks[0][0] - 1) // _INDEX_STEP
        reached = np.maximum.accumulate(np.insert(hours, 0, self._hours))
        further = (np.diff(reached) > 0) & (rows["origin"] > self.offset)
        self.marks += zip(
            *(rows[name][further].tolist() for name in ("start", "origin")), strict=True
        )
        self._hours = int(reached[-1])


def find_sections(spans: Iterable[Records], time_tolerance: float | None) -> Iterator[Section]:
    """The sections among the spans of a file's chunks."""
    section = None
    for records in (part for chunk in spans for part in _cut(chunk)):
        if section is not None and section.goes_on_with(records):
            section.add(records)
            continue
        if section is not None:
            yield section
        section = Section(records, time_tolerance)
    if section is not None:
        yield section


def _cut(spans: Records) -> Iterator[Records]:
    records = spans.take(spans.rows["kind"] <= Kind.RECORD3)
    rows = records.rows
    begins = np.ones(len(rows), bool)
    begins[1:] = np.diff(rows["origin"]) != rows["length"][:-1]
    for name in ("series", "publication_version"):
        begins[1:] |= rows[name][1:] != rows[name][:-1]
    for first, stop in pairwise([*np.flatnonzero(begins).tolist(), len(rows)]):
        yield records.take(np.arange(first, stop))
