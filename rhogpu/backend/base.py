"""What the physics modules may ask of a processor: allocate, copy, multiply and launch."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from rhogpu.backend.source import KernelInstance, Parameter, kernel_instance
from rhogpu.errors import BackendError

# A C-contiguous array in the backend's memory. Outside this package, use only its shape, dtype,
# size and nbytes, reshape, and indexing or slicing of its first axis.
DeviceArray: TypeAlias = Any
Kernel: TypeAlias = Callable[..., None]
Launcher: TypeAlias = Callable[[Sequence[Any]], None]

_REALS = {np.dtype(np.float32): "float", np.dtype(np.float64): "double"}


HOST_MEMORY = "host"


class DeviceMemoryError(BackendError, MemoryError):
    """An allocation failed, or would."""


class Backend(ABC):
    name: str
    description: str
    #: Batch widths that suit the processor, ascending. The widest that fits in memory is fastest.
    lane_choices: tuple[int, ...]
    #: The most teams that a TEAM_KERNEL runs at once, which sizes per-team scratch space.
    max_teams: int
    #: Processes on one node whose backends have the same name here draw on the same memory.
    memory_name = HOST_MEMORY
    #: The most bytes that this process may then plan for.
    memory_share: int | None = None

    def __init__(self) -> None:
        self._kernels: dict[tuple[str, str, DTypeLike, int], Kernel] = {}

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
    def _owns(self, array: object) -> bool: ...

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
        if key not in self._kernels:
            instance = kernel_instance(file, name, _REALS[np.dtype(real)], lanes)
            launch = self._launcher(instance)

            def call(*arguments: Any) -> None:
                checked = self._checked(instance, arguments)
                if checked[0] > 0:
                    launch(checked)

            self._kernels[key] = call
        return self._kernels[key]

    def _checked(self, instance: KernelInstance, arguments: Sequence[Any]) -> list[Any]:
        # Neither ctypes nor CuPy knows the C++ signature, so a mismatch would corrupt memory.
        if len(arguments) != len(instance.parameters):
            raise TypeError(
                f"{instance.expression} takes {len(instance.parameters)} arguments, "
                f"not {len(arguments)}"
            )
        checked = []
        for parameter, value in zip(instance.parameters, arguments, strict=True):
            convert = self._array_argument if parameter.is_array else _scalar_argument
            try:
                checked.append(convert(parameter, value))
            except (TypeError, OverflowError) as fault:
                raise TypeError(f"{instance.expression}, {parameter.name}: {fault}") from None
        return checked

    def _array_argument(self, parameter: Parameter, array: Any) -> DeviceArray | None:
        if array is None:
            return None
        if not self._owns(array):
            raise TypeError(f"expected a {self.name} array, got {type(array).__name__}")
        if array.dtype != parameter.dtype:
            raise TypeError(f"expected {parameter.dtype} elements, got {array.dtype}")
        if not array.flags.c_contiguous:
            raise TypeError("expected a contiguous array, got a strided one")
        return array


def _scalar_argument(parameter: Parameter, value: Any) -> Any:
    if not isinstance(value, int | float | np.integer | np.floating):
        raise TypeError(f"expected a real host scalar, got {type(value).__name__}")
    dtype = parameter.dtype
    return dtype.type(value if dtype.kind == "f" else operator.index(value))  # type: ignore[arg-type]
