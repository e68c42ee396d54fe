"""The choice of backend."""

from rhogpu.backend.base import Backend
from rhogpu.backend.cpu import CpuBackend
from rhogpu.backend.cuda import CudaBackend
from rhogpu.errors import BackendError


def select_backend(choice: str = "auto", *, device: int = 0, threads: int | None = None) -> Backend:
    """The backend "cpu", "cuda" (which never falls back) or "auto" (a GPU where one works).

    `device` is taken modulo the number of GPUs. `description` says what was chosen and why.
    """
    if not isinstance(choice, str) or choice not in ("auto", "cuda", "cpu"):
        raise BackendError(f"there is no backend {choice!r}: choose auto, cuda or cpu")
    if choice == "cpu":
        return CpuBackend(threads)
    backend: Backend
    try:
        backend = CudaBackend(device)
    except BackendError as no_cuda:
        if choice == "cuda":
            raise BackendError(f"cannot use the cuda backend: {no_cuda}") from None
        backend = CpuBackend(threads)
        backend.description += f"; chosen because {no_cuda}"
    else:
        if choice == "auto":
            backend.description += "; chosen because a GPU is available"
    return backend
