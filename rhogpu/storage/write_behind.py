"""Writing one file on a second thread while the next one's content is computed."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Generic, Self, TypeVar

Result = TypeVar("Result")

_under_way: set[Future[Any]] = set()


def finish_writes(seconds: float) -> None:
    """For any thread that is about to end the process without leaving the writers' blocks."""
    wait(_under_way.copy(), seconds)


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
        _under_way.add(self._pending)
        self._pending.add_done_callback(_under_way.discard)

    def check(self) -> None:
        """Never waits."""
        if self._pending and self._pending.done():
            self.wait()

    def wait(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            self.results.append(pending.result())
