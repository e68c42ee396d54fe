"""Ending a job early and cleanly: on a signal, or before work that would pass the time limit."""

import contextlib
import math
import re
import signal
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from datetime import timedelta
from types import FrameType

from rhogpu.errors import RhoError
from rhogpu.parallel.group import Group

OUT_OF_TIME = 75  # EX_TEMPFAIL of sysexits.h: try again
_MARGIN = 1.1
# The last two are what batch systems are usually asked to send ahead of a job's end.
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2)


class Stopped(BaseException):
    """Like KeyboardInterrupt, it passes through handlers of ordinary faults."""

    def __init__(self, reason: str, status: int) -> None:
        super().__init__(reason, status)
        self.reason, self.status = reason, status


class Stopper:
    def __init__(self, time_limit: float | None = None) -> None:
        self._deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
        self._expected: dict[str, float] = {}
        self._signal: signal.Signals | None = None
        self._interruptible = False

    @contextlib.contextmanager
    def catching_signals(self) -> Iterator[None]:
        in_main = threading.current_thread() is threading.main_thread()
        numbers = _SIGNALS if in_main else ()
        before = {number: signal.signal(number, self._on_signal) for number in numbers}
        report = sys.unraisablehook
        # Raised inside a finaliser, a stop goes nowhere. It is raised again at the next chance.
        sys.unraisablehook = lambda lost: None if lost.exc_type is Stopped else report(lost)
        try:
            yield
        finally:
            sys.unraisablehook = report
            for number, handler in before.items():
                signal.signal(number, handler)

    @contextlib.contextmanager
    def interruptible(self, allowed: bool = True) -> Iterator[None]:
        """Where this is not `allowed`, as in writing a file, a signal waits for the block's end."""
        before, self._interruptible = self._interruptible, allowed
        try:
            self._raise_pending()
            yield
        finally:
            self._interruptible = before
        self._raise_pending()

    @contextlib.contextmanager
    def together(self, group: Group) -> Iterator[None]:
        """Work that a fault or a signal on any of the group's ranks ends on all of them."""
        with self.interruptible(False), group.together(), self.interruptible():
            yield

    def expect(self, seconds: Mapping[str, float]) -> None:
        """How long the next unit of each kind will take."""
        self._expected.update(seconds)

    def before(self, *units: str) -> None:
        self._raise_pending()
        needed = _MARGIN * sum(self._expected.get(unit, 0.0) for unit in units)
        if (left := self._deadline - time.monotonic()) <= needed:
            detail = f"needs about {format_duration(needed)}, and {format_duration(left)} is left"
            detail = detail if left > 0 else "was not started"
            raise Stopped(f"Stopped at the time limit: the next unit of work {detail}", OUT_OF_TIME)

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        if number == signal.SIGINT:
            signal.signal(number, signal.SIG_DFL)  # a second Ctrl-C does not wait
        if self._signal is None:
            self._signal = signal.Signals(number)
            self._raise_pending()

    def _raise_pending(self) -> None:
        if self._signal is not None and self._interruptible:
            raise Stopped(f"Stopped by {self._signal.name}", 128 + self._signal)


def parse_duration(text: str) -> float:
    """Seconds, from 90, 90s, 30m, 1h30m, 2d, or Slurm's MM:SS, HH:MM:SS and D-HH[:MM[:SS]]."""
    text = text.strip().lower()
    number = r"(\d+(?:\.\d*)?)"
    forms = (
        rf"(?:{number}d)?(?:{number}h)?(?:{number}m(?:in)?)?(?:{number}s?)?",
        r"(\d+)-(\d+)(?::(\d\d?)(?::(\d\d?))?)?",
        r"(?:(?:(\d+)-)?(\d+):)?(\d+):(\d\d?)",
    )
    for form in forms:
        if (found := re.fullmatch(form, text)) and text:
            units = zip(found.groups("0"), (86400, 3600, 60, 1), strict=True)
            return sum(float(count) * seconds for count, seconds in units)
    raise RhoError(f"{text!r} is not a duration such as 3600, 90m, 11h30m or 11:30:00")


def format_duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 60 else str(timedelta(seconds=round(seconds)))
