"""How many cores this process may use."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

# The files that hold a quota and its period, in control groups of version 2 and of version 1.
_QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def available_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, within the CPU quota of its container or service."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([cores or 1, *(quota for group in _groups(root) for quota in _quotas(group))])


def _groups(root: Path) -> Iterator[Path]:
    """The folders of this process's control groups and their ancestors, whose limits also bind."""
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            group = Path(path.lstrip("/"))
            for level in (group, *group.parents):
                yield root / "sys/fs/cgroup" / controllers / level


def _quotas(group: Path) -> Iterator[int]:
    for names in _QUOTA_FILES:
        fields = [field for name in names for field in _read(group / name).split()]
        if len(fields) == 2 and fields[0].isdigit():  # No limit is written "max" or "-1".
            yield math.ceil(int(fields[0]) / int(fields[1]))


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
