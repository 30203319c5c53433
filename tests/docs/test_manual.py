"""The manual's examples run, its links lead somewhere, and its references are up to date."""

import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def examples(page):
    """The language and text of each block, but for those that install or call `make`."""
    blocks = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [(language, text) for language, text in blocks if not re.search("^make ", text, re.M)]


def shell(script, folder):
    result = subprocess.run(
        ["bash", "-e", "-o", "pipefail", "-c", script],
        cwd=folder,
        env=os.environ | ENVIRONMENT,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, f"{script}\n{result.stdout}{result.stderr}"


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """A folder in which `make demo` has just run. Pages take turns, as the index names it."""
    folder, kept = tmp_path_factory.mktemp("manual"), tmp_path_factory.mktemp("kept")
    shell(f"python -m benchmarks.demo {folder}/demo", ROOT)
    shell("seedbeam migrate demo/source demo/archive --metadata demo/stations.xml", folder)
    shutil.copytree(folder, kept, dirs_exist_ok=True)

    def fresh():
        shutil.rmtree(folder)
        return shutil.copytree(kept, folder)

    return fresh


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_examples_of_a_page_run_in_order(page, demo, monkeypatch):
    folder, names = demo(), {"__name__": "__main__"}
    monkeypatch.chdir(folder)
    for language, text in examples(page):
        if language == "sh":
            shell(text, folder)
        else:
            exec(compile(text, page.name, "exec"), names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_pages_and_their_headings(page):
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_links_to_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name}" not in readme] == []


def test_the_references_are_what_make_docs_writes():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text() == text
