import hashlib
import random
import struct
from io import BytesIO

import numpy as np
import pytest
import zstandard

from seedbeam.io.errors import FormatError
from seedbeam.io.miniseed.batch import Batch
from seedbeam.io.miniseed.convert import convert_batch
from seedbeam.io.miniseed.scan import Scanner
from seedbeam.io.residue.container import Fingerprint
from seedbeam.io.residue.steps import Rehearsal, ResidueWriter, rebuild
from support.audits import TRIALS, odd_sources
from support.records import FLOAT32, FLOAT64, INT16, INT32, STEIM1, b1001, record, record3, series
from support.residue import rebuild_bytes

PLAIN_KINDS = ("2020/steim2", "little", "plain", "leap", "three", "damaged", "volume", "blank")


def split(source, chunk_size=1 << 20):
    """The residue and the records of a source."""
    residue, records = [], []
    writer = ResidueWriter(residue.append, "source")
    for chunk in Scanner(BytesIO(source), chunk_size=chunk_size).chunks():
        batch = convert_batch(Batch.from_chunk(chunk))
        written = batch.records.packed().buffer if len(batch.records) else chunk.spans.buffer[:0]
        writer.add(batch, written)
        records.append(written.tobytes())
    assert writer.finish() == (len(source), hashlib.sha256(source).hexdigest())
    return b"".join(residue), b"".join(records)


def container(steps, source, frame=None):
    """A residue as the manual describes it."""
    frame = frame or zstandard.compress(steps)
    end = struct.pack("<IQ", 0, len(source)) + hashlib.sha256(source).digest()
    return b"RESIDUE\1" + struct.pack("<I", len(frame)) + frame + end


def step(header, payload, before=b"", after=b"", microseconds_at=0, rounded=0):
    fields = (header, payload, microseconds_at, rounded, len(before), len(after))
    return struct.pack("<4BII", *fields) + before + after


@pytest.fixture(scope="module")
def mixture():
    sources = odd_sources()
    return b"".join(sources[name] for name in PLAIN_KINDS)


def test_the_residue_does_not_depend_on_the_size_of_chunks(mixture):
    source = mixture * 8
    residue, records = split(source)
    assert rebuild_bytes(residue, records) == source
    for chunk_size in (700, 4096, 65_536, 100_003):
        assert split(source, chunk_size) == (residue, records)


@pytest.mark.parametrize("order", "><")
@pytest.mark.parametrize("encoding", [INT16, INT32, FLOAT32, FLOAT64, STEIM1])
def test_headers_and_payloads_in_either_byte_order_are_predicted(encoding, order):
    source = b"".join(series(500, encoding=encoding, order=order, correction=25, after=[b1001()]))
    residue, records = split(source)
    assert rebuild_bytes(residue, records) == source
    assert len(residue) < 400


def test_version_1_means_what_the_manual_says():
    original = record(time=(2020, 61, 1, 2, 3, 4568), sequence=b"000042", after=[b1001(100, -20)])
    header = bytearray(original[:64])
    for start, stop in ((0, 6), (20, 27), (28, 32), (61, 62)):
        header[start:stop] = bytes(stop - start)
    first = record3(time=(2020, 61, 1, 2, 3, 456_780_000), extra=b'{"FDSN":{"Sequence":42}}')
    second = record3([7], encoding=INT16)
    steps = step(0, 0, b"noise") + step(2, 3, bytes(header), bytes(408), 61, 1)
    steps += step(1, 1) + step(1, 0) + step(1, 2, b"<", b">")
    source = b"noise" + original + second + b"<\7\0>"
    assert rebuild_bytes(container(steps, source), first + second * 3) == source


@pytest.mark.parametrize(
    ("residue", "cause"),
    [
        (b"", "cut short"),
        (b"NOT A RESIDUE", "signature"),
        (b"RESIDUE\2", "version 2"),
        (b"RESIDUE\1\xff\xff\xff\xff", "claims 4294967295 bytes"),
        (container(bytes(1 << 21), b""), "claims to hold 2097152"),
        (container(b"", b"", frame=b"no frame"), "damaged"),
        (container(step(0, 0, b"a"), b"b"), "SHA-256"),
        (container(step(0, 0, b"a"), b"a") + b"!", "after its end"),
        (container(step(0, 0, b"abc")[:-1], b"ab"), "last step"),
        (container(struct.pack("<4xII", 2**32 - 1, 0), b""), "impossible"),
        (container(step(2, 2, bytes(47)), b""), "impossible"),
        (container(step(2, 2, bytes(64), microseconds_at=64), b""), "impossible"),
        (container(step(1, 1) * 2, b""), "fewer records"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_no_length_is_trusted(residue, cause):
    with pytest.raises(FormatError, match=cause):
        rebuild_bytes(residue, record3())


def test_no_more_is_given_than_the_index_expects():
    residue, records = split(record())
    with pytest.raises(FormatError, match="longer"):
        next(filter(len, rebuild(BytesIO(residue).read, BytesIO(records).read, Fingerprint(9, ""))))


def test_damaged_sources_come_back_as_they_were(mixture):
    for seed in range(TRIALS):
        chance, source = random.Random(seed), bytearray(mixture[:12_000])
        for _ in range(chance.randrange(1, 40)):
            at = chance.randrange(24) * 512 + chance.randrange(chance.choice([64, 512]))
            source[at : at + chance.choice([0, 1, 1, 1, 1])] = chance.randbytes(1)
        assert rebuild_bytes(*split(bytes(source), chance.choice([999, 1 << 20]))) == source, seed


def test_a_damaged_residue_or_record_never_gives_other_bytes(mixture):
    source, refused = mixture[:12_000], 0
    sound = split(source)
    for seed in range(TRIALS):
        chance, parts = random.Random(seed), list(map(bytearray, sound))
        victim = chance.choice(parts)
        victim[chance.randrange(len(victim))] ^= 1 << chance.randrange(8)
        try:
            assert rebuild_bytes(*map(bytes, parts)) == source, seed
        except FormatError:
            refused += 1
    assert refused > TRIALS / 2


def rehearse(residue, records, source, step=700):
    """The fingerprint that a rehearsal gives, with the records in a few pieces."""
    rehearsal = Rehearsal(BytesIO(residue).read)
    for piece in np.array_split(np.frombuffer(records, np.uint8), 3):
        rehearsal.add_records(piece)
    for start in range(0, len(source), step):
        rehearsal.add_source(np.frombuffer(source[start : start + step], np.uint8))
    return rehearsal.finish()


def test_a_rehearsal_succeeds_only_on_the_very_bytes_of_the_source(mixture):
    residue, records = split(mixture)
    assert rehearse(residue, records, mixture) == (
        len(mixture),
        hashlib.sha256(mixture).hexdigest(),
    )
    for other in (mixture[:-1], mixture + b" ", b"1" + mixture[1:], mixture[:-1] + b"!", b""):
        assert rehearse(residue, records, other) is None
    for damaged in (residue[:-1], residue + b"!"):
        assert rehearse(damaged, records, mixture) is None
    assert rehearse(residue, records[:-1], mixture) is None


def test_a_rehearsal_gives_up_rather_than_hold_a_whole_data_file():
    residue, records = split(source := record())
    rehearsal = Rehearsal(BytesIO(residue).read)
    for byte in np.frombuffer(records, np.uint8).reshape(-1, 1):
        rehearsal.add_records(byte)
    rehearsal.add_source(np.frombuffer(source, np.uint8))
    assert rehearsal.finish() is None
