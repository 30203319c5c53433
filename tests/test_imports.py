"""Imports run one way: pipeline, then transforms, then io, which never imports Beam."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
JUDGES = ("pymseed", "mseedindex")
FORBIDDEN = {
    "io": ("seedbeam.transforms", "seedbeam.pipeline", "apache_beam", *JUDGES),
    "transforms": ("seedbeam.pipeline", "obspy", *JUDGES),
    "pipeline": ("obspy", *JUDGES),
}


def imported(path):
    package = ".".join(["seedbeam", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", FORBIDDEN)
def test_no_layer_imports_one_above_it(layer):
    imports = [(path, name) for path in (ROOT / layer).rglob("*.py") for name in imported(path)]
    assert any(name.startswith("seedbeam.io") for _, name in imports)
    assert [each for each in imports if each[1].startswith(FORBIDDEN[layer])] == []


def test_the_command_line_loads_no_heavy_library_before_it_has_work():
    code = "import sys, seedbeam.pipeline.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "click" in loaded
    assert {"apache_beam", "numpy", "pyarrow", "fsspec"}.isdisjoint(loaded)
