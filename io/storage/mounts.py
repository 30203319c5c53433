"""What a mounted file system does otherwise than a local disk."""

import os
import re
from contextlib import suppress

from .locations import is_below

MOUNTS = "/proc/self/mountinfo"

#: With these options of Lustre, NFS and CIFS, and on these file systems, `flock` ends at the host.
_LOCAL_LOCKS = re.compile(r"localflock|noflock|nolock|local_lock=(all|flock)|nobrl")
_LOCAL_LOCK_TYPES = re.compile(
    r"gpfs|beegfs|fuse\.(sshfs|rclone|s3fs|gcsfuse|goofys|mountpoint-s3)"
)
_ESCAPED = re.compile(r"\\([0-7]{3})")


def why_locks_are_local(path: str) -> str | None:
    """For a path that other hosts may mount, why a lock on it does not reach them, if so."""
    real, longest, kind, options = os.path.realpath(path), -1, "", list[str]()
    with suppress(OSError), open(MOUNTS, errors="surrogateescape") as mounts:
        for line in mounts:
            own, _, of_type = line.partition(" - ")
            point = _ESCAPED.sub(lambda code: chr(int(code[1], 8)), own.split()[4])
            if is_below(point, real) and len(point) >= longest:
                longest, (kind, *_, listed) = len(point), of_type.split()
                options = listed.split(",")
    if option := next(filter(_LOCAL_LOCKS.fullmatch, options), None):
        return f"it is mounted as {kind} with {option}"
    return f"it is mounted as {kind}" if _LOCAL_LOCK_TYPES.fullmatch(kind) else None
