"""A log of each iteration and a timer for each phase, both on request.

The log holds only numbers that the solvers have on the host anyway. The timers wait for the device
at each change of phase. Asked for neither, a monitor never touches the device.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass

from rhogpu.arrays import RealArray
from rhogpu.backend import Backend


@dataclass(frozen=True)
class Iteration:
    solver: str
    #: 0 for the true residual, 1 for the Krylov method, and more within its preconditioner.
    depth: int
    number: int
    #: For each lane, relative to this solver's own right-hand side.
    residuals: RealArray


class Monitor:
    def __init__(
        self, log: Callable[[Iteration], None] | None = None, timed: Backend | None = None
    ) -> None:
        """`timed` is the backend whose work is to be timed."""
        self._log, self._timed = log, timed
        self._seconds: dict[str, float] = defaultdict(float)
        self._open: list[str] = []
        self._muted = log is None and timed is None
        self._since = 0.0

    def iteration(self, solver: str, number: int, residuals: RealArray) -> None:
        if self._log and not self._muted:
            self._log(Iteration(solver, len(set(self._open)), number, residuals))

    def phase(self, name: str, *, whole: bool = False) -> AbstractContextManager[None]:
        """Its time leaves out the phases within it. As a `whole`, it hides them and their log."""
        return nullcontext() if self._muted else self._phase(name, whole)

    def take_seconds(self) -> dict[str, float]:
        """Of each phase, since the last call."""
        seconds, self._seconds = self._seconds, defaultdict(float)
        return dict(seconds)

    @contextmanager
    def _phase(self, name: str, whole: bool) -> Iterator[None]:
        self._charge()
        self._open.append(name)
        self._muted = whole
        try:
            yield
            self._charge()
        finally:
            self._muted = False
            self._open.pop()

    def _charge(self) -> None:
        if self._timed:
            self._timed.synchronize()
            before, self._since = self._since, time.perf_counter()
            if self._open:
                self._seconds[self._open[-1]] += self._since - before


SILENT = Monitor()
