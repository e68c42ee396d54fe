"""Device memory: arrays that allow only what `DeviceArray` promises and the backend needs."""

import math
import mmap
import weakref
from functools import cached_property

import numpy as np

SHADOW_BYTES_PER_BYTE = 3
_ALIGNMENT = 256
_MAP_NORESERVE = 0x4000


class DeviceFault(Exception):
    """What a GPU would punish with a crash or, worse, a wrong number."""


class OutOfMemoryError(MemoryError):
    pass


def untouched_bytes(size):
    """Zeros that take no memory until they are written."""
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _MAP_NORESERVE
    return np.frombuffer(mmap.mmap(-1, max(size, 1), flags), np.uint8)[:size]


class Allocation:
    def __init__(self, data):
        self.data = data

    @cached_property
    def shadow(self):
        return np.zeros(SHADOW_BYTES_PER_BYTE * (self.data.size + 4), np.uint8)


class Memory:
    """One device's memory, and a log of the bytes that cross to and from the host."""

    def __init__(self, capacity):
        self.capacity = capacity
        self.used = self.peak = 0
        self.uploads, self.downloads, self.pinned = [], [], []
        self.waits = 0  # of the host, for the device
        self.fills = self.largest_pinned = 0

    def allocate(self, shape, dtype):
        dtype = np.dtype(dtype)
        if not dtype.isnative or dtype.kind not in "biufc":
            raise ValueError(f"unsupported dtype {dtype}")
        size = math.prod(shape) * dtype.itemsize
        if self.used + size > self.capacity:
            raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
        raw = np.full(size + 2 * _ALIGNMENT, 0xFF, np.uint8)  # NaN, or -1
        start = -raw.ctypes.data % _ALIGNMENT
        allocation = Allocation(raw[start : start + size])
        self._take(size)
        weakref.finalize(allocation, self._take, -size)
        return ndarray(self, allocation, allocation.data.view(dtype).reshape(shape))

    def upload_pinned(self, host):
        array = self.allocate(host.shape, host.dtype)
        array._values[...] = host
        self.uploads.append(host.nbytes)
        self.largest_pinned = max(self.largest_pinned, host.nbytes)
        return array

    def allocate_pinned(self, size):
        """As CuPy's pool, it rounds up to a power of two."""
        self.pinned.append(size)
        return bytearray(b"\xff") * max(1 << (size - 1).bit_length(), 512)

    def _take(self, size):
        self.used += size
        self.peak = max(self.peak, self.used)


class ndarray:
    __slots__ = ("_allocation", "_memory", "_values")
    __array_ufunc__ = None

    def __init__(self, memory, allocation, values):
        self._memory, self._allocation, self._values = memory, allocation, values

    shape = property(lambda self: self._values.shape)
    dtype = property(lambda self: self._values.dtype)
    ndim = property(lambda self: self._values.ndim)
    size = property(lambda self: self._values.size)
    nbytes = property(lambda self: self._values.nbytes)
    flags = property(lambda self: self._values.flags)

    def _view(self, values):
        return ndarray(self._memory, self._allocation, values)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def __bool__(self):
        raise TypeError("a device array has no truth value")

    def __len__(self):
        return len(self._values)

    def __getitem__(self, key):
        if not isinstance(key, int | np.integer | slice):
            raise TypeError(f"only the first axis of a device array may be indexed, not {key!r}")
        return self._view(self._values[key, ...])  # as in CuPy, an element is a 0-d array

    def reshape(self, *shape):
        if not self.flags.c_contiguous:
            raise DeviceFault("reshaping a strided array would copy it")
        return self._view(self._values.reshape(*shape))

    def swapaxes(self, axis1, axis2):
        return self._view(self._values.swapaxes(axis1, axis2))

    def fill(self, value):
        self._memory.fills += 1
        self._values.fill(value)

    def get(self, *, out=None):
        self._memory.downloads.append(self.nbytes)
        self._memory.waits += 1
        if out is None:
            return self._values.copy()
        if (out.dtype, out.shape) != (self.dtype, self.shape) or not out.flags.c_contiguous:
            raise TypeError("out must be a contiguous NumPy array of the same type and shape")
        out[...] = self._values
        return out

    def set(self, arr):
        if not isinstance(arr, np.ndarray) or (arr.dtype, arr.shape) != (self.dtype, self.shape):
            raise TypeError("set takes a NumPy array of the same type and shape")
        self._memory.uploads.append(self.nbytes)
        self._memory.waits += 1  # CUDA may wait before a copy from pageable memory
        self._values[...] = arr
