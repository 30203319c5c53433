import numpy as np

from seedbeam.io.miniseed.buffers import borrow, borrow_table
from seedbeam.io.miniseed.records import ROW

SIZE = 300_000


def test_memory_is_used_again_once_it_is_let_go():
    address = borrow(SIZE).ctypes.data
    assert borrow(SIZE).ctypes.data == address


def test_any_kind_of_view_keeps_its_memory():
    views = [
        borrow(SIZE)[5:],
        borrow(SIZE)[5:][7:].data,
        borrow_table(SIZE // ROW.itemsize, ROW)[3:]["start"],
        np.frombuffer(borrow(SIZE), np.int32),
    ]
    others = [borrow(SIZE) for _ in range(20)]
    assert not any(np.may_share_memory(view, other) for view in views for other in others)
