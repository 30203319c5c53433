"""Second copies, below `recovery/`, of the few files that the data could not give back.

A mirror has the very bytes of its file, with the same embedded checksum. It is written first, so it
is never the older of the two.
"""

from ..storage.errors import MissingError
from ..storage.reading import read_bytes
from ..storage.writing import write_bytes
from .checksum import is_intact
from .parts import part_numbers, part_path
from .paths import RECOVERY, ArchivePaths
from .tables import FILES


def mirror_path(path: str) -> str:
    """Where the mirror of a file lies."""
    return f"{RECOVERY}/{path}"


def write_mirrored(paths: ArchivePaths, path: str, content: bytes) -> None:
    """Write a file and its mirror."""
    for each in (mirror_path(path), path):
        write_bytes(paths.url(each), content, paths.staging, durable=True)


def read_intact(paths: ArchivePaths, path: str) -> bytes | None:
    """The bytes of a file or of a mirror, if it is there and its embedded checksum holds."""
    try:
        content = read_bytes(paths.url(path))
    except MissingError:
        return None
    return content if is_intact(content, path) else None


def restore_pair(paths: ArchivePaths, path: str) -> bool:
    """Make a file and its mirror equal, from one that is intact. False if neither is."""
    pair = {each: read_intact(paths, each) for each in (path, mirror_path(path))}
    if (content := pair[path] or pair[mirror_path(path)]) is None:
        return False
    for each in pair:
        if pair[each] != content:
            write_bytes(paths.url(each), content, paths.staging, durable=True)
    return True


def mirrored_numbers(paths: ArchivePaths) -> list[int]:
    """The parts of `files` that have a mirror."""
    return part_numbers(ArchivePaths(paths.url(RECOVERY)), FILES)


def catch_up(paths: ArchivePaths) -> None:
    """Bring `files` level with its mirror, after a commit that was cut short."""
    for path in (part_path(FILES, number) for number in mirrored_numbers(paths)):
        if (content := read_intact(paths, mirror_path(path))) and content != read_intact(
            paths, path
        ):
            write_bytes(paths.url(path), content, paths.staging, durable=True)
