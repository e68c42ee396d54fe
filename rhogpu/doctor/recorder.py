"""A backend that notes what each phase of a solve asks of it."""

import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

from numpy.typing import DTypeLike, NDArray

from rhogpu.backend import Backend, DeviceArray
from rhogpu.backend.base import Kernel
from rhogpu.doctor.work import Work, kernel_work, product_work
from rhogpu.solver.monitor import Monitor

OTHER = "other"
#: Copies and clears on the device, and matrix products, are launches too.
Kind: TypeAlias = Literal["launch", "download", "upload"]


class Call(NamedTuple):
    phase: str
    kind: Kind
    name: str
    work: Work


class Record(NamedTuple):
    calls: list[Call]
    #: Of each phase, with a wait for the device at its ends.
    seconds: dict[str, float]


class Recorder:
    """Stands in for `backend`. Give the solver its `monitor`."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self.monitor = _Phases(backend)
        self._calls: list[Call] | None = None
        self._device_seconds = 0.0

    def record(self, work: Callable[[], object]) -> Record:
        self._calls, self.monitor.wanted = (calls := list[Call]()), True
        try:
            with self.monitor.phase(OTHER):
                work()
        finally:
            self._calls, self.monitor.wanted = None, False
        return Record(calls, self.monitor.take_seconds())

    @property
    def calls_made(self) -> int:
        """So far, in the record that is being taken."""
        return len(self._calls or ())

    def time(self, work: Callable[[], object]) -> tuple[float, float]:
        """The seconds in all, and those in which the host neither ran nor awaited a kernel."""
        self._backend.synchronize()
        self._device_seconds, started = 0.0, time.perf_counter()
        work()
        self.synchronize()
        seconds = time.perf_counter() - started
        return seconds, seconds - self._device_seconds

    def __getattr__(self, name: str) -> Any:
        return getattr(self._backend, name)

    def kernel(self, file: str, name: str, real: DTypeLike, lanes: int = 1) -> Kernel:
        return partial(
            self._launch, self._backend.kernel(file, name, real, lanes), file, name, lanes
        )

    def matmul(self, a: DeviceArray, b: DeviceArray, *out: DeviceArray, **keys: Any) -> DeviceArray:
        product = self._run(partial(self._backend.matmul, **keys), a, b, *out)
        self._note("launch", "matmul", product_work(a, b, product, keys.get("transpose_a", False)))
        return product

    def clear(self, array: DeviceArray) -> None:
        self._note("launch", "clear", Work(0, array.nbytes))
        self._run(self._backend.clear, array)

    def copy(self, target: DeviceArray, source: DeviceArray) -> None:
        self._note("launch", "copy", Work(0, 2 * target.nbytes))
        self._run(self._backend.copy, target, source)

    def upload(self, host: NDArray[Any]) -> DeviceArray:
        self._note("upload", "upload", Work(0, host.nbytes))
        return self._backend.upload(host)

    def download(self, array: DeviceArray) -> Any:
        self._note("download", "download", Work(0, array.nbytes))
        return self._wait(self._backend.download, array)

    def upload_into(self, target: DeviceArray, host: NDArray[Any]) -> None:
        self._note("upload", "upload", Work(0, host.nbytes))
        self._wait(self._backend.upload_into, target, host)

    def download_into(self, host: NDArray[Any], source: DeviceArray) -> None:
        self._note("download", "download", Work(0, host.nbytes))
        self._wait(self._backend.download_into, host, source)

    def synchronize(self) -> None:
        self._wait(self._backend.synchronize)

    def _launch(self, kernel: Kernel, file: str, name: str, lanes: int, *arguments: Any) -> None:
        if self._calls is not None:
            self._note("launch", name, kernel_work(file, name, lanes, arguments))
        self._run(kernel, *arguments)

    def _note(self, kind: Kind, name: str, work: Work) -> None:
        if self._calls is not None:
            self._calls.append(Call(self.monitor.names[-1], kind, name, work))

    def _run(self, call: Callable[..., Any], *arguments: Any) -> Any:
        return call(*arguments) if self._backend.asynchronous else self._wait(call, *arguments)

    def _wait(self, call: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        result = call(*arguments)
        self._device_seconds += time.perf_counter() - started
        return result


class _Phases(Monitor):
    """It knows the open phases, and is silent unless `wanted`."""

    def __init__(self, backend: Backend) -> None:
        super().__init__(timed=backend)
        self.wanted = False
        self.names: list[str] = []

    def phase(self, name: str, *, whole: bool = False) -> AbstractContextManager[None]:
        return self._named(name) if self.wanted else nullcontext()

    @contextmanager
    def _named(self, name: str) -> Iterator[None]:
        self.names.append(name)
        try:
            with super().phase(name):
                yield
        finally:
            self.names.pop()
