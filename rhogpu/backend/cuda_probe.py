"""Finding CuPy, the driver and the devices, and naming whichever is missing."""

import importlib.util
import os
import re
import sys
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from rhogpu.backend.cache import is_writable, kernel_cache, private_scratch
from rhogpu.errors import BackendError, warn

INSTALL_REMEDY = (
    "install rhogpu with its extra cuda12, or with cuda13 if nvidia-smi shows CUDA 13 and the GPU "
    "is newer than a V100: pip install '.[cuda12]'"
)
_OLDEST_FOR_CUDA_13 = (7, 5)
# CuPy 14.0 never finds templates in its cache, and 14.1 only with some drivers.
_OLDEST_CUPY = (14, 2)
_INSUFFICIENT_DRIVER = 35
_NO_DEVICE = 100


@dataclass(frozen=True)
class Gpu:
    index: int
    name: str
    capability: tuple[int, int]
    multiprocessors: int
    threads_per_multiprocessor: int
    memory: int
    #: The same in every process. The index is not, where each task is shown only its own GPUs.
    identity: str

    @property
    def architecture(self) -> str:
        return "sm_{}{}".format(*self.capability)

    @property
    def remedy(self) -> str:
        """For CUDA libraries that do not work on it."""
        if self.capability >= _OLDEST_FOR_CUDA_13:
            return INSTALL_REMEDY
        return (
            f"CUDA 13 cannot compile for a {self.name} ({self.architecture}), so install rhogpu "
            "with its extra cuda12, whatever nvidia-smi shows: pip uninstall cupy-cuda13x, and "
            "then pip install '.[cuda12]'"
        )

    def __str__(self) -> str:
        return (
            f"GPU {self.index}, {self.name}, {self.architecture}, "
            f"{self.multiprocessors} multiprocessors, {self.memory / 2**30:.1f} GiB"
        )


def import_cupy() -> ModuleType:
    if os.environ.get("CUPY_TF32", "0") not in ("", "0"):
        warn("CUPY_TF32 is ignored: it would cut matrix products to three digits")
        os.environ["CUPY_TF32"] = "0"
    if "cupy" not in sys.modules and importlib.util.find_spec("cupy"):
        _choose_cache()
    try:
        cupy = importlib.import_module("cupy")
    except (ImportError, OSError, RuntimeError) as fault:
        if isinstance(fault, ModuleNotFoundError) and fault.name == "cupy":
            raise BackendError(f"CuPy is not installed; {INSTALL_REMEDY}") from None
        cause = " ".join(str(fault.__cause__ or fault).split())
        raise BackendError(f"CuPy does not load ({cause}); {INSTALL_REMEDY}") from None
    version = tuple(map(int, re.findall(r"\d+", cupy.__version__)[:2]))
    if () < version < _OLDEST_CUPY:
        warn(f"CuPy {cupy.__version__} may compile each kernel in every job; {INSTALL_REMEDY}")
    return cupy


def _choose_cache() -> None:
    """CuPy makes its cache folder on import, and fails if it cannot write there."""
    asked = os.environ.get("CUPY_CACHE_DIR")
    if is_writable(Path(asked or os.path.expanduser("~/.cupy/kernel_cache"))):
        return
    if asked:
        warn(f"CUPY_CACHE_DIR is ignored: {asked} cannot be written to")
    for place in (kernel_cache, private_scratch):
        if (folder := place()) and is_writable(folder / "cupy"):
            os.environ["CUPY_CACHE_DIR"] = str(folder / "cupy")
            return
    os.environ.update(CUPY_CACHE_DIR=os.sep, CUPY_CACHE_IN_MEMORY="1")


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
            (properties["major"], properties["minor"]),
            properties["multiProcessorCount"],
            properties["maxThreadsPerMultiProcessor"],
            properties["totalGlobalMem"],
            # CuPy reads the UUID as a C string, which may end early or late.
            f"{properties.get('pciBusID', index)} {properties.get('uuid', b'')[:16].hex()}",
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
