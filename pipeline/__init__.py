"""Jobs, their options and runners, and the command line."""

import logging
from typing import TYPE_CHECKING

from ..io.util import lazy_names

if TYPE_CHECKING:
    from ..io.archive.settings import Settings
    from ..io.sources.reading import ReadOptions
    from .job import Job
    from .jobs import index, migrate, reprocess
    from .runners import Runner
    from .summary import Summary

__all__ = ["Job", "ReadOptions", "Runner", "Settings", "Summary", "index", "migrate", "reprocess"]

__getattr__, __dir__ = lazy_names(
    __name__,
    Job=".job",
    ReadOptions="..io.sources.reading",
    Runner=".runners",
    Settings="..io.archive.settings",
    Summary=".summary",
    index=".jobs",
    migrate=".jobs",
    reprocess=".jobs",
)

# Importing Beam warns that a BigQuery client is missing, which seedbeam has no use for.
logging.root.addFilter(lambda record: not str(record.msg).startswith("apitools not found"))
