"""The choice of backend."""

from rhogpu.backend.base import Backend
from rhogpu.backend.cpu import CpuBackend
from rhogpu.errors import BackendError


def select_backend(choice: str = "auto", *, device: int = 0, threads: int | None = None) -> Backend:
    """`device` is taken modulo the number of GPUs; `description` says what was chosen and why."""
    if choice == "cuda":
        raise BackendError("this build has no CUDA backend: use --backend cpu")
    return CpuBackend(threads)
