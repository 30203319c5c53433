"""The C sources that build without Python."""

from pathlib import Path

KERNELS = Path(__file__).parents[2] / "io/kernels"
FLAGS = ["-std=c11", "-ffp-contract=off", "-Wall", "-Wextra", "-Werror", f"-I{KERNELS}"]
SAMPLE_KERNELS = [path for path in KERNELS.glob("samples/*.c") if not path.name.startswith("bind_")]
