"""The CPU's kernels with a GPU's memory, to measure the host's and the device's peaks apart."""

import math
import mmap
import tracemalloc
import weakref
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np

from rhogpu.backend.base import DeviceMemoryError
from rhogpu.backend.cpu import CpuBackend


class TwoMemories(CpuBackend):
    """Its arrays are mapped pages, which tracemalloc does not see, and an upload is a copy."""

    def __init__(self, capacity=2**40, max_teams=1):
        super().__init__(threads=1)
        self.lane_choices, self.memory_name = (4, 8, 16, 32), "device"
        self.capacity, self.max_teams = capacity, max_teams
        self.used = self.peak = 0

    def empty(self, shape, dtype):
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if self.used + size > self.capacity:
            raise DeviceMemoryError(f"out of memory for {size} bytes")
        pages = mmap.mmap(-1, max(size, 1))
        self._take(size)
        weakref.finalize(pages, self._take, -size)
        return np.ndarray(shape, dtype, pages)

    def upload(self, host):
        host = np.ascontiguousarray(host)
        array = self.empty(host.shape, host.dtype)
        array[...] = host
        return array

    def matmul(self, a, b, out=None, *, transpose_a=False, transpose_b=False):
        a, b = a.mT if transpose_a else a, b.mT if transpose_b else b
        if out is None:
            batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
            out = self.empty((*batch, a.shape[-2], b.shape[-1]), a.dtype)
        # CuPy copies a transposed operand of a batched product.
        a, b = (self.upload_view(x) if out.ndim > 2 else x for x in (a, b))
        return np.matmul(a, b, out)

    def upload_view(self, view):
        if view.flags.c_contiguous:
            return view
        array = self.empty(view.shape, view.dtype)
        array[...] = view
        return array

    def _free_memory(self):
        return self.capacity - self.used

    def _take(self, size):
        self.used += size
        self.peak = max(self.peak, self.used)

    @contextmanager
    def measuring(self):
        """Yields an object that afterwards has the block's peaks, `host` and `device`."""
        peaks, self.peak = SimpleNamespace(), self.used
        tracemalloc.start()
        try:
            yield peaks
            peaks.host, peaks.device = tracemalloc.get_traced_memory()[1], self.peak
        finally:
            tracemalloc.stop()
