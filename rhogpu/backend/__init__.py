"""Compiling and launching the kernels, on the CPU or through CUDA."""

from rhogpu.backend.base import Backend, DeviceArray
from rhogpu.backend.select import select_backend

__all__ = ["Backend", "DeviceArray", "select_backend"]
