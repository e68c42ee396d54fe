"""The kernels as SIMD code on the host's cores."""

import ctypes
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rhogpu.backend.base import Backend, DeviceArray, Launcher
from rhogpu.backend.compiler import Compiler
from rhogpu.backend.host_memory import available_memory
from rhogpu.backend.source import KernelInstance, flattened_source
from rhogpu.cores import thread_count
from rhogpu.errors import warn

_CACHE_LINE = 64
_ENTRY_POINT = """
extern "C" void launch(int threads_, {declarations}) {{
#pragma omp parallel num_threads(threads_)
    {{
        [[maybe_unused]] FlushDenormals flush;
        {expression}({names});
    }}
}}
"""


class CpuBackend(Backend):
    name = "cpu"
    _array_type = np.ndarray

    def __init__(self, threads: int | None = None) -> None:
        super().__init__()
        self.compiler = Compiler()
        self.threads = threads or thread_count()
        if self.threads > 1 and not self.compiler.has_openmp:
            warn(f"{self.compiler.version} lacks OpenMP, so the kernels run on one thread")
            self.threads = 1
        # Not the threads: they would then choose the batch, and with it the last bits of a solve.
        self.model = f"{self.compiler.version} {self.compiler.macros}"
        self.max_teams = self.threads
        self.lane_choices = (16,) if "__AVX512F__" in self.compiler.macros else (8,)
        self.description = (
            f"{self.threads} thread{'s' * (self.threads > 1)}, {self.lane_choices[0]} lanes, "
            f"{self.compiler.version}"
        )

    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> DeviceArray:
        size = math.prod(shape) * np.dtype(dtype).itemsize
        raw = np.empty(size + _CACHE_LINE, np.uint8)  # NumPy asks for huge pages
        start = -raw.ctypes.data % _CACHE_LINE
        return raw[start : start + size].view(dtype).reshape(shape)

    def clear(self, array: DeviceArray) -> None:
        array.fill(0)

    def upload(self, host: NDArray[Any]) -> DeviceArray:
        return np.ascontiguousarray(host)

    def download(self, array: DeviceArray) -> NDArray[Any]:
        return np.array(array)

    def pinned(self, shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
        return np.empty(shape, dtype)

    def upload_into(self, target: DeviceArray, host: NDArray[Any]) -> None:
        self.copy(target, host)

    def download_into(self, host: NDArray[Any], source: DeviceArray) -> None:
        self.copy(host, source)

    def copy(self, target: DeviceArray, source: DeviceArray) -> None:
        np.copyto(target, source, casting="no")

    def matmul(
        self,
        a: DeviceArray,
        b: DeviceArray,
        out: DeviceArray | None = None,
        *,
        transpose_a: bool = False,
        transpose_b: bool = False,
    ) -> DeviceArray:
        return np.matmul(a.mT if transpose_a else a, b.mT if transpose_b else b, out, casting="no")

    def synchronize(self) -> None:
        """Launches on the CPU return only when they are done."""

    def _free_memory(self) -> int:
        return available_memory()

    def _launcher(self, instance: KernelInstance) -> Launcher:
        parameters = instance.parameters
        source = flattened_source(instance.file) + _ENTRY_POINT.format(
            declarations=", ".join(f"{p.c_type}{'*' * p.is_array} {p.name}" for p in parameters),
            expression=instance.expression,
            names=", ".join(p.name for p in parameters),
        )
        function = self.compiler.load(instance.name, source).launch
        function.restype = None
        function.argtypes = [ctypes.c_int] + [
            ctypes.c_void_p if p.is_array else np.ctypeslib.as_ctypes_type(p.dtype)
            for p in parameters
        ]

        arrays = [position for position, p in enumerate(parameters) if p.is_array]

        def launch(arguments: Sequence[Any]) -> None:
            raw = list(arguments)
            for position in arrays:
                if raw[position] is not None:
                    raw[position] = raw[position].ctypes.data
            function(min(self.threads, raw[0]), *raw)

        return launch
