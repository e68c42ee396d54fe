"""Writing one file on a second thread while the next one's content is computed."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, Self, TypeVar

Result = TypeVar("Result")


class WriteBehind(Generic[Result]):
    """One write at a time. Its fault is raised by the next call, or on leaving the block.

    Leaving always waits for the write, so its fault outranks whatever else ended the block.
    """

    def __init__(self) -> None:
        #: What the writes have returned that are known to have succeeded.
        self.results: list[Result] = []
        self._thread = ThreadPoolExecutor(1)
        self._pending: Future[Result] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._thread:
            self.wait()

    def start(self, write: Callable[[], Result]) -> None:
        self.wait()
        self._pending = self._thread.submit(write)

    def check(self) -> None:
        """Never waits."""
        if self._pending and self._pending.done():
            self.wait()

    def wait(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            self.results.append(pending.result())
