"""Finding CuPy, the driver and the devices, and naming whichever is missing."""

import importlib
import os
from dataclasses import dataclass
from types import ModuleType

from rhogpu.errors import BackendError, warn

INSTALL_REMEDY = (
    "install rhogpu with its extra cuda12 or cuda13, after the CUDA version that nvidia-smi "
    "shows: pip install '.[cuda12]'"
)
_INSUFFICIENT_DRIVER = 35
_NO_DEVICE = 100


@dataclass(frozen=True)
class Gpu:
    index: int
    name: str
    architecture: str
    multiprocessors: int
    memory: int

    def __str__(self) -> str:
        return (
            f"GPU {self.index}, {self.name}, {self.architecture}, "
            f"{self.multiprocessors} multiprocessors, {self.memory / 2**30:.1f} GiB"
        )


def import_cupy() -> ModuleType:
    if os.environ.get("CUPY_TF32", "0") not in ("", "0"):
        warn("CUPY_TF32 is ignored: it would cut matrix products to three digits")
        os.environ["CUPY_TF32"] = "0"
    try:
        return importlib.import_module("cupy")
    except (ImportError, OSError, RuntimeError) as fault:
        if isinstance(fault, ModuleNotFoundError) and fault.name == "cupy":
            raise BackendError(f"CuPy is not installed; {INSTALL_REMEDY}") from None
        cause = " ".join(str(fault.__cause__ or fault).split())
        raise BackendError(f"CuPy does not load ({cause}); {INSTALL_REMEDY}") from None


def describe_gpus() -> str:
    cupy = import_cupy()
    gpus = find_gpus(cupy)
    driver = _cuda_version(cupy.cuda.runtime.driverGetVersion())
    return "; ".join([f"CuPy {cupy.__version__}, driver for CUDA {driver}", *map(str, gpus)])


def find_gpus(cupy: ModuleType) -> list[Gpu]:
    """The visible devices, of which there is at least one."""
    runtime = cupy.cuda.runtime
    try:
        found = [runtime.getDeviceProperties(index) for index in range(runtime.getDeviceCount())]
    except runtime.CUDARuntimeError as fault:
        if fault.status != _NO_DEVICE:
            raise BackendError(_driver_fault(runtime, fault.status, str(fault))) from None
        found = []
    if not found:
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        mask = "" if visible is None else f" (CUDA_VISIBLE_DEVICES is {visible!r})"
        raise BackendError(
            f"no CUDA device is visible{mask}; run on a GPU node, and ask the scheduler for a GPU"
        )
    return [
        Gpu(
            index,
            properties["name"].decode(errors="replace"),
            f"sm_{properties['major']}{properties['minor']}",
            properties["multiProcessorCount"],
            properties["totalGlobalMem"],
        )
        for index, properties in enumerate(found)
    ]


def _driver_fault(runtime: ModuleType, status: int, message: str) -> str:
    if status != _INSUFFICIENT_DRIVER:
        return f"the NVIDIA driver does not start ({message}); check that nvidia-smi works"
    if driver := runtime.driverGetVersion():
        return (
            f"the NVIDIA driver supports CUDA {_cuda_version(driver)}, too old for this CuPy; "
            f"update the driver, or {INSTALL_REMEDY}"
        )
    return "no NVIDIA driver is installed; run on a GPU node, where nvidia-smi works"


def _cuda_version(number: int) -> str:
    return f"{number // 1000}.{number % 1000 // 10}"
