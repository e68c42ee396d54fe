"""A backend that times each launch."""

import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from rhogpu.backend import Backend, DeviceArray
from rhogpu.backend.base import Kernel


class Stopwatch:
    """Stands in for `backend`. While `running`, it waits for the device around each launch."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.running = True
        self.seconds: dict[str, list[float]] = defaultdict(list)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def kernel(self, file: str, name: str, real: DTypeLike, lanes: int = 1) -> Kernel:
        kernel = self._backend.kernel(file, name, real, lanes)
        return self._timed(f"{name}, {np.dtype(real)}", kernel)

    def matmul(self, a: DeviceArray, *others: DeviceArray, **transposes: bool) -> DeviceArray:
        return self._timed(f"matmul, {a.dtype}", self._backend.matmul)(a, *others, **transposes)

    def _timed(self, label: str, function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **keywords: Any) -> Any:
            if not self.running:
                return function(*arguments, **keywords)
            self._backend.synchronize()
            started = time.perf_counter()
            result = function(*arguments, **keywords)
            self._backend.synchronize()
            self.seconds[label].append(time.perf_counter() - started)
            return result

        return call
