import contextlib
import gzip
import sqlite3
import subprocess
import sys
from pathlib import Path

import pytest
from obspy import UTCDateTime
from obspy.clients.filesystem.tsindex import Client

from seedbeam.io import StorageError, UsageError
from seedbeam.io.interop.tsindex import export_tsindex
from seedbeam.io.miniseed.records import hertz
from support.archives import archive_of, seedbeam
from support.files import corpus_files
from support.judge import judge
from support.records import record, series

MSEEDINDEX = Path(sys.executable).with_name("mseedindex")
Z, N = series(200), series(200, codes="XX.TEST..BHN", seed=1)
DETECTION = record((), time=(2020, 61, 1, 20, 7, 0))
FILES = {
    "a": b"".join([*Z[:90], *N[:20], *Z[95:97], DETECTION, *Z[97:100], Z[20], *N[21:100]]),
    "b": b"".join(record for pair in zip(Z[100:110], N[100:110], strict=True) for record in pair),
    "c": b"".join(Z[150:] + Z[110:150]),
}


def ask(path, question):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        return [dict(row) for row in database.execute(question)]


def table(path):
    rows = ask(path, "SELECT * FROM tsindex ORDER BY filename, byteoffset")
    # mseedindex leaves a period, which miniSEED 3 gives as a negative rate, as it finds it.
    return [
        row | {"scanned": len(row["scanned"]), "samplerate": hertz(row["samplerate"])}
        for row in rows
    ]


def both(folder, files, command="migrate"):
    """Our export of an archive, and mseedindex's database of the same files."""
    dest = archive_of(folder, files, command=command)
    export_tsindex(str(dest), str(folder / "ours"))
    for path in (dest / "data" if command == "migrate" else folder / "source").iterdir():
        subprocess.run([MSEEDINDEX, "-sqlite", folder / "theirs", path], check=True)
    return str(folder / "ours"), str(folder / "theirs")


@pytest.mark.parametrize("command", ["migrate", "index"])
def test_the_table_and_its_availability_are_those_of_mseedindex(tmp_path, command):
    ours, theirs = both(tmp_path, FILES, command)
    schema = "SELECT sql FROM sqlite_master WHERE tbl_name = 'tsindex'"
    assert ask(ours, schema) == ask(theirs, schema)
    assert table(ours) == table(theirs)
    everything = ("*", "*", "*", "*", UTCDateTime(2020, 1, 1), UTCDateTime(2021, 1, 1))
    for method in (Client.get_availability, Client.get_availability_extent):
        assert method(Client(ours), *everything) == method(Client(theirs), *everything) != []


@pytest.mark.parametrize("path", corpus_files("days/*", "waveforms/*", "fdsn/*.mseed3"))
def test_real_files_give_the_rows_of_mseedindex(tmp_path, path):
    ours, theirs = both(tmp_path, {"a": path.read_bytes()})
    assert table(ours) == table(theirs)


def test_records_without_a_time_series_do_not_break_obspys_client(tmp_path):
    log = record(b"GPS is locked", codes="XX.TEST..LOG", encoding=0, rate=(0, 0))
    event = record((), rate=(0, 0))
    files = {"a": log + Z[0] + log, "b": event, "c": event + Z[2]}
    exported = export_tsindex(str(archive_of(tmp_path, files)), file := str(tmp_path / "ours"))
    start = UTCDateTime(2020, 3, 1)
    spans = [("XX", "TEST", "", "BHZ", start + first, start + first + 49) for first in (0, 100)]
    assert Client(file).get_availability("XX", "TEST", "*", "*") == spans
    assert Client(file).get_availability("XX", "TEST", "", "BHZ", start, start + 999) == spans
    assert [row["channel"] for row in table(file)] == ["LOG", "BHZ", "LOG", "BHZ"]
    assert exported.rows == 4


def test_obspy_fetches_waveforms_by_the_export_of_an_index(tmp_path):
    dest = archive_of(tmp_path, {"a": b"".join(N[:9] + Z)}, command="index")
    export_tsindex(str(dest), str(tmp_path / "ours"))
    start = UTCDateTime(2020, 3, 1) + 4000
    (trace,) = Client(str(tmp_path / "ours")).get_waveforms(
        "XX", "TEST", "", "BHZ", start, start + 49
    )
    assert trace.data.tolist() == judge(Z[80])[0].samples


def test_what_has_no_row_is_named_and_makes_the_status_1(tmp_path):
    files = {"a": Z[0] + Z[1][:99], "b.gz": gzip.compress(Z[2]), "c": Z[3]}
    dest = archive_of(tmp_path, files, command="index")
    (tmp_path / "source/c").unlink()
    result = seedbeam("export", "tsindex", dest, tmp_path / "ours")
    assert (result.returncode, result.stdout[:22]) == (1, "Wrote 1 row for 1 file")
    assert all(word in result.stderr for word in ("truncated", "compressed", "does not exist"))


def test_only_an_earlier_export_is_replaced(tmp_path):
    dest, file = str(archive_of(tmp_path, {"a": Z[0]})), str(tmp_path / "ours?.db")
    assert export_tsindex(dest, file).rows == export_tsindex(dest, file).rows == len(table(file))
    ask(file, "CREATE TABLE notes (text)")
    for other in (file, f"{tmp_path}/source/a", dest):
        with pytest.raises(UsageError, match="it exists"):
            export_tsindex(dest, other)
    assert export_tsindex(dest, f"{tmp_path}/new/folder.db").rows == 1
    with pytest.raises(StorageError, match="Not a directory"):
        export_tsindex(dest, f"{tmp_path}/source/a/no/where")
