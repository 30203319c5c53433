"""The C sources that build without Python."""

from pathlib import Path

KERNELS = Path(__file__).parents[2] / "io/kernels"
SAMPLE_KERNELS = [path for path in KERNELS.glob("samples/*.c") if not path.name.startswith("bind_")]
