"""Imports run one way: pipeline, transforms, then the layers of io from the highest down."""

import ast
import re
import subprocess
import sys
from functools import cache
from graphlib import TopologicalSorter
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
#: The packages of io, from the lowest. The modules at its top lie below them all.
LAYERS = [
    {"storage", "kernels"},
    {"codecs", "seed"},
    {"miniseed", "metadata"},
    {"waveforms", "response", "sdac", "residue"},
    {"stationxml", "mseed2"},
    {"resp"},
    {"sources"},
    {"index"},
    {"archive"},
    {"compare"},
    {"sds", "join"},
    {"reconcile"},
    {"query"},
    {"reprocess", "audit", "report", "interop", "serve"},
    {"export"},
]


def imported(path):
    """Every name that a file imports, also inside functions and for type checking."""
    package = ".".join(["seedbeam", *path.relative_to(ROOT).parent.parts])
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@cache
def graph():
    """For each module of the product, those that it imports."""
    paths = {
        ".".join(["seedbeam", *path.relative_to(ROOT).with_suffix("").parts]): path
        for folder in FORBIDDEN
        for path in (ROOT / folder).rglob("*.py")
    }
    paths = {name.removesuffix(".__init__"): path for name, path in paths.items()}
    return {
        name: {each if each in paths else each.rpartition(".")[0] for each in imported(path)}
        & paths.keys()
        for name, path in paths.items()
    }


def package_of(module):
    """Its package in io, or None for one at the top."""
    name = module.split(".")[2]
    return name if (ROOT / "io" / name).is_dir() else None


def layer_of(package):
    return 0 if package is None else 1 + [package in each for each in LAYERS].index(True)


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_no_folder_imports_one_above_it(folder):
    imports = [(path, name) for path in (ROOT / folder).rglob("*.py") for name in imported(path)]
    assert any(name.startswith("seedbeam.io") for _, name in imports)
    assert [each for each in imports if each[1].startswith(FORBIDDEN[folder])] == []


def test_a_package_of_io_imports_only_from_lower_layers():
    crossings = {
        (module, other): (package_of(module), package_of(other))
        for module, others in graph().items()
        if module.startswith("seedbeam.io.")
        for other in others
        if package_of(module) != package_of(other)
    }
    assert ("archive", "index") in crossings.values()
    assert [each for each, (a, b) in crossings.items() if layer_of(a) <= layer_of(b)] == []


def test_no_modules_import_each_other_in_a_circle():
    assert len(list(TopologicalSorter(graph()).static_order())) == len(graph()) > 200


def test_only_the_index_touches_parquet_files():
    users = {
        path.relative_to(ROOT).parts[:2]
        for folder in FORBIDDEN
        for path in (ROOT / folder).rglob("*.py")
        if any(name.startswith(("pyarrow.parquet", "pyarrow.dataset")) for name in imported(path))
    }
    assert users == {("io", "index")}


def test_the_command_line_loads_no_heavy_library_before_it_has_work():
    code = "import sys, seedbeam.pipeline.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "click" in loaded
    assert {"apache_beam", "numpy", "pyarrow", "fsspec"}.isdisjoint(loaded)


def test_metadata_outside_an_archive_are_read_without_arrow():
    code = "import sys, seedbeam.io.join.reading, seedbeam.io.response.summary; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {"numpy", "pyarrow"} & set(loaded) == {"numpy"}


def test_importing_the_transforms_prints_nothing():
    command = [sys.executable, "-c", "import seedbeam.transforms"]
    assert subprocess.check_output(command, stderr=subprocess.STDOUT) == b""


def test_all_that_the_benchmarks_import_exists():
    """Also in the programs that they hold as text, which no linter reads."""
    texts = [path.read_text() for path in (ROOT / "benchmarks").rglob("*.py")]
    pattern = r"^(?:from seedbeam\S* import (?:\([^)]*\)|.*)|import seedbeam\S*)"
    statements = {found for text in texts for found in re.findall(pattern, text, re.MULTILINE)}
    assert len(statements) > 10
    exec("\n".join(statements), {})
