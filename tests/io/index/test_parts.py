import io
import threading

import pyarrow as pa
import pyarrow.parquet as pq

from seedbeam.io.index.parts import open_parquet


def test_no_thread_of_arrows_touches_a_python_file():
    threads, table = set(), pa.table({"number": range(100_000)})

    class Watched(io.BytesIO):
        def read(self, size=-1):
            threads.add(threading.get_ident())
            return super().read(size)

    pq.write_table(table, written := io.BytesIO(), row_group_size=10_000)
    assert open_parquet(Watched(written.getvalue())).read(use_threads=False) == table
    assert threads == {threading.get_ident()}
