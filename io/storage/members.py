"""The members of tar and zip files, as files with URLs and names of their own."""

from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial

from ..errors import FormatError
from ..problems import Code, Problem
from ..text import printable
from .containers import container_kind, stored_members
from .decompression import Allowance
from .file_info import FileInfo
from .locations import public, valid_text
from .reading import Opened, open_source
from .streams import PieceReader, Reader

#: The rows of a container's members are held in memory until it is finished.
MOST_MEMBERS = 500_000
#: Containers in containers, the outermost included.
MOST_LEVELS = 4


class BrokenOffError(FormatError):
    """A member is cut short or unsound, through its container's fault."""


@contextmanager
def opened(file: FileInfo, *, growing: bool = False) -> Iterator[Opened]:
    """Open a file to see what it is, so that whoever then reads it need not fetch it again."""
    with closing(reader := open_source(file, growing=growing)):
        yield Opened.of(file, reader)


def is_container(file: Opened) -> bool:
    """Whether a file that has not been read yet is a tar or zip file, compressed or not."""
    return container_kind(file.readers[0]) is not None


class Container:
    """Iterates once over the files in a container, and in the containers in it, reading it once.

    Each can be read until the next is taken. It has the container's version, and a name below the
    container's. Afterwards, `problems` tells what was damaged or left out.
    """

    def __init__(self, file: Opened) -> None:
        self._file, self._count = file, 0
        self._allowance = Allowance(file.size, printable(public(file.url)))
        self._problems: dict[Code, Problem] = {}
        #: Whether a compression around the members has failed its check. Any of them may be wrong.
        self.is_corrupt = False

    @property
    def problems(self) -> list[Problem]:
        """One of each kind, with the first place and the number of all."""
        return list(self._problems.values())

    @property
    def damage(self) -> Problem | None:
        """Why some of its content could not be read, if so."""
        return self._problems.get(Code.DAMAGED_CONTAINER)

    def __iter__(self) -> Iterator[Opened]:
        for member in self._files(self._file, 1):
            if self._count == MOST_MEMBERS or self._allowance.is_spent:
                limit = "expands too far" if self._allowance.is_spent else "has too many members"
                self._note(self._file, Code.DAMAGED_CONTAINER, f"it {limit}; unpack it first")
                return
            self._count += 1
            yield member

    def _files(self, file: Opened, level: int) -> Iterator[Opened]:
        note, allowance = partial(self._note, file), self._allowance
        # The entries' reader has met any damage before the end, and noted it.
        with suppress(FormatError), open_source(file) as content:
            for member, pieces in stored_members(file, content, note):
                stored = _MemberReader(allowance.spend(pieces), content.check_unchanged)
                each = Opened.of(
                    member, Reader(stored, member.url, at_start=True, allowance=allowance)
                )
                if not is_container(each):
                    yield each
                elif level < MOST_LEVELS:
                    yield from self._files(each, level + 1)
                else:
                    note(Code.DAMAGED_CONTAINER, f"{member.name} is nested too deep; unpack it")
            self.is_corrupt |= content.is_corrupt

    def _note(self, file: FileInfo, code: Code, cause: str) -> None:
        first = self._problems.get(code)
        message = f"In the container {public(file.url)}: {valid_text(cause)}."
        self._problems[code] = (
            replace(first, count=first.count + 1) if first else Problem(code, message)
        )


def _until_broken_off(pieces: Iterator[bytes]) -> Iterator[bytes]:
    try:
        yield from pieces
    except FormatError as damage:
        raise BrokenOffError(f"Its container is damaged: {damage}") from None


class _MemberReader(PieceReader):
    def __init__(self, pieces: Iterator[bytes], check_container: Callable[[], None]) -> None:
        super().__init__(_until_broken_off(pieces))
        self._check_container = check_container

    def check_unchanged(self) -> None:
        self._check_container()

    def close(self) -> None:
        """The container stays open."""


def _raise(file: FileInfo, damage: Problem) -> None:
    raise FormatError(printable(damage.message))


def each_file(
    files: Iterable[FileInfo],
    on_damage: Callable[[FileInfo, Problem], None] = _raise,
    *,
    growing: bool = False,
) -> Generator[Opened, None, None]:
    """The files in turn, with the members of each container in its place.

    After those of a damaged one, `on_damage` is called, or by default `FormatError` raised.
    """
    for file in files:
        with opened(file, growing=growing) as each:
            if not is_container(each):
                yield each
                continue
            yield from (container := Container(each))
            if container.damage:
                on_damage(file, container.damage)
