from dataclasses import replace

from seedbeam.io.index.tables import PROBLEMS
from seedbeam.io.report.totals import read_causes
from support import indexes


def test_problems_are_added_up_across_parts_and_row_groups(tmp_path, monkeypatch):
    monkeypatch.setattr(indexes, "TABLES", [replace(PROBLEMS, row_group_rows=3)])
    kinds = (("zero_fill", "warning", 100), ("wrong_crc", "error", 2))
    rows = [
        {"source": source, "byte_offset": offset, "byte_length": 10, "message": ""}
        | {"code": code, "severity": severity, "count": count}
        for code, severity, count in kinds
        for offset in range(4)
        for source in "dcba"
    ]
    error, warning = read_causes(indexes.write_index(tmp_path, problems=rows, parts=2))
    assert (error.code, error.count, error.source_count) == ("wrong_crc", 32, 4)
    assert (error.bytes_left_out, warning.bytes_left_out) == (160, 0)
    assert [place[:2] for place in error.places] == [*(("a", n) for n in range(4)), ("b", 0)]
