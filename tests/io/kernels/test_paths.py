import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from seedbeam.io.errors import UsageError
from seedbeam.io.kernels import _native
from support.kernels import FLAGS, SAMPLE_KERNELS

HERE = Path(__file__).parent


def compare_paths(folder, compiler, flags, emulator=()):
    """Build and run compare_paths.c, and return the paths that it found to agree."""
    for tool in [compiler, *emulator]:
        if not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    program = folder / "compare_paths"
    sources = [HERE / "compare_paths.c", *SAMPLE_KERNELS]
    subprocess.run([compiler, *FLAGS, *flags, *sources, "-o", program], check=True)
    run = subprocess.run([*emulator, program], stdout=subprocess.PIPE, text=True, check=True)
    return run.stdout.split()


def import_kernels(setting):
    code = "from seedbeam.io.kernels import _native; print(_native.active_path())"
    env = {**os.environ, "SEEDBEAM_KERNELS": setting}
    return subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True)


@pytest.mark.slow
def test_native_paths_agree_under_sanitizers(tmp_path):
    flags = ["-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    assert compare_paths(tmp_path, "cc", flags) == _native.available_paths()


def test_native_paths_agree_when_built_by_clang(tmp_path):
    assert compare_paths(tmp_path, "clang", ["-O3"]) == _native.available_paths()


@pytest.mark.slow
def test_the_arm_path_agrees_under_emulation(tmp_path):
    paths = compare_paths(tmp_path, "aarch64-linux-gnu-gcc", ["-O3", "-static"], ["qemu-aarch64"])
    assert paths == ["portable", "neon"]


def test_the_fastest_path_is_the_default():
    assert import_kernels("").stdout.strip() == _native.available_paths()[-1]


@pytest.mark.parametrize("name", _native.available_paths())
def test_the_environment_forces_a_path(name):
    assert import_kernels(name).stdout.strip() == name


def test_an_unknown_path_in_the_environment_is_named():
    assert "UsageError: SEEDBEAM_KERNELS is 'mmx'" in import_kernels("mmx").stderr


def test_a_path_of_another_processor_is_refused():
    before = _native.active_path()
    foreign = "avx2" if "neon" in _native.available_paths() else "neon"
    with pytest.raises(UsageError, match=f"'{foreign}'.*portable"):
        _native.use_path(foreign)
    assert _native.active_path() == before
