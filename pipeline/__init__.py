"""Jobs, their options and runners, and the command line."""

from typing import TYPE_CHECKING

from ..io.util import lazy_names, quieten_beam_import

if TYPE_CHECKING:
    from ..io.archive.settings import Settings
    from ..io.sources.reading import ReadOptions
    from .job import Audit, Job
    from .jobs.certify import certify
    from .jobs.export import export_mseed2
    from .jobs.index import index
    from .jobs.migrate import migrate
    from .jobs.reprocess import reprocess
    from .jobs.restore import restore
    from .jobs.verify import verify
    from .runners import Runner
    from .summary import Summary

__all__ = [
    "Audit",
    "Job",
    "ReadOptions",
    "Runner",
    "Settings",
    "Summary",
    "certify",
    "export_mseed2",
    "index",
    "migrate",
    "reprocess",
    "restore",
    "verify",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    Audit=".job",
    Job=".job",
    ReadOptions="..io.sources.reading",
    Runner=".runners",
    Settings="..io.archive.settings",
    Summary=".summary",
    **{name: f".jobs.{name.partition('_')[0]}" for name in __all__ if name.islower()},
)

quieten_beam_import()
