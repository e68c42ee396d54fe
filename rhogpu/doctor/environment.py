"""What a bug report needs to know of the machine."""

import os
import platform
from collections.abc import Callable
from importlib import metadata

from threadpoolctl import threadpool_info

from rhogpu import __version__
from rhogpu.backend.cpu import CpuBackend
from rhogpu.backend.cuda_probe import describe_gpus
from rhogpu.errors import BackendError

_VARIABLES = ("CUDA_", "CUPY_", "NVIDIA_TF32", "RHOGPU_", "OMP_", "CXX")


def environment() -> dict[str, str]:
    libraries = (f"{name} {metadata.version(name)}" for name in ("numpy", "scipy", "h5py"))
    blas = {
        f"{i['internal_api']} {i['version']}" for i in threadpool_info() if i["user_api"] == "blas"
    }
    settings = (f"{k}={v}" for k, v in sorted(os.environ.items()) if k.startswith(_VARIABLES))
    return {
        "rhogpu": __version__,
        "python": f"{platform.python_version()} on {platform.platform()}",
        "libraries": ", ".join([*libraries, *sorted(blas)]),
        "variables": " ".join(settings) or "none",
        "cpu": _described(lambda: CpuBackend().description),
        "cuda": _described(describe_gpus),
    }


def _described(describe: Callable[[], str]) -> str:
    try:
        return describe()
    except BackendError as fault:
        return f"unavailable: {fault}"
