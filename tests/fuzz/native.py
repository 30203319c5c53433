"""Build the kernels' target with libFuzzer, AddressSanitizer and UndefinedBehaviorSanitizer."""

import subprocess
from pathlib import Path

from support.kernels import FLAGS, KERNELS

_SANITIZERS = ["-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all"]


def build(folder, optimisation="-O1"):
    """Returns the program."""
    kernels = [path for path in KERNELS.glob("*/*.c") if not path.name.startswith("bind_")]
    sources = [*Path(__file__).parent.glob("*.c"), *kernels]
    program = folder / "kernels"
    flags = [*FLAGS, *_SANITIZERS, optimisation, "-gline-tables-only"]
    subprocess.run(["clang", *flags, *sources, "-lm", "-o", program], check=True)
    return program


def has_runtime():
    """Debian packs libFuzzer and the sanitizers apart from clang."""
    folder = subprocess.run(["clang", "-print-runtime-dir"], capture_output=True, text=True).stdout
    return any(Path(folder.strip()).glob("libclang_rt.fuzzer*"))
