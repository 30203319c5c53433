"""A place in a store that holds one name, which is changed only by compare-and-swap."""

import contextlib
import errno
import os
import shutil
import threading
from typing import NamedTuple, Protocol

from .errors import ConflictError, MissingError, from_os_error
from .file_info import FileInfo
from .locations import Location, is_local, is_s3
from .stores import store_for

_OVERTAKEN = (errno.ENOENT, errno.ENOTEMPTY, errno.EEXIST, errno.ESTALE)


class Seen(NamedTuple):
    """What a register held when it was looked at."""

    name: str | None = None
    #: Changes whenever the one who is named shows a sign of life.
    stamp: str = ""


class Register(Protocol):
    def look(self) -> Seen: ...

    def swap(self, seen: Seen, name: str | None) -> bool:
        """Put a name, or none, in the place of what was seen. False if that is no longer there."""


def register_at(url: Location) -> Register:
    """Only disks and S3 can compare and swap. Elsewhere, processes can only look first."""
    return (_Folder if is_local(url) else _S3Object if is_s3(url) else _Object)(url)


class _Folder:
    """A folder with one folder in it, which bears the name. Renaming that is atomic."""

    def __init__(self, url: Location) -> None:
        self._url, self._path = url, url.path

    def look(self) -> Seen:
        try:
            while names := os.listdir(self._path):
                with contextlib.suppress(FileNotFoundError):  # It has just been swapped.
                    return Seen(names[0], str(os.lstat(f"{self._path}/{names[0]}").st_mtime_ns))
        except FileNotFoundError:
            pass
        except OSError as error:
            raise from_os_error("read", self._url, error) from None
        return Seen()

    def swap(self, seen: Seen, name: str | None) -> bool:
        spare = f"{self._path}-{os.urandom(8).hex()}"
        try:
            if seen.name is None:
                os.makedirs(f"{spare}/{name}")
                os.rename(spare, self._path)
            elif name is not None:
                os.rename(f"{self._path}/{seen.name}", f"{self._path}/{name}")
            else:
                os.rename(f"{self._path}/{seen.name}", spare)
                with contextlib.suppress(OSError):
                    os.rmdir(self._path)
        except OSError as error:
            if error.errno in _OVERTAKEN:
                return False
            raise from_os_error("write", self._url, error) from None
        finally:
            shutil.rmtree(spare, ignore_errors=True)
            with contextlib.suppress(OSError):  # What lay in the folder was a stray file.
                os.unlink(spare)
        return True


class _S3Object:
    """An object that holds the name, and is written only on a condition."""

    def __init__(self, url: Location) -> None:
        from .s3.store import store_at

        self._url, self._store = url, store_at(url)

    def look(self) -> Seen:
        from .s3.client import version_in

        try:
            answer = self._store.client.call("get_object", self._url)
        except MissingError:
            return Seen()
        return Seen(_name_in(answer["Body"]), version_in(answer))

    def swap(self, seen: Seen, name: str | None) -> bool:
        if name is None:
            self._store.remove_version(FileInfo(self._url, 0, seen.stamp, ""))
            return True
        try:
            self._store.client.call_if("put_object", self._url, seen.stamp, Body=_content(name))
        except ConflictError:  # A write whose answer was lost conflicts with its own repetition.
            return self.look().name == name
        return True


class _Object:
    _swapping = threading.Lock()

    def __init__(self, url: Location) -> None:
        self._url, self._store = url, store_for(url)
        self._staging = url.with_path(url.path.rpartition("/")[0] + "/staging")

    def look(self) -> Seen:
        try:
            content = self._store.read(self._url, 0, None)
        except MissingError:
            return Seen()
        return Seen(_name_in(content), content.hex())

    def swap(self, seen: Seen, name: str | None) -> bool:
        with self._swapping:
            if self.look() != seen:
                return False
            if name is None:
                self._store.remove([self._url])
            else:
                upload = self._store.upload(self._url, self._staging)
                upload.write(memoryview(_content(name)))
                upload.commit()
        return True


def _content(name: str) -> bytes:
    return f"{name} {os.urandom(8).hex()}".encode()


def _name_in(content: bytes) -> str:
    return content.decode(errors="replace").partition(" ")[0]
