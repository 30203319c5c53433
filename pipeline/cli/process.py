"""Settings for the whole process, which a command may make and a library may not."""

import atexit
import ctypes
import gc
import os
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 100_000
#: The numbers that glibc's malloc.h gives to the parameters of `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_process() -> None:
    """Call this before NumPy is imported. No result depends on it."""
    # Workers are the parallelism. OpenBLAS's own threads would only spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports and listings make many objects and few cycles. Looking for those, also once more on
    # the way out, would be a fifth of a small job.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    _keep_freed_memory()


def _keep_freed_memory() -> None:
    """Each batch frees arrays that the next needs again, and fresh pages cost more than decoding.
    An arena for each of the many threads that wait for a store would multiply what is kept."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)
        mallopt(_ARENA_MAX, len(os.sched_getaffinity(0)))
        # Arrow's own allocator would keep a second heap, which NumPy and Python cannot use.
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
