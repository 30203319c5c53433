"""A listing of the sources that also knows what it did not see."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from .entry import Entry
from .errors import UnreadableError, cannot
from .listing import Scope, list_sources
from .urls import normalise, public


@dataclass(frozen=True)
class Survey:
    """URLs outside `entries` are as `public` gives them."""

    sources: Sequence[str]
    entries: list[Entry]
    #: Folders that cannot be entered and links to nothing, each with the cause.
    unreadable: dict[str, str]

    def absent(self, unlisted: Iterable[str]) -> list[str]:
        """Those of some URLs that would have been listed, if they were there."""
        if not (candidates := sorted(unlisted)):
            return []
        scope, unseen = Scope.of(self.sources), Scope(self.unreadable, globs=False)
        return [url for url in candidates if url in scope and url not in unseen]

    def emptied(self, absent: Sequence[str]) -> str | None:
        """A SOURCE that held some of these, and holds nothing now."""
        for source in self.sources if absent else ():
            scope = Scope.of([source])
            listed = (public(entry.url) for entry in self.entries)
            if any(url in scope for url in absent) and not any(url in scope for url in listed):
                return public(source)
        return None


def survey_sources(sources: Sequence[str], exclude: str, *, may_be_empty: bool = False) -> Survey:
    """List the sources. Only a SOURCE that is itself unreadable is an error."""
    roots = {normalise(source) for source in sources}
    unreadable: dict[str, str] = {}

    def note(url: str, error: UnreadableError) -> None:
        if url in roots:
            raise error
        unreadable[public(url)] = str(error)

    entries = list_sources(sources, exclude, note, may_be_empty=may_be_empty)
    return Survey(sources, _without_twins(entries, unreadable), unreadable)


def _without_twins(entries: list[Entry], unreadable: dict[str, str]) -> list[Entry]:
    """Tables spell a byte that is not UTF-8 as %XX, which may be another file's very name."""
    respelled = {entry.url for entry in entries if not entry.url.isascii()}
    respelled = {url for url in respelled if public(url) != url and url.startswith("/")}
    if not respelled:
        return entries
    taken = {entry.url for entry in entries} - respelled
    twins = set()
    for url in sorted(respelled):
        if public(url) in taken:
            twins.add(url)
            cause = "its name is not UTF-8, and is spelled as another file's; rename one of them"
            unreadable[f"{public(url)} (not UTF-8)"] = cannot("use", url, cause)
        taken.add(public(url))
    return [entry for entry in entries if entry.url not in twins]
