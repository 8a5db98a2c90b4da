"""A pytest plugin that ends the buffers of the reading and packing kernels at a closed page.

Numba's index checks do not cover vector loads and block copies. Here those crash the process.
"""

import ctypes
import mmap
from functools import partial
from types import ModuleType

import numpy as np

from stream_dedup.columnar import json_events
from stream_dedup.kafka.client import batch_packing, batch_unpacking, messages

NO_ACCESS = 0


def fenced(array):
    """A copy whose last byte is the last that can be read or written."""
    size = -(-array.nbytes // mmap.PAGESIZE) * mmap.PAGESIZE
    pages = np.frombuffer(mmap.mmap(-1, size + mmap.PAGESIZE), np.uint8)
    last_page = ctypes.c_void_p(pages.ctypes.data + size)
    assert ctypes.CDLL(None).mprotect(last_page, ctypes.c_size_t(mmap.PAGESIZE), NO_ACCESS) == 0
    copy = pages[size - array.nbytes : size].view(array.dtype)
    copy[:] = array
    return copy


def _make_fenced(make, *arguments):
    return fenced(make(*arguments))


def pytest_configure():
    fencing = ModuleType("numpy")
    vars(fencing).update(vars(np))
    for name in ("empty", "frombuffer", "concatenate"):
        setattr(fencing, name, partial(_make_fenced, getattr(np, name)))
    for module in (json_events, batch_packing, batch_unpacking, messages):
        module.np = fencing
