"""Files that appear whole or not at all, whatever happens to the process or the disk."""

import contextlib
import errno
import os
import secrets
import socket
import time
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import psutil

from rhogpu.errors import RhoError, broken_link

_SUFFIX = ".partial"
_NO_HARD_LINKS = (
    errno.EPERM,
    errno.EACCES,
    errno.EOPNOTSUPP,
    errno.ENOSYS,
    errno.EMLINK,
    errno.EXDEV,
    errno.EINVAL,
)
_ABANDONED_AFTER_SECONDS = 6 * 3600


class WriteError(RhoError):
    """The disk is full or the folder is not writable, so no other work can be saved either."""


@contextlib.contextmanager
def atomic_file(path: Path, *, replace: bool = True) -> Iterator[BinaryIO]:
    """A new file that takes the name `path` once it is on the disk.

    Without `replace`, the first of several racing writers wins. That takes no lock, which
    cluster file systems often lack.
    """
    scratch = path.with_name(f".{secrets.token_hex(4)}@{_host()}@{os.getpid()}{_SUFFIX}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with scratch.open("x+b") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if replace or not _link(scratch, path):
            scratch.replace(path)
    except OSError as fault:
        raise _write_error(path, fault) from None
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


def write_bytes(path: Path, content: bytes) -> None:
    with atomic_file(path) as stream:
        stream.write(content)


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as fault:
        raise _write_error(path, fault) from None


def remove_abandoned(folder: Path) -> None:
    """Delete what killed writers have left in `folder`."""
    for scratch in folder.glob(f".*@*@*{_SUFFIX}"):
        _, host, pid = scratch.name.removesuffix(_SUFFIX).rsplit("@", 2)
        with contextlib.suppress(OSError, ValueError):
            dead = host == _host() and not psutil.pid_exists(int(pid))
            if dead or time.time() - scratch.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                scratch.unlink()


def _write_error(path: Path, fault: OSError) -> WriteError:
    full = fault.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "Free some disk space" if full else "Correct that"
    cause = broken_link(path) or fault.strerror or fault
    return WriteError(
        f"cannot write {path}: {cause}. {remedy} and repeat the command; finished work is kept."
    )


def _link(scratch: Path, path: Path) -> bool:
    """Whether `path` now exists. It may not where the file system has no hard links."""
    try:
        os.link(scratch, path)
    except OSError as fault:
        # Replacing the file on a mere time-out would outdate all that was made from it.
        if fault.errno not in (errno.EEXIST, *_NO_HARD_LINKS):
            raise
        return fault.errno == errno.EEXIST or path.exists()
    return True


def _host() -> str:
    return socket.gethostname()[:64]
