"""Open an archive for writing: claim it, check its settings, and finish what a dead job left."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..storage.claim import Claim, claim
from ..storage.writing import check_writable, discard_unfinished
from .commit import commit_journal, create_tables
from .layout import Layout
from .settings import Settings, read_settings, refuse_conflicts, write_settings


def check_settings(layout: Layout, settings: Settings) -> bool:
    """Refuse settings that are not the archive's. False if there is no archive yet."""
    if (recorded := read_settings(layout)) is not None:
        refuse_conflicts(layout, recorded, settings)
    return recorded is not None


def prepare_archive(layout: Layout, settings: Settings) -> None:
    """Make an empty archive, unless one with these settings is there."""
    if not check_settings(layout, settings):
        write_settings(layout, settings)
    create_tables(layout)


@contextmanager
def writing(layout: Layout, settings: Settings) -> Iterator[Claim]:
    """Hold an archive against other jobs. Its index is up to date on entry."""
    check_writable(layout.root)
    with claim(layout.workspace) as held:
        prepare_archive(layout, settings)
        commit_journal(layout)
        discard_unfinished(layout.root, layout.staging)
        yield held
        discard_unfinished(layout.root, layout.staging)
