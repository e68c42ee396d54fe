"""One kernel launch: CuPy's packing of arguments, the device's limits, and the emulated run."""

import ctypes
import math
import threading
from ctypes import c_bool, c_char, c_int, c_long, c_size_t, c_uint, c_void_p
from dataclasses import dataclass

import numpy as np

from support.emulation import build
from support.emulation.memory import SHADOW_BYTES_PER_BYTE, DeviceFault, ndarray

ORDERS = ("forward", "backward", "shuffled")
_MAX_GRID = (2**31 - 1, 65535, 65535)
_MAX_BLOCK = (1024, 1024, 64)
_MAX_THREADS = 1024
MAX_STATIC_SHARED = 48 * 1024
_SLOT = 16
_ONE_GRID = threading.Lock()  # ranks may be threads, and the runtime has one set of fibres


# These three mirror the structs of prelude.h and runtime.cpp.
class _Parameter(ctypes.Structure):
    _fields_ = (("kind", c_char), ("size", c_int), ("is_array", c_bool), ("is_writable", c_bool))

    @property
    def dtype(self):
        return np.dtype(f"{self.kind.decode()}{self.size}")


class _Region(ctypes.Structure):
    _fields_ = [(name, c_size_t) for name in ("start", "size", "shadow", "writable", "reach")]


class _Launch(ctypes.Structure):
    _fields_ = (
        ("run_thread", c_void_p),
        ("arguments", ctypes.c_char_p),
        ("grid", c_uint * 3),
        ("block", c_uint * 3),
        ("image", c_size_t * 3),
        ("regions", ctypes.POINTER(_Region)),
        *((name, c_long) for name in ("region_count", "order", "first_block", "detect_races")),
        *((name, c_long) for name in ("flops", "bytes", "barriers")),
        ("fault", c_char * 200),
    )


@dataclass(frozen=True)
class Outcome:
    flops: int
    bytes: int
    barriers: int
    reach: dict  # position of an array argument: the end of its highest access, in bytes


def check_limits(grid, block):
    """Both as three extents."""
    grid, block = (tuple(max(1, n) for n in (*shape, 1, 1)[:3]) for shape in (grid, block))
    if any(n > most for n, most in zip(grid + block, _MAX_GRID + _MAX_BLOCK, strict=True)):
        raise DeviceFault(f"grid {grid} or block {block} is past the device's limits")
    if math.prod(block) > _MAX_THREADS:
        raise DeviceFault(f"block {block} is past the device's limits")
    return grid, block


class Function:
    def __init__(self, source, expression, mode):
        self.source, self.expression, self.mode = source, expression, mode
        library = build.kernel_library(source, expression, mode)
        parameters = (_Parameter * 64)()
        self.parameters = parameters[: library.describe(parameters)]
        self._entry = ctypes.cast(library.run_thread, c_void_p)
        self._image = (c_size_t * 3)()
        library.image(self._image)
        self.shared = self._image[2] - self._image[1]
        if self.shared > MAX_STATIC_SHARED:
            raise DeviceFault(f"{self.shared} bytes of shared memory are past the device's limits")

    def run(self, grid, block, args, order="forward", detect_races=True, first_block=0):
        grid, block = check_limits(grid, block)
        if len(args) != len(self.parameters):
            raise DeviceFault(f"{self.expression}: wrong number of arguments")
        slots = b"".join(self._pack(i, value).ljust(_SLOT, b"\0") for i, value in enumerate(args))
        # Writable arrays come first, so that they answer for memory that two arguments share.
        arrays = [i for i, value in enumerate(args) if isinstance(value, ndarray)]
        arrays.sort(key=lambda i: not self.parameters[i].is_writable)
        regions = (_Region * len(arrays))(*(self._region(i, args[i]) for i in arrays))
        launch = _Launch(self._entry, slots, grid, block, self._image, regions, len(arrays))
        launch.order, launch.first_block = ORDERS.index(order), first_block
        launch.detect_races = detect_races
        with _ONE_GRID:
            build.runtime().run_grid(ctypes.byref(launch))
        if fault := launch.fault.decode():
            raise DeviceFault(f"{self.expression}: {fault}; the arrays are arguments {arrays}")
        reach = {i: region.reach for i, region in zip(arrays, regions, strict=True)}
        return Outcome(launch.flops, launch.bytes, launch.barriers, reach)

    def _pack(self, position, value):
        parameter = self.parameters[position]
        where = f"{self.expression}, argument {position}"
        if isinstance(value, np.ndarray):
            raise DeviceFault(f"{where}: a host array")
        if value is None and parameter.is_array:
            return bytes(8)
        is_array = isinstance(value, ndarray)
        # As in CuPy, a Python int is a long long and a float is a double.
        values = value._values if is_array else np.asarray(value)
        if (is_array, values.dtype) != (parameter.is_array, parameter.dtype):
            got = f"{values.dtype}{'*' * is_array}"
            raise DeviceFault(f"{where}: {got} for {parameter.dtype}{'*' * parameter.is_array}")
        if not values.flags.c_contiguous:
            raise DeviceFault(f"{where}: a strided array")
        return bytes(c_size_t(values.ctypes.data)) if is_array else values.tobytes()

    def _region(self, position, array):
        start, writable = array._values.ctypes.data, self.parameters[position].is_writable
        allocation, shadow = array._allocation, 0
        if allocation and (self.mode == "measured" or (writable and self.mode == "checked")):
            offset = start - allocation.data.ctypes.data
            shadow = allocation.shadow.ctypes.data + SHADOW_BYTES_PER_BYTE * offset
        return _Region(start, array.nbytes, shadow, writable)
