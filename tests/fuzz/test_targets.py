"""The fuzz targets themselves, briefly: on their seeds, and the kernels on some mutations too."""

import shutil
import subprocess

import pytest

from fuzz import native, seeds
from fuzz.targets import TARGETS


@pytest.mark.slow
def test_the_kernels_hold_under_the_sanitizers(tmp_path):
    if not shutil.which("clang") or not native.has_runtime():
        pytest.skip("clang and its sanitizer runtimes are not installed")
    seeds.write(tmp_path / "corpus", seeds.kernels())
    command = [native.build(tmp_path, "-O0"), "corpus", "-seed=1", "-runs=3000"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr[-4000:]


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_a_target_holds_on_its_seeds_and_on_their_halves(tmp_path, name):
    target, inputs = TARGETS[name]
    for data in inputs():
        target(data, tmp_path)
        target(data[: len(data) // 2], tmp_path)
