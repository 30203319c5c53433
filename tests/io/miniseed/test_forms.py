"""Records that fill in a form get the very headers that mapping each by itself would give."""

import hashlib
import io
import json
import random
import struct

import numpy as np
import pytest

from seedbeam.io.miniseed import convert
from seedbeam.io.miniseed.batch import Batch
from seedbeam.io.miniseed.blockettes import LAYOUTS
from seedbeam.io.miniseed.scan import Scanner
from support.blockettes import BLOCKETTES, timing
from support.hostile import every_record_own_headers
from support.records import b1001, patched, record

#: Of `converted(mixed(0, order))`, by a converter without forms, which read chains in Python.
DIGESTS = {">": "7c856fa65043f994d33dca61104be25b", "<": "94fc0feec13b6758b46a7be58cc3ee0e"}
TIME_PARTS = {
    "year": ([2020, 2021, 1900, 2000, 1700, 2260], [0, 1, 1699, 2261, 9999]),
    "day": ([1, 31, 32, 59, 60, 61, 334, 365], [0, 366, 367]),
    "hour": ([0, 7, 23], [24]),
    "minute": ([0, 59], [60]),
    "second": ([0, 59], [60, 61]),
    "ticks": ([0, 1, 4500, 9999], [10_000, 10_001]),
}
FLOATS = [0.0, -0.0, 1.0, 0.1, 1e-4, 9.9e-5, 1e-7, 1e-20, 2.0**24, 1e30, np.nan, np.inf, -np.inf]
TEXTS = [b"", b"GPS", b"GPS", b" a b ", b'"\\ud8041"', b"100%s", b"a\0b", b"\xe9", b"\1\n\x7f"]


def any_field(rng, form, order, odd):
    """Mostly plain values. A share of them are `odd`: at an edge, or beyond it."""
    if form.startswith("HH"):
        parts = [rng.choice(choices[rng.random() < odd]) for choices in TIME_PARTS.values()]
        time = struct.pack(f"{order}HHBBBxH", *parts) + rng.randbytes(form.count("b"))
        return bytes(len(time)) if rng.random() < odd else time
    size = struct.calcsize(order + form)
    if form == "f":
        plain = rng.choice([rng.uniform(-1, 1) * 10 ** rng.randint(-9, 7), rng.randrange(99) / 64])
        return struct.pack(order + form, rng.choice(FLOATS) if rng.random() < odd else plain)
    if form.endswith("s"):
        text = rng.choice(TEXTS) if rng.random() < odd else b"%d" % rng.randrange(size * 2)
        return text.ljust(size, rng.choice([b" ", b"\0"]))[:size]
    return rng.randbytes(size) if size > 1 or rng.random() < odd else bytes(1)


def any_blockette(rng, number, order, odd):
    if number in LAYOUTS:
        body = b"".join(any_field(rng, each.format, order, odd) for each in LAYOUTS[number].fields)
    elif number == 100:
        rate = rng.choice([0, -1, np.nan, 50]) if rng.random() < odd else rng.uniform(0.99, 1.01)
        body = struct.pack(f"{order}f4x", rate)
    elif number == 2000:
        body = struct.pack(f"{order}H", rng.randrange(10, 50)) + rng.randbytes(34)
    else:
        body = rng.randbytes(4 if number in (1000, 1001) else 12)
    return number, body[: rng.randrange(len(body)) if rng.random() < odd / 4 else None]


def mixed(seed, order, series=60):
    """Series of records whose chains have the same types, and often the same bytes."""
    rng, records = random.Random(seed), []
    for _ in range(series):
        types = rng.choices([*LAYOUTS, 100, 400, 405, 1000, 1001, 2000, 777], k=rng.randint(1, 4))
        odd, options = rng.choice([0, 0.03, 0.3]), {"gap": rng.choice([0, 0, 4]), "length": 1024}
        chains = [[any_blockette(rng, each, order, odd) for each in types] for _ in range(12)]
        for chain in rng.choices(chains, k=20):
            options |= {"samples": range(rng.choice([0, 10, 10])), "correction": rng.randrange(2)}
            options["codes"] = rng.choice(["XX.A..BHZ", "XX.B..BHZ", "XX.\xe9%..BHZ"])
            records.append(record(after=[b1001(rng.randrange(99)), *chain], order=order, **options))
    return b"".join(records)


def batches(data):
    chunks = Scanner(io.BytesIO(data), chunk_size=1 << 22).chunks()
    return [convert.convert_batch(Batch.from_chunk(chunk)) for chunk in chunks]


def converted(data):
    """Every record, and then every finding."""
    done = batches(data)
    findings = [
        (p.code.name, p.byte_offset, p.byte_length, p.count) for b in done for p in b.problems
    ]
    return [*(b.records.record(n) for b in done for n in range(len(b.records))), *sorted(findings)]


def headers(data):
    return [
        json.loads(b.records.extra_headers(n)) for b in batches(data) for n in range(len(b.records))
    ]


@pytest.mark.parametrize("order", "><")
def test_bytes_and_findings_are_those_without_forms(order):
    found = converted(mixed(0, order))
    assert hashlib.sha256(repr(found).encode()).hexdigest()[:32] == DIGESTS[order]


@pytest.mark.parametrize("order", "><")
def test_the_kernel_prints_each_value_as_python_does(order, monkeypatch):
    printed = converted(data := mixed(1, order))
    monkeypatch.setattr(convert, "FIELDS", convert.FIELDS * np.array([1, 1, 1, 0], np.uint16))
    assert printed == converted(data)


def test_a_float_is_the_shortest_decimal_that_reads_back():
    powers = np.array([*2.0 ** np.arange(-60, 30), *10.0 ** np.arange(-20, 9)], np.float32)
    others = np.random.default_rng(0).integers(0x28000000, 0x4C000000, 5000).astype(np.uint32)
    edges = [powers, np.nextafter(powers, 0), np.nextafter(powers, np.inf)]
    values = np.concatenate(
        [*edges, others.view(np.float32), np.arange(4096, dtype="f") * 25 / 1024]
    )
    unit = record(after=[timing()])
    found = headers(b"".join(patched(unit, 60, struct.pack(">f", each)) for each in values))
    printed = [each["FDSN"]["Time"]["Exception"][0]["VCOCorrection"] for each in found]
    assert printed == [float(str(each)) for each in values]


def test_every_byte_of_a_text_is_escaped_or_kept():
    unit = record(after=[timing()])
    found = headers(b"".join(patched(unit, 129, bytes([byte])) for byte in range(256)))
    texts = [each["FDSN"]["Time"]["Exception"][0].get("ClockStatus") for each in found]
    assert texts == [f'S{chr(byte)}R="48"' if 0 < byte < 128 else None for byte in range(256)]
    assert ["SEED" in each for each in found] == [text is None for text in texts]


@pytest.fixture
def mapped(monkeypatch):
    """An item for each chain that is mapped in Python."""
    calls, form = [], convert._form
    monkeypatch.setattr(convert, "_form", lambda *given: calls.append(1) or form(*given))
    return calls


def test_texts_with_leftovers_after_their_end_have_one_shape(mapped):
    found = headers(every_record_own_headers(50 * 512))
    assert (len({each["SEED"]["Blockettes"][0]["Data"] for each in found}), len(mapped)) == (50, 1)


@pytest.mark.parametrize("number", [*BLOCKETTES, 500, 2000, 777])
def test_chains_of_one_shape_are_mapped_once(number, mapped):
    rng = random.Random(0)
    chains = [any_blockette(rng, number, ">", odd=0) for _ in range(50)]
    if number in (310, 500):  # The sine's period and the clock's model are part of the shape.
        same = slice(16, 20) if number == 310 else slice(36, 68)
        chains = [(number, patched(b, same.start, chains[0][1][same])) for _, b in chains]
    found = headers(b"".join(record(after=[each]) for each in chains))
    assert len({json.dumps(each) for each in found}) > 40
    assert len(mapped) == 1
