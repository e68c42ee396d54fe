"""What the physics modules may ask of a processor: allocate, copy, multiply and launch."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rhogpu.backend.sizes import Sizes, kept_sizes
from rhogpu.backend.source import KernelInstance, kernel_instance
from rhogpu.errors import BackendError

# A C-contiguous array in the backend's memory. Outside this package, use only its shape, dtype,
# size and nbytes, reshape, and indexing or slicing of its first axis.
DeviceArray: TypeAlias = Any
Kernel: TypeAlias = Callable[..., None]
Launcher: TypeAlias = Callable[[Sequence[Any]], None]

_REALS = {np.dtype(np.float32): "float", np.dtype(np.float64): "double"}
_HOST_SCALARS = int, float, np.integer, np.floating

HOST_MEMORY = "host"


class DeviceMemoryError(BackendError, MemoryError):
    """An allocation failed, or would."""


class Backend(ABC):
    name: str
    description: str
    #: The same for all processors on which the same sizes are fastest.
    model: str
    #: Batch widths that suit the processor, ascending.
    lane_choices: tuple[int, ...]
    #: Whether launches, copies and products return before they are done.
    asynchronous = False
    #: The most teams that a TEAM_KERNEL runs at once, which sizes per-team scratch space.
    max_teams: int
    #: Processes on one node whose backends have the same name here draw on the same memory.
    memory_name = HOST_MEMORY
    #: The most bytes that this process may then plan for.
    memory_share: int | None = None
    _array_type: Any

    def __init__(self) -> None:
        self._kernels: dict[tuple[str, str, DTypeLike, int], Kernel] = {}

    @cached_property
    def sizes(self) -> Sizes:
        """Those that `rho doctor` has kept, unless others are assigned."""
        return kept_sizes(self.model)

    @property
    def batch_choices(self) -> tuple[int, ...]:
        """Ascending. The widest that fits in memory is fastest."""
        if best := self.sizes.batch:
            return (*(lanes for lanes in self.lane_choices if lanes < best), best)
        return self.lane_choices

    def team_choices(self, lanes: int) -> list[int]:
        """The threads that the solver's teams can have, once it has run with that batch."""
        return []

    @abstractmethod
    def empty(self, shape: Sequence[int], dtype: DTypeLike) -> DeviceArray: ...

    @abstractmethod
    def clear(self, array: DeviceArray) -> None:
        """Set every element to zero."""

    @abstractmethod
    def upload(self, host: NDArray[Any]) -> DeviceArray:
        """The host array's values on the device. It may share memory: write to neither."""

    @abstractmethod
    def download(self, array: DeviceArray) -> NDArray[Any]:
        """A host copy."""

    @abstractmethod
    def pinned(self, shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
        """An empty host array that the device reads and writes at full speed."""

    @abstractmethod
    def upload_into(self, target: DeviceArray, host: NDArray[Any]) -> None:
        """Copy from a host array of the same shape and type. A `pinned` one must be left alone
        until the host has next waited for the device."""

    @abstractmethod
    def download_into(self, host: NDArray[Any], source: DeviceArray) -> None:
        """Copy to a contiguous host array of the same shape and type, and wait for it."""

    @abstractmethod
    def copy(self, target: DeviceArray, source: DeviceArray) -> None:
        """Copy between device arrays of one shape and type."""

    @abstractmethod
    def matmul(
        self,
        a: DeviceArray,
        b: DeviceArray,
        out: DeviceArray | None = None,
        *,
        transpose_a: bool = False,
        transpose_b: bool = False,
    ) -> DeviceArray:
        """numpy.matmul of arrays of one type. A transpose swaps the last two axes only."""

    @abstractmethod
    def synchronize(self) -> None:
        """Wait until all launched work has finished."""

    def free_memory(self) -> int:
        """Bytes that this process can still allocate."""
        free = self._free_memory()
        return free if self.memory_share is None else min(free, self.memory_share)

    @abstractmethod
    def _free_memory(self) -> int: ...

    @abstractmethod
    def _launcher(self, instance: KernelInstance) -> Launcher:
        """Compile the kernel. The launcher takes arguments that have been checked."""

    def zeros(self, shape: Sequence[int], dtype: DTypeLike) -> DeviceArray:
        array = self.empty(shape, dtype)
        self.clear(array)
        return array

    def kernel(self, file: str, name: str, real: DTypeLike, lanes: int = 1) -> Kernel:
        """The entry point `name<real, lanes>` of kernels/<file>.cuh, as a checked function.

        It takes the arguments of the C++ declaration. None stands for a null pointer.
        """
        key = (file, name, real, lanes)
        if (kernel := self._kernels.get(key)) is None:
            instance = kernel_instance(file, name, _REALS[np.dtype(real)], lanes)
            kernel = self._kernels[key] = self._checked(instance, self._launcher(instance))
        return kernel

    def _checked(self, instance: KernelInstance, launch: Launcher) -> Kernel:
        # Neither ctypes nor CuPy knows the C++ signature, so a mismatch would corrupt memory.
        parameters, array_type = instance.parameters, self._array_type
        arrays = [(i, p.dtype) for i, p in enumerate(parameters) if p.is_array]
        scalars = [(i, _converter(p.dtype)) for i, p in enumerate(parameters) if not p.is_array]

        def call(*arguments: Any) -> None:
            if len(arguments) != len(parameters):
                raise TypeError(
                    f"{instance.expression} takes {len(parameters)} arguments, not {len(arguments)}"
                )
            checked = list(arguments)
            try:
                for position, convert in scalars:
                    checked[position] = convert(arguments[position])
                for position, dtype in arrays:
                    if (array := arguments[position]) is None:
                        continue
                    if not isinstance(array, array_type):
                        raise TypeError(f"expected a {self.name} array, got {type(array).__name__}")
                    if array.dtype != dtype:
                        raise TypeError(f"expected {dtype} elements, got {array.dtype}")
                    if not array.flags.c_contiguous:
                        raise TypeError("expected a contiguous array, got a strided one")
            except (TypeError, OverflowError) as fault:
                where = f"{instance.expression}, {parameters[position].name}"
                raise TypeError(f"{where}: {fault}") from None
            if arguments[0] > 0:
                launch(checked)

        return call


def _converter(dtype: np.dtype[Any]) -> Callable[[Any], Any]:
    """From a host scalar to one of `dtype`."""

    def convert(value: Any) -> Any:
        if not isinstance(value, _HOST_SCALARS):
            raise TypeError(f"expected a real host scalar, got {type(value).__name__}")
        return dtype.type(value if dtype.kind == "f" else operator.index(value))  # type: ignore[arg-type]

    if dtype.kind == "f":
        return convert
    remembered = lru_cache(maxsize=64)(convert)  # a kernel gets the same few counts again and again
    return lambda value: remembered(value) if type(value) is int else convert(value)
