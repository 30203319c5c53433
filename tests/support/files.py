"""Real files: the corpus that SEEDBEAM_CORPUS names, and those that ObsPy ships."""

import os
from importlib.util import find_spec
from pathlib import Path

import pytest

NO_CORPUS = "SEEDBEAM_CORPUS is not set"
OBSPY = Path(find_spec("obspy").origin).parent
OBSPY_MSEED = OBSPY / "io/mseed/tests/data"
OBSPY_XSEED = OBSPY / "io/xseed/tests/data"


def corpus(name=""):
    """A path in the corpus. The test is skipped where there is none."""
    if not os.environ.get("SEEDBEAM_CORPUS"):
        pytest.skip(NO_CORPUS)
    return Path(os.environ["SEEDBEAM_CORPUS"]) / name


def corpus_files(*patterns):
    """Parameters for the corpus files that match, or one skipped parameter."""
    if not os.environ.get("SEEDBEAM_CORPUS"):
        return [pytest.param(None, marks=pytest.mark.skip(reason=NO_CORPUS))]
    paths = [path for pattern in patterns for path in sorted(corpus().glob(pattern))]
    return [pytest.param(path, id=path.name) for path in paths]
