"""Faults that the user can act on. The command line prints them without a traceback."""

import errno
import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any


class RhoError(Exception):
    """The message names the cause and, where there is one, the remedy."""


class ConvergenceError(RhoError):
    """An iteration did not reach its tolerance."""


class BackendError(RhoError):
    """The compiler, CuPy, the driver, a device or enough memory is missing."""


class ReadError(RhoError, OSError):
    """The system would not give a file's bytes. That says nothing about its content."""

    #: Whether it has outlasted several attempts, so that no caller need make more.
    retried = False

    def __init__(self, message: str, fault: OSError) -> None:
        OSError.__init__(self, fault.errno, fault.strerror, fault.filename)
        self.message = message

    def __str__(self) -> str:
        return self.message

    def __reduce__(self) -> tuple[Any, ...]:
        fault = OSError(self.errno, self.strerror, self.filename)
        return type(self), (self.message, fault), {"retried": self.retried}


class MissingFileError(ReadError, FileNotFoundError):
    """There is no such file."""


class _ForbiddenError(ReadError, PermissionError): ...


class _FolderError(ReadError, IsADirectoryError): ...


class _NoFolderError(ReadError, NotADirectoryError): ...


_READ_ERRORS: dict[type[OSError], type[ReadError]] = {
    FileNotFoundError: MissingFileError,
    PermissionError: _ForbiddenError,
    IsADirectoryError: _FolderError,
    NotADirectoryError: _NoFolderError,
}


def read_error(path: str | os.PathLike[str], what: str, fault: OSError) -> ReadError:
    """A RhoError that is still the kind of OSError that `fault` was, for programs that catch it."""
    kind = next((ours for its, ours in _READ_ERRORS.items() if isinstance(fault, its)), ReadError)
    cause = os.strerror(fault.errno) if fault.errno else str(fault)
    return kind(f"cannot read the {what} {path}: {broken_link(path) or cause}", fault)


def broken_link(path: str | os.PathLike[str]) -> str | None:
    """Names a link in `path` that leads nowhere. The system's own message would mislead."""
    for part in (Path(path), *Path(path).parents):
        try:
            part.stat()
        except OSError as fault:
            if fault.errno in (errno.ENOENT, errno.ELOOP) and os.path.islink(part):
                return f"{part} is a symbolic link to {os.readlink(part)}, which does not exist"
    return None


class RhoWarning(UserWarning):
    """The result stands, but the user should know this about it."""

    #: Warnings of one kind are shown once, with their count. None: it is like no other.
    kind: str | None = None


def warn(message: str, kind: str | None = None) -> None:
    """`kind` is a few words that name what can recur, such as "damaged checkpoint"."""
    warning = RhoWarning(message)
    warning.kind = kind
    warnings.warn(warning, stacklevel=3)


@dataclass(frozen=True)
class Notice:
    """A warning that is part of a result."""

    kind: str | None
    message: str
    #: The channel, level or file that it is about.
    subject: str | None = None


def condense(notices: Iterable[Notice]) -> list[str]:
    """One message for each kind: the first, and how many more there are."""
    kinds: dict[str | Notice, list[Notice]] = {}
    for notice in dict.fromkeys(notices):
        kinds.setdefault(notice.kind or notice, []).append(notice)
    return [_with_count(first, others) for first, *others in kinds.values()]


def _with_count(first: Notice, others: Sequence[Notice]) -> str:
    if not others:
        return first.message
    subjects = ", ".join(dict.fromkeys(notice.subject for notice in others if notice.subject))
    more = f"The same goes for {len(others)} more{': ' * bool(subjects)}{subjects}."
    return f"{first.message.removesuffix('.')}. {more}"
