"""A stream of URLs through the public transforms. Workers import this module."""

import json
import time
from pathlib import Path

from seedbeam import transforms as t
from seedbeam.pipeline import Settings

import apache_beam as beam  # isort: skip  (after seedbeam, which silences its import)
from apache_beam.transforms.periodicsequence import PeriodicImpulse  # isort: skip
from contextlib import suppress

SDS = Settings(layout="sds")


def archived(urls, source, dest, kind, metadata=(), seconds=0.2, split_size=1 << 20):
    """The chain of the manual, in one of its three forms."""
    records = (
        urls
        | t.ReceiveSources(source, dest, seconds=seconds)
        | t.SplitSources(split_size)
        | t.ReadRecords()
        | t.ConvertRecords()
    )
    write = (
        t.StageDays(dest, SDS) | t.WriteDays(dest, SDS) if kind == "sds" else t.WriteRecords(dest)
    )
    committed = records | write | t.WriteIndex(dest)
    return committed | t.JoinMetadata(dest, metadata) if kind == "join" else committed


def announce(inbox, path, age=0):
    """Leave a message for `announced`, as a queue of notifications would."""
    (message := inbox / f"{time.time_ns()}.part").write_text(json.dumps([str(path), age]))
    message.rename(message.with_suffix(".json"))


def announced(pipeline, inbox, seconds):
    """An unbounded collection of the paths in the messages, each stamped as long ago as it says."""
    ticks = PeriodicImpulse(time.time(), time.time() + seconds, fire_interval=0.1)
    return pipeline | ticks | beam.FlatMap(_taken, str(inbox))


def _taken(_, inbox):
    for message in sorted(Path(inbox).glob("*.json")):
        with suppress(FileNotFoundError):  # Another bundle has it.
            path, age = json.loads(message.rename(message.with_suffix(".taken")).read_text())
            yield beam.window.TimestampedValue(path, time.time() - age)
