"""How much a command says, and its warnings."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from rhogpu.errors import Notice, RhoWarning, condense

from .text import printable_lines

# A job can be killed at any time, so it must not keep a warning to itself for long.
_LONGEST_WAIT_SECONDS = 30


class Log:
    """Warnings that have a kind wait for others of it, and are shown once, with their count."""

    def __init__(self) -> None:
        self.verbosity = 0
        self._seen: set[str] = set()
        self._waiting: dict[str, list[Notice]] = {}
        #: For each kind that has been shown, how many have come since.
        self._unshown: dict[str, int] = {}
        self._since = 0.0

    def add(self, message: Warning | str, *_: Any, **__: Any) -> None:
        kind, message = getattr(message, "kind", None), str(message)
        if message in self._seen:
            return
        self._seen.add(message)
        if kind is None or self.verbosity:
            _show(message)
        elif kind in self._unshown:
            self._unshown[kind] += 1
        else:
            self._since = self._since if self._waiting else time.monotonic()
            self._waiting.setdefault(kind, []).append(Notice(kind, message))

    def show_overdue(self) -> None:
        if self._waiting and time.monotonic() - self._since >= _LONGEST_WAIT_SECONDS:
            self._show_waiting()

    def show_all(self) -> None:
        self._show_waiting()
        for kind, count in self._unshown.items():
            if count:
                _show(f"{count} more of the kind '{kind}'. With -v, each is shown.")
        self._unshown = dict.fromkeys(self._unshown, 0)

    def _show_waiting(self) -> None:
        for kind, notices in self._waiting.items():
            _show(condense(notices)[0] + " With -v, each is shown." * (len(notices) > 1))
            self._unshown[kind] = 0
        self._waiting = {}


def current_log() -> Log:
    context = click.get_current_context(silent=True)
    log: Log = context.meta.setdefault(__name__, Log()) if context else Log()
    return log


@contextmanager
def showing_warnings() -> Iterator[None]:
    log = current_log()
    with warnings.catch_warnings():
        warnings.simplefilter("always", RhoWarning)
        warnings.showwarning = log.add
        try:
            yield
        finally:
            log.show_all()


def _raise_verbosity(_context: click.Context, _option: click.Parameter, count: int) -> None:
    current_log().verbosity += count


VERBOSE = click.Option(
    ["-v", "--verbose"],
    count=True,
    expose_value=False,
    callback=_raise_verbosity,
    help="Show every warning, and in a run each source time and its timers. -vv: each iteration.",
)


def _show(message: str) -> None:
    click.echo(printable_lines(f"Warning: {message}"), err=True)
