"""Open Parquet files so that only the calling thread reads them."""

from typing import BinaryIO

import pyarrow as pa
import pyarrow.parquet as pq


def open_parquet(source: bytes | BinaryIO) -> pq.ParquetFile:
    """Read it with `use_threads=False`, too: a thread of Arrow's that lets go of a Python object
    while the interpreter ends aborts the process."""
    stream = pa.BufferReader(source) if isinstance(source, bytes) else source
    return pq.ParquetFile(stream, pre_buffer=False, page_checksum_verification=True)
