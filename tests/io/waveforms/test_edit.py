import json

import numpy as np
import pytest

from seedbeam.io.archive.settings import Settings
from seedbeam.io.errors import UsageError
from seedbeam.io.miniseed.build import build_records
from seedbeam.io.problems import Code
from seedbeam.io.waveforms.edit import Rename, edit_batch
from seedbeam.io.waveforms.patch import Patch, merge_patch, read_patch
from support.judge import judge
from support.records import b1001, record, record3, series
from support.tidy import batches, written


def edit(data, **edits):
    return written(edit_batch(batch, **edits) for batch in batches(data))


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        (["XX=IU"], "IU_TEST__B_H_Z"),
        (["xx.test = *.new"], "XX_NEW__B_H_Z"),
        (["*.*.--.BH?=*.*.00.HH?"], "XX_TEST_00_H_H_Z"),
        (["YY=ZZ", "XX=AA", "AA=BB"], "AA_TEST__B_H_Z"),
        (["FDSN:XX_TEST__B_H_Z=FDSN:XX2020_LONGNAME__B_HH_Z"], "XX2020_LONGNAME__B_HH_Z"),
    ],
)
def test_the_first_rule_that_matches_renames(rules, expected):
    data, _ = edit(record(), rename=[Rename.parse(rule) for rule in rules], publication_version=7)
    assert [each[:2] for each in judge(data)] == [(f"FDSN:{expected}", 7)]


@pytest.mark.parametrize(("version", "letter"), [(1, "R"), (3, "Q"), (4, "M"), (7, None)])
def test_the_quality_letter_follows_the_publication_version(version, letter):
    data, _ = edit(record() + record3(), publication_version=version)
    converted, without = judge(data)
    assert converted.extra["FDSN"].get("DataQuality") == letter
    assert (converted.extra["FDSN"]["Sequence"], without.extra) == (1, {})


@pytest.mark.parametrize("rule", ["XX", "XX=", "XX=A*", "XX=../..", "XX.A=XX.--", "XX=XX.A.00.BH"])
def test_a_rule_that_makes_no_code_is_refused(rule):
    with pytest.raises(UsageError):
        Rename.parse(rule)


@pytest.mark.parametrize(
    ("target", "patch", "result"),
    [
        ({"a": "b"}, {"a": None, "b": "c"}, {"b": "c"}),
        ({"a": {"b": "c"}}, {"a": {"b": "d", "c": None}}, {"a": {"b": "d"}}),
        ({"a": [{"b": "c"}]}, {"a": [1]}, {"a": [1]}),
        ({"e": None}, {"a": 1}, {"e": None, "a": 1}),
        ({"a": 1}, {"a": {"bb": {"ccc": None}}}, {"a": {"bb": {}}}),
    ],
)
def test_patches_merge_as_rfc_7386_says(target, patch, result):
    assert merge_patch(target, patch) == result


def test_a_patch_reaches_every_record_and_keeps_what_is_its_own():
    source = b"".join(series(12, after=[b1001(70)]))
    patch = Patch('{"FDSN": {"DataQuality": null}, "Site": {"Name": "Zürich"}}')
    assert [each.extra for each in judge(edit(source, patch=patch)[0])] == [
        {"FDSN": {"Time": {"Quality": 70}, "Sequence": number}, "Site": {"Name": "Zürich"}}
        for number in range(1, 13)
    ]


def test_headers_that_are_no_object_are_left_and_told():
    source = build_records(np.arange(9), "FDSN:XX_A__B_H_Z", 0, 1).assemble([])
    source.rows["template"] = 0
    source = bytes(source.assemble([b"[1,2]"]).buffer)
    data, problems = edit(source, patch=Patch('{"A": 1}'))
    assert data == source
    assert Code.HEADERS_NOT_PATCHED in [problem.code for problem in problems]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_patch_file_is_read_however_it_was_saved(tmp_path, encoding):
    (path := tmp_path / "patch.json").write_text('{ "B": 1,\r\n "A": "ü" }\r\n', encoding)
    assert list(json.loads(read_patch(str(path))).items()) == [("A", "ü"), ("B", 1)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b'{"A": 1,\n}', "line 2"),
        (b'{\n"A": "\xfc"}', "line 2 is not Unicode"),
        (b'[{"op": "add"}]', "must be a JSON object"),
        (b'{"A": NaN}', "NaN is not"),
        (b'{"A": 1, "A": 2}', "stands twice"),
    ],
)
def test_an_unusable_patch_names_its_file_and_the_cause(tmp_path, content, cause):
    (path := tmp_path / "patch.json").write_bytes(content)
    with pytest.raises(UsageError, match=f"patch.json.*{cause}"):
        read_patch(str(path))


def test_the_same_choice_typed_another_way_is_the_same_setting():
    assert Settings(select=["xx.a,IU"], start="2020,061", rename=["xx=yy"]) == Settings(
        select=("IU.*.*.*", "FDSN:XX_A"), start="2020-03-01T01:00+01", rename=("XX.*=YY.*",)
    )
