"""Open an archive for writing: claim it, check its settings, and finish what a dead job left."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..storage.claim import Claim, claim
from ..storage.writing import check_writable, discard_unfinished
from .commit import commit_journal, create_tables, drop_damaged_parts, finish_discarding
from .journal import forget_unflushed
from .layout import Layout
from .settings import Settings, read_settings, refuse_conflicts, write_settings
from .tenure import Tenure, current_tenure, tenure


def check_settings(layout: Layout, settings: Settings) -> bool:
    """Refuse settings that are not the archive's. False if there is no archive yet."""
    if (recorded := read_settings(layout)) is not None:
        refuse_conflicts(layout, recorded, settings)
    return recorded is not None


def prepare_archive(layout: Layout, settings: Settings) -> None:
    """Make an empty archive, unless one with these settings is there."""
    if current_tenure(layout) is not None:
        return  # The job that holds it has done this.
    if not check_settings(layout, settings):
        write_settings(layout, settings)
    create_tables(layout)


@contextmanager
def writing(layout: Layout, settings: Settings, *, repair: bool = False) -> Iterator[Claim]:
    """Hold an archive against other jobs. Its index is up to date on entry, and after Ctrl-C.

    With `repair`, damaged Parquet files are dropped, so that their sources are done again.
    """
    check_writable(layout.root)
    with claim(layout.workspace) as held:
        prepare_archive(layout, settings)
        if repair:
            drop_damaged_parts(layout)
        forget_unflushed(layout.journal)
        _settle(layout, held)
        try:
            with tenure(layout):
                yield held
        except KeyboardInterrupt:
            _settle(layout, held)
            raise
        held.check()
        discard_unfinished(layout.root, layout.staging)


@contextmanager
def committing(layout: Layout, held: Tenure | None) -> Iterator[None]:
    """The right to change the index: by a job's tenure, or else by a claim for just this time."""
    if held is None:
        with claim(layout.workspace):
            yield
    else:
        with held.working():
            held.confirm()
            yield


def _settle(layout: Layout, held: Claim) -> None:
    held.check()
    finish_discarding(layout)
    commit_journal(layout)
    discard_unfinished(layout.root, layout.staging)
