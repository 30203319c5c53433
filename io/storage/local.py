"""Local files, through the operating system's own calls."""

import contextlib
import os
import shutil
import stat
from collections.abc import Callable, Iterator, Sequence

from .errors import UnreadableError, cannot, from_os_error
from .file_info import FileInfo, base_name
from .urls import glob_matches, valid_text

_COPY_BYTES = 1 << 30


def file_info(path: str, status: os.stat_result, name: str) -> FileInfo:
    return FileInfo(path, status.st_size, str(status.st_mtime_ns), name)


def link(source: str, path: str, staging: str) -> bool:
    """Put a hard link at `path`. Returns False where the file system does not allow one."""
    temporary = f"{staging}/{os.urandom(12).hex()}.part"
    try:
        for folder in (staging, os.path.dirname(path)):
            os.makedirs(folder, exist_ok=True)
        os.link(source, temporary)
        os.replace(temporary, path)
    except OSError:
        return False
    finally:
        with contextlib.suppress(OSError):  # Renaming leaves it, if both names are one file's.
            os.unlink(temporary)
    return True


class LocalUpload:
    """A temporary file that is renamed into place."""

    def __init__(self, path: str, staging: str) -> None:
        self._path = path
        self._temporary = f"{staging}/{os.urandom(12).hex()}.part"
        try:
            try:
                self._file = open(self._temporary, "xb", buffering=0)  # noqa: SIM115
            except FileNotFoundError:
                os.makedirs(staging, exist_ok=True)
                self._file = open(self._temporary, "xb", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise from_os_error("write", path, error) from None

    def write(self, data: memoryview) -> None:
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            raise from_os_error("write", self._path, error) from None

    def copy(self, parts: Sequence[FileInfo]) -> bool:
        """Have the kernel copy whole files in. If it cannot, leave the file empty."""
        with contextlib.suppress(OSError):
            for part in parts:
                with open(part.url, "rb", buffering=0) as source:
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
            raise from_os_error("write", self._path, error) from None

    def commit(self) -> None:
        try:
            self._file.close()
            try:
                os.replace(self._temporary, self._path)
            except FileNotFoundError:
                os.makedirs(os.path.dirname(self._path), exist_ok=True)
                os.replace(self._temporary, self._path)
        except OSError as error:
            raise from_os_error("write", self._path, error) from None

    def abort(self) -> None:
        with contextlib.suppress(OSError):
            self._file.close()
        with contextlib.suppress(OSError):
            os.unlink(self._temporary)


class LocalStore:
    def stat(self, url: str) -> FileInfo | None:
        try:
            status = os.stat(url)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise from_os_error("read", url, error) from None
        return file_info(url, status, base_name(url)) if stat.S_ISREG(status.st_mode) else None

    def walk(self, url: str) -> Iterator[FileInfo]:
        if os.path.isdir(url):
            yield from (entry for entry, _ in Walk().files(url))

    def read(self, url: str, start: int, stop: int | None, version: str | None = None) -> bytes:
        try:
            with open(url, "rb") as file:
                if start:
                    file.seek(start)
                return bytes(file.read(-1 if stop is None else stop - start))
        except OSError as error:
            raise from_os_error("read", url, error) from None

    def upload(self, url: str, staging: str) -> LocalUpload:
        return LocalUpload(url, staging)

    def append(self, upload: object, parts: Sequence[FileInfo]) -> bool:
        able = hasattr(os, "copy_file_range")
        return able and isinstance(upload, LocalUpload) and upload.copy(parts)

    def remove(self, urls: Sequence[str]) -> None:
        for url in urls:
            try:
                os.unlink(url)
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise from_os_error("remove", url, error) from None

    def discard_unfinished(self, dest: str, staging: str) -> None:
        try:
            with contextlib.suppress(FileNotFoundError):
                shutil.rmtree(staging)
        except OSError as error:
            raise from_os_error("remove", staging, error) from None


class Walk:
    """Finds regular files, following links and entering each folder once.

    Links are followed last, so that a file which has a path without them is met there first.
    """

    def __init__(
        self,
        exclude: str | None = None,
        on_unreadable: Callable[[str, UnreadableError], None] | None = None,
    ) -> None:
        self._exclude = exclude and os.path.realpath(exclude)
        self._excluded = (self._exclude.rstrip("/") + "/",) if self._exclude else ()
        self._on_unreadable = on_unreadable
        self._entered: set[str] = set()

    def files(self, root: str, name: str = "") -> Iterator[tuple[FileInfo, str]]:
        """Each file at or below `root`, which is called `name`, with its path free of links."""
        links = [(root, name)]
        for path, link_name in links:
            pending = [(path, os.path.realpath(path), link_name)]
            while pending:
                here, real, here_name = pending.pop()
                if real in self._entered or f"{real}/".startswith(self._excluded):
                    continue
                try:
                    status = os.stat(here)
                    children = self._enter(here, real) if stat.S_ISDIR(status.st_mode) else []
                except OSError as error:
                    self._report(here, error)
                    continue
                if stat.S_ISREG(status.st_mode):
                    yield file_info(here, status, valid_text(here_name)), real
                    continue
                prefix, above = here_name and here_name + "/", real.rstrip("/")
                for child in children:
                    if child.is_symlink():
                        links.append((child.path, prefix + child.name))
                    else:
                        pending.append((child.path, f"{above}/{child.name}", prefix + child.name))

    def matches(self, folder: str, pattern: Sequence[str]) -> Iterator[str]:
        """The relative paths that a glob matches, where `**` is any number of folders."""
        part, rest = pattern[0], pattern[1:]
        if part == "**":
            below = Walk(self._exclude, self._on_unreadable).files(folder)
            paths = (entry.url[len(folder) :].lstrip("/") for entry, _ in below)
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

    def _enter(self, path: str, real: str) -> list[os.DirEntry[str]]:
        self._entered.add(real)
        with os.scandir(path) as children:
            return sorted(children, key=lambda child: child.name)

    def _report(self, path: str, error: OSError) -> None:
        failure = from_os_error("read", path, error)
        if isinstance(error, FileNotFoundError):
            if not os.path.islink(path):
                return  # It was deleted while its folder was listed.
            failure = UnreadableError(cannot("read", path, "it is a link to nothing"))
        if self._on_unreadable is None or not isinstance(failure, UnreadableError):
            raise failure from None
        self._on_unreadable(path, failure)
