import json
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner

from seedbeam.io.errors import SeedbeamError
from seedbeam.pipeline.cli import seedbeam
from support.files import OBSPY_XSEED
from support.responses import (
    assert_same_response,
    evalresp,
    obspy_responses,
    stationxml,
    worked_example,
)

FURT = str(OBSPY_XSEED / "dataless.seed.BW_FURT")


def run(*arguments):
    return CliRunner().invoke(seedbeam, ["response", *map(str, arguments)], catch_exceptions=False)


def test_json_holds_the_curve_that_evalresp_gives():
    facts = json.loads(run(FURT, "BW.FURT..EHZ", "--output", "displacement", "--json").stdout)
    judge = next(value for key, value in obspy_responses(FURT).items() if key[0] == "BW.FURT..EHZ")
    values = facts["amplitude"] * np.exp(1j * np.array(facts["phase"]))
    assert_same_response(values, evalresp(judge, facts["frequency"], "DISP"))
    assert facts["sensitivity"] == judge.instrument_sensitivity.value


def test_text_lists_the_stages_and_warns_apart(tmp_path):
    (tmp_path / "given.xml").write_bytes(stationxml(worked_example(sensitivity=1e8)))
    result = run(tmp_path, "XX.TEST..BHZ", "--time", "2020,100")
    assert "Sensitivity  1e+08 per M/S**2 at 1 Hz" in result.stdout
    assert "FIR of length 2" in result.stdout
    assert "sensitivity_mismatch" in result.stderr


@pytest.mark.parametrize(("name", "magic"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_the_plot_follows_its_suffix(tmp_path, name, magic):
    run(FURT, "BW.FURT..EHZ", "--plot", tmp_path / "new" / name)
    assert (tmp_path / "new" / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("name", "message"), [("a.txt", "format"), ("/dev/null/no/a.svg", "cannot write")]
)
def test_a_plot_that_cannot_be_written_is_explained(tmp_path, name, message):
    with pytest.raises(SeedbeamError, match=message):
        run(FURT, "BW.FURT..EHZ", "--plot", tmp_path / name)


def test_the_command_loads_no_library_that_it_does_not_use():
    script = (
        "import sys; from seedbeam.pipeline.cli import seedbeam;"
        f"seedbeam(['response', {FURT!r}, 'BW.FURT..EHZ'], standalone_mode=False);"
        "print({'apache_beam', 'lxml', 'matplotlib', 'scipy'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert result.stdout.splitlines()[-1] == b"set()"
