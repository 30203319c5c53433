import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.selection import Selection
from seedbeam.io.times import parse_time

CHANNELS = ["IU_ANMO_00_B_H_Z", "IU_ANMO__B_H_N", "IU_COLA_10_L_H_Z", "XX_A_--_H_DF_1"]


@pytest.mark.parametrize(
    ("typed", "wanted"),
    [
        ((), [0, 1, 2, 3]),
        ("IU.ANMO.00.BHZ", [0]),
        (" iu.anmo.*.bh? ", [0, 1]),
        ("*.*.--.*", [1, 3]),
        ("IU.*..*", [1]),
        ("IU.ANMO", [0, 1]),
        ("IU.*.*.?H[ZE]", [0, 2]),
        ("IU.COLA, XX,", [2, 3]),
        (["IU.COLA", "XX.A.*.H_DF_1"], [2, 3]),
        ("FDSN:IU_ANMO__B_H_N", [1]),
        ("FDSN:IU_*_*_L", [2]),
        ("FDSN:XX_A__H_DF_?", [3]),
        ("IU.ANM", []),
        ("IU_ANMO_00_BHZ", [0]),
        ("iu_anmo__b_h_n", [1]),
        ("fdsn:IU_ANMO_00_BHZ", [0]),
    ],
)
def test_patterns_choose_channels(typed, wanted):
    selection = Selection.parse(typed)
    assert [i for i, name in enumerate(CHANNELS) if selection.matches(f"FDSN:{name}")] == wanted


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("XX.STA..HHZ,HHN,LH?", "XX.STA..HHN XX.STA..HHZ XX.STA..LH?"),
        ("IU.ANMO,COLA.00,10.BHZ", "IU.ANMO.00.BHZ IU.ANMO.10.BHZ IU.COLA.00.BHZ IU.COLA.10.BHZ"),
        ("XX.A,B.00,--.BHZ", "XX.A..BHZ XX.A.00.BHZ XX.B..BHZ XX.B.00.BHZ"),
        ("IU.ANMO, COLA", "IU.ANMO.*.* IU.COLA.*.*"),
        ("IU_ANMO_00_BHZ,BHN", "IU.ANMO.00.BHN IU.ANMO.00.BHZ"),
        ("XX.A..HHZ,HHN,YY.B..BHZ", "XX.A..HHN XX.A..HHZ YY.B..BHZ"),
        ("IU.ANMO.00,II.AAK", "II.AAK.*.* IU.ANMO.00.*"),
        ("IU.ANMO.00.BHZ,II,XA2019", "II.*.*.* IU.ANMO.00.BHZ XA2019.*.*.*"),
        ("LONGNET.A..BHZ,OTHERNET.B..BHZ", "LONGNET.A..BHZ OTHERNET.B..BHZ"),
        ("IU.COLA.00.LH1,B*,*Z", "IU.COLA.00.*Z IU.COLA.00.B* IU.COLA.00.LH1"),
        ("IU,II.AAK", "II.AAK.*.* IU.*.*.*"),
    ],
)
def test_commas_part_codes_or_whole_patterns(typed, meant):
    assert " ".join(map(str, Selection.parse(typed).patterns)) == meant


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("", "it is empty"),
        ("IU.ANMO.BHZ", "the location is missing before BHZ"),
        ("IU.ANMO.00.BHZ.M", "it has 5 parts"),
        ("IU_ANMO_BHZ", "the location is missing before BHZ"),
        ("IU ANMO 00 BHZ", "is not a code"),
        ("IU.ANMO.00.BH[Z", "is not a code"),
    ],
)
def test_a_mistyped_pattern_names_the_cause(typed, cause):
    with pytest.raises(UsageError, match=cause):
        Selection.parse(typed)


def test_the_start_is_included_and_the_end_is_not():
    selection = Selection.parse(start="2020,061", end="2020-03-02T01:00+01:00")
    start, end = parse_time("2020-03-01"), parse_time("2020-03-02")
    times = (start - 1, start, end - 1, end)
    assert [selection.overlaps(time, time) for time in times] == [False, True, True, False]


def test_bad_times_name_their_option():
    with pytest.raises(UsageError, match=r"--end 'noon' is not a time"):
        Selection.parse(end="noon")
    with pytest.raises(UsageError, match="the selection is empty"):
        Selection.parse(start="2020-03-02", end="2020,061")
