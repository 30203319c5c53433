"""Run the benchmarks, and print their figures as Markdown."""

import argparse
import importlib
import os
import pkgutil
import sys
import tempfile
from pathlib import Path

from . import sections
from .measure import Bench, Figure

_MEMORY = Path("/dev/shm")


def main() -> None:
    """Run the sections named on the command line, or all."""
    names = [module.name for module in pkgutil.iter_modules(sections.__path__)]
    names.sort(key=lambda name: name != "migration")
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(names))
    parser.add_argument("--folder", help="for the data; by default, memory-backed storage")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(names):
        parser.error(f"no section {', '.join(unknown)}; there are {', '.join(names)}")

    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    sys.path.append(str(Path(__file__).parent.parent / "tests"))  # for the servers in `support`
    parent = arguments.folder or (_MEMORY if _MEMORY.is_dir() else None)
    with tempfile.TemporaryDirectory(prefix="seedbeam-bench-", dir=parent) as shared:
        for name in arguments.sections or filter(_is_usual, names):
            _run_section(name, Path(shared))


def _is_usual(name: str) -> bool:
    return not getattr(
        importlib.import_module(f"{sections.__name__}.{name}"), "BY_NAME_ONLY", False
    )


def _run_section(name: str, shared: Path) -> None:
    section = importlib.import_module(f"{sections.__name__}.{name}")
    title = (section.__doc__ or name).splitlines()[0].rstrip(".")
    print(f"\n### {title}\n\n| Figure | Measured | Target |\n|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory(dir=shared) as scratch:
        for figure in section.run(Bench(Path(scratch), shared)):
            value = f"{figure.value:,.0f}" if figure.value >= 100 else f"{figure.value:.3g}"
            print(f"| {figure.name} | {value} {figure.unit} | {_target(figure)} |", flush=True)


def _target(figure: Figure) -> str:
    bounds = [("at least", figure.at_least), ("at most", figure.at_most)]
    text = " and ".join(f"{words} {bound:g}" for words, bound in bounds if bound is not None)
    low = figure.at_least is not None and figure.value < figure.at_least
    high = figure.at_most is not None and figure.value > figure.at_most
    return f"{text}: **missed**" if low or high else text


if __name__ == "__main__":
    main()
