"""Export by the plain functions, and read the result with pymseed."""

from collections import Counter
from pathlib import Path

import pymseed

from seedbeam.io.export.exporter import Exporter
from seedbeam.io.export.findings import note_problems
from seedbeam.io.export.plan import ExportPlan
from seedbeam.io.export.settings import ExportSettings
from seedbeam.io.index.paths import ArchivePaths
from seedbeam.io.query.availability import Availability
from seedbeam.io.query.bulk import read_windows
from seedbeam.io.query.files import parse_selection

RELEASED = Path(__file__).parents[1] / "compatibility/format-1"


def planned(dest, select=(), start=None, end=None, windows=None, **options):
    wanted = read_windows(parse_selection(select, start, end), windows)
    index, settings = Availability.of(str(dest)), ExportSettings(**options)
    return ExportPlan(index, wanted, settings), index, settings


def export(dest, target, **options):
    """The `AuditResult` of an export without a pipeline."""
    plan, index, settings = planned(dest, **options)
    exporter = Exporter(index, ArchivePaths.of(target), settings)
    result = plan.findings().include(
        exporter.export(item) for work in plan.rounds(1) for item in work
    )
    note_problems(result)
    return result


def codes(result):
    return sorted(finding.code for finding in result.findings)


def samples(*contents, version=None):
    """How often each (source id, time, value) is there. A record without a series is one value."""
    found = Counter()
    for content in contents:
        for each in pymseed.MS3Record.from_buffer(content, unpack_data=True):
            assert version in (None, each.formatversion)
            values = list(each.datasamples) if each.samplecnt else []
            if not (values and each.samprate) or each.encoding == pymseed.DataEncoding.TEXT:
                found[each.sourceid, each.starttime, tuple(values)] += 1
                continue
            times = (each.starttime + round(n * 1e9 / each.samprate) for n in range(len(values)))
            found.update((each.sourceid, *pair) for pair in zip(times, values, strict=True))
    return found


def starts(content):
    return [each.starttime for each in pymseed.MS3Record.from_buffer(content)]
