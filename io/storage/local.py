"""Local files, through the operating system's own calls."""

import contextlib
import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterator, Sequence

from .errors import ConflictError, OnUnreadable, UnreadableError, cannot, from_os_error, taken
from .fence import fence_at
from .file_info import FileInfo, base_name
from .locations import Location, glob_matches, valid_text

_COPY_BYTES = 1 << 30
_ATTEMPTS = 100


def file_info(path: str, status: os.stat_result, name: str) -> FileInfo:
    return FileInfo(Location(path), status.st_size, str(status.st_mtime_ns), name)


def link(source: str, path: str, staging: str) -> bool:
    """Put a hard link at `path`. Returns False where the file system does not allow one."""
    fence = fence_at(Location(path))
    temporary = _temporary(fence.folder.path if fence else staging)
    try:
        if fence is None:
            os.makedirs(staging, exist_ok=True)
        os.link(source, temporary)
        _move(temporary, path, os.replace)
    except OSError:
        return False
    finally:
        with contextlib.suppress(OSError):  # Renaming leaves it, if both names are one file's.
            os.unlink(temporary)
    return True


def _temporary(folder: str) -> str:
    return f"{folder}/{os.urandom(12).hex()}.part"


def _move(temporary: str, path: str, rename: Callable[[str, str], None]) -> None:
    """Make the folder too, and again if a commit clears it away meanwhile as empty."""
    for _ in range(_ATTEMPTS):
        try:
            return rename(temporary, path)
        except FileNotFoundError:
            os.stat(temporary)
            with contextlib.suppress(FileNotFoundError, FileExistsError):
                os.makedirs(os.path.dirname(path), exist_ok=True)
    return rename(temporary, path)


def _rename_unless_taken(temporary: str, path: str) -> None:
    try:
        os.link(temporary, path)
    except (FileExistsError, FileNotFoundError):
        raise
    except OSError:  # This file system has no hard links.
        if os.path.lexists(path):
            raise FileExistsError from None
        os.replace(temporary, path)
    else:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)


def _unlink(path: str) -> None:
    if (fence := fence_at(Location(path))) is None or os.path.isdir(path):
        return os.unlink(path)
    try:
        os.replace(path, discarded := _temporary(fence.folder.path))
    except OSError as error:
        fence.confirm()
        if error.errno != errno.EXDEV:
            raise
        discarded = path
    return os.unlink(discarded)


class LocalUpload:
    """A temporary file that is renamed into place."""

    def __init__(self, url: Location, staging: str) -> None:
        self._url, self._path, self._fence = url, url.path, fence_at(url)
        self._temporary = _temporary(self._fence.folder.path if self._fence else staging)
        try:
            try:
                self._file = open(self._temporary, "xb", buffering=0)  # noqa: SIM115
            except FileNotFoundError:
                if self._fence:
                    raise self._fence.lost() from None
                os.makedirs(staging, exist_ok=True)
                self._file = open(self._temporary, "xb", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise from_os_error("write", url, error) from None

    def write(self, data: memoryview) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise from_os_error("write", self._url, error) from None

    def copy(self, parts: Sequence[FileInfo]) -> bool:
        """Have the kernel copy whole files in. If it cannot, leave the file empty."""
        with contextlib.suppress(OSError):
            for part in parts:
                with open(part.url.path, "rb", buffering=0) as source:
                    while os.copy_file_range(source.fileno(), self._file.fileno(), _COPY_BYTES):
                        pass
            if self._file.tell() == sum(part.size for part in parts):
                return True
        self._file.seek(0)
        self._file.truncate()
        return False

    def sync(self) -> None:
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            raise from_os_error("write", self._url, error) from None

    def commit(self, expected: str | None = None) -> None:
        try:
            self._file.close()
            _move(
                self._temporary, self._path, _rename_unless_taken if expected == "" else os.replace
            )
        except OSError as error:
            if isinstance(error, FileExistsError) and os.path.lexists(self._path):
                raise taken(self._url) from None
            if self._fence:
                self._fence.confirm()
            if not os.path.lexists(self._temporary):
                raise ConflictError(cannot("write", self._url, "a job cleared it away")) from None
            raise from_os_error("write", self._url, error) from None

    def abort(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        with contextlib.suppress(OSError):
            os.unlink(self._temporary)


class LocalStore:
    checks_versions = False

    def stat(self, url: Location) -> FileInfo | None:
        try:
            status = os.stat(url.path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise from_os_error("read", url, error) from None
        return file_info(url.path, status, base_name(url)) if stat.S_ISREG(status.st_mode) else None

    def walk(
        self, url: Location, beginning: str = "", on_unreadable: OnUnreadable | None = None
    ) -> Iterator[FileInfo]:
        if os.path.isdir(url.path):
            yield from (entry for entry, _ in Walk(on_unreadable=on_unreadable).files(url.path))

    def read(
        self, url: Location, start: int, stop: int | None, version: str | None = None
    ) -> bytes:
        try:
            with open(url.path, "rb") as file:
                if start:
                    file.seek(start)
                return bytes(file.read(-1 if stop is None else stop - start))
        except OSError as error:
            raise from_os_error("read", url, error) from None

    def upload(self, url: Location, staging: Location) -> LocalUpload:
        return LocalUpload(url, staging.path)

    def append(self, upload: object, parts: Sequence[FileInfo]) -> bool:
        able = hasattr(os, "copy_file_range")
        return able and isinstance(upload, LocalUpload) and upload.copy(parts)

    def remove(self, urls: Sequence[Location]) -> None:
        for url in urls:
            try:
                _unlink(url.path)
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise from_os_error("remove", url, error) from None

    def discard_unfinished(
        self, dest: Location, staging: Location, is_ours: Callable[[str], bool]
    ) -> None:
        try:
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(staging.path)
        except OSError as error:
            if error.errno != errno.ENOTEMPTY:  # A pipeline without a job is writing there.
                raise from_os_error("remove", staging, error) from None


class Walk:
    """Finds regular files, following links and entering each folder once.

    Links are followed last, so that a file which has a path without them is met there first.
    """

    def __init__(
        self,
        exclude: str | None = None,
        on_unreadable: OnUnreadable | None = None,
    ) -> None:
        self._exclude = exclude and os.path.realpath(exclude)
        self._excluded = (self._exclude.rstrip("/") + "/",) if self._exclude else ()
        self._on_unreadable = on_unreadable
        #: The tops of the trees that were walked, and as False the folders that could not be.
        self._entered: dict[str, bool] = {}

    def files(self, root: str, name: str = "") -> Iterator[tuple[FileInfo, str]]:
        """Each file at or below `root`, which is called `name`, with its path free of links."""
        links = [(root, name)]
        for path, link_name in links:
            real, met = os.path.realpath(path), list[tuple[str, str]]()
            if not (os.path.isdir(real) and self._was_entered(real)):
                yield from self._descend(path, real, link_name, met)
                if os.path.isdir(real):
                    self._entered.setdefault(real, True)
            links += sorted(met)

    def matches(self, folder: str, pattern: Sequence[str]) -> Iterator[str]:
        """The relative paths that a glob matches, where `**` is any number of folders."""
        part, rest = pattern[0], pattern[1:]
        if part == "**":
            below = Walk(self._exclude, self._on_unreadable).files(folder)
            paths = (entry.url.path[len(folder) :].lstrip("/") for entry, _ in below)
            yield from (path for path in paths if glob_matches(pattern, path.split("/")))
            return
        try:
            names = sorted(os.listdir(folder)) if os.path.isdir(folder) else []
        except OSError as error:
            self._report(folder, error)
            return
        for name in (name for name in names if glob_matches([part], [name])):
            if rest:
                yield from (f"{name}/{path}" for path in self.matches(f"{folder}/{name}", rest))
            else:
                yield name

    def _descend(
        self, path: str, real: str, name: str, links: list[tuple[str, str]]
    ) -> Iterator[tuple[FileInfo, str]]:
        """It holds one entry for each level, however many a folder has. `links` are put off."""
        levels: list[Iterator[tuple[str, str, str]]] = [iter([(path, real, name)])]
        while levels:
            if (place := next(levels[-1], None)) is None:
                levels.pop()
                continue
            path, real, name = place
            if real in self._entered or f"{real}/".startswith(self._excluded):
                continue
            try:
                status = os.stat(path)
            except OSError as error:
                self._report(path, error)
                continue
            if stat.S_ISREG(status.st_mode):
                yield file_info(path, status, valid_text(name)), real
            elif stat.S_ISDIR(status.st_mode):
                levels.append(self._children(path, real, name, links))

    def _children(
        self, path: str, real: str, name: str, links: list[tuple[str, str]]
    ) -> Iterator[tuple[str, str, str]]:
        prefix, above = name and name + "/", real.rstrip("/")
        try:
            with os.scandir(path) as children:
                for child in children:
                    if child.is_symlink():
                        links.append((child.path, prefix + child.name))
                    else:
                        yield child.path, f"{above}/{child.name}", prefix + child.name
        except OSError as error:
            self._entered[real] = False
            self._report(path, error)

    def _was_entered(self, real: str) -> bool:
        folder = real
        while folder not in self._entered and folder != "/":
            folder = os.path.dirname(folder)
        return self._entered.get(folder, False)

    def _report(self, path: str, error: OSError) -> None:
        failure = from_os_error("read", Location(path), error)
        if isinstance(error, FileNotFoundError):
            if not os.path.islink(path):
                return  # It was deleted while its folder was listed.
            failure = UnreadableError(cannot("read", Location(path), "it is a link to nothing"))
        if self._on_unreadable is None or not isinstance(failure, UnreadableError):
            raise failure from None
        self._on_unreadable(Location(path), failure)
