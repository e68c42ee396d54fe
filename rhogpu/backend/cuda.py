"""The kernels on an NVIDIA GPU. With cuda_probe, this is all that rhogpu asks of CuPy."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rhogpu.backend.base import Backend, DeviceArray, DeviceMemoryError, Launcher
from rhogpu.backend.cuda_probe import find_gpus, import_cupy
from rhogpu.backend.launch_shape import TEAMS_PER_MULTIPROCESSOR, Room, launch_shape
from rhogpu.backend.source import KernelInstance, flattened_source
from rhogpu.errors import BackendError

NVRTC_OPTIONS = ("--std=c++17",)
_LARGEST_PINNED_UPLOAD = 2**16  # CuPy keeps each pinned buffer, which cannot be paged out
_LARGEST_BLAS_EXTENT = 2**31 - 1  # CuPy truncates larger ones silently
_OUT_OF_MEMORY = 2  # the same in the runtime and the driver
_EMPTY_KERNEL = "template <int N> __global__ void nothing() {}"


class CudaBackend(Backend):
    name = "cuda"
    lane_choices = (4, 8, 16, 32)
    asynchronous = True

    def __init__(self, device: int = 0) -> None:
        super().__init__()
        self._cupy = import_cupy()
        gpus = find_gpus(self._cupy)
        self.gpu = gpus[device % len(gpus)]
        self._device = self._cupy.cuda.Device(self.gpu.index)
        self._on_device = _OnDevice(self._cupy, self._device, self.gpu.index)
        self._array_type = self._cupy.ndarray
        self.model = f"{self.gpu.name} {self.gpu.architecture} {self.gpu.multiprocessors}"
        self.memory_name = self.gpu.identity
        self.max_teams = TEAMS_PER_MULTIPROCESSOR * self.gpu.multiprocessors
        self.description = f"{self.gpu}, CuPy {self._cupy.__version__}"
        self._team_choices: dict[int, set[int]] = defaultdict(set)
        self._load_libraries()

    def team_choices(self, lanes: int) -> list[int]:
        return sorted(self._team_choices[lanes])

    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> DeviceArray:
        with self._on_device:
            return self._cupy.empty(tuple(shape), dtype)

    def clear(self, array: DeviceArray) -> None:
        with self._on_device:
            array.fill(0)

    def upload(self, host: NDArray[Any]) -> DeviceArray:
        host = np.ascontiguousarray(host, host.dtype.newbyteorder("="))
        with self._on_device:
            if host.nbytes <= _LARGEST_PINNED_UPLOAD:
                return self._cupy.array(host)  # through pinned memory, so the host need not wait
            array = self._cupy.empty(host.shape, host.dtype)
            array.set(host)
        return array

    def download(self, array: DeviceArray) -> NDArray[Any]:
        with self._on_device:
            host: NDArray[Any] = array.get()
        return host

    def pinned(self, shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
        count = math.prod(shape)
        with self._on_device:
            memory = self._cupy.cuda.alloc_pinned_memory(count * np.dtype(dtype).itemsize)
        return np.frombuffer(memory, dtype, count).reshape(shape)  # CuPy may give more than asked

    def upload_into(self, target: DeviceArray, host: NDArray[Any]) -> None:
        with self._on_device:
            target.set(host)

    def download_into(self, host: NDArray[Any], source: DeviceArray) -> None:
        with self._on_device:
            source.get(out=host)

    def copy(self, target: DeviceArray, source: DeviceArray) -> None:
        with self._on_device:
            self._cupy.copyto(target, source, casting="no")

    def matmul(
        self,
        a: DeviceArray,
        b: DeviceArray,
        out: DeviceArray | None = None,
        *,
        transpose_a: bool = False,
        transpose_b: bool = False,
    ) -> DeviceArray:
        """CuPy copies a transposed operand of a batched product, but not of a plain one."""
        if a.dtype != b.dtype or (out is not None and out.dtype != a.dtype):
            raise TypeError("matmul takes arrays of one type")
        if max(*a.shape, *b.shape) > _LARGEST_BLAS_EXTENT:
            raise BackendError(f"cuBLAS cannot multiply shapes {a.shape} and {b.shape}")
        a = a.swapaxes(-1, -2) if transpose_a else a
        b = b.swapaxes(-1, -2) if transpose_b else b
        with self._on_device:
            return self._cupy.matmul(a, b, out=out)

    def synchronize(self) -> None:
        with self._on_device:
            self._device.synchronize()

    def _free_memory(self) -> int:
        with self._on_device:
            self._cupy.get_default_memory_pool().free_all_blocks()
            free, _ = self._cupy.cuda.runtime.memGetInfo()
        return int(free)

    def _launcher(self, instance: KernelInstance) -> Launcher:
        try:
            function = self._compile(flattened_source(instance.file), instance.expression)
        except self._cupy.cuda.compiler.CompileException as fault:
            raise BackendError(f"NVRTC failed on {instance.expression}:\n{fault}") from None

        gpu, on_device = self.gpu, self._on_device
        with on_device:
            needs = function.num_regs, function.shared_size_bytes > 0
        room = Room(gpu.multiprocessors, gpu.threads_per_multiprocessor, *needs)
        shape = lru_cache(maxsize=64)(partial(launch_shape, instance, room=room))
        solves_in_teams = instance.in_teams and instance.real == "float"
        if solves_in_teams:
            self._team_choices[instance.lanes].update(room.team_sizes)

        def launch(arguments: Sequence[Any]) -> None:
            tuned = solves_in_teams and self.sizes.team_batch == instance.lanes
            grid, block = shape(int(arguments[0]), team=self.sizes.team if tuned else None)
            with on_device:
                function(grid, block, tuple(arguments))

        return launch

    def _compile(self, source: str, expression: str) -> Any:
        with self._on_device:
            module = self._cupy.RawModule(
                code=source, options=NVRTC_OPTIONS, name_expressions=(expression,)
            )
            return module.get_function(expression)  # only this compiles

    def _load_libraries(self) -> None:
        """CuPy loads NVRTC and cuBLAS lazily. Fail now, and count their memory as taken."""
        try:
            self._compile(_EMPTY_KERNEL, "nothing<0>")
            matrix = self.zeros((2, 2), np.float32)  # CuPy compiles a kernel for this too
            self.matmul(matrix, matrix)
        except DeviceMemoryError:
            raise
        except Exception as fault:  # the loaders' exceptions share no narrower class
            cause = " ".join(str(fault.__cause__ or fault).split())
            raise BackendError(
                f"CuPy cannot use NVRTC or cuBLAS ({cause}); {self.gpu.remedy}"
            ) from None


class _OnDevice:
    """Makes the device current, which is per thread, and puts CUDA's faults in plain words.

    It is entered at every launch, for which a generator's context is too slow.
    """

    def __init__(self, cupy: Any, device: Any, index: int) -> None:
        self._device, self._index = device, index
        self._out_of_memory = cupy.cuda.memory.OutOfMemoryError

    def __enter__(self) -> None:
        try:
            self._device.use()
        except RuntimeError as fault:
            self._explain(fault)

    def __exit__(self, _: object, fault: BaseException | None, __: object) -> None:
        if fault is not None:
            self._explain(fault)

    def _explain(self, fault: BaseException) -> None:
        # Loading or launching a kernel reports a lack of memory only by its status.
        status = getattr(fault, "status", None)
        if isinstance(fault, self._out_of_memory) or status == _OUT_OF_MEMORY:
            raise DeviceMemoryError(
                f"GPU {self._index} is out of memory ({fault}). Lower solver.batch in the run "
                "file, and check that no other process uses this GPU."
            ) from fault
        if isinstance(fault, RuntimeError):
            raise BackendError(
                f"GPU {self._index} failed ({fault}). Check it with `rho doctor`."
            ) from fault
