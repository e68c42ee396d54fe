"""Reading from a file system that can have a bad moment, as a cluster's does."""

import errno
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from rhogpu.errors import ReadError, read_error

Found = TypeVar("Found")

#: Seconds between attempts: enough for a server to reconnect, and too short to waste an allocation.
PAUSES = (0.1, 0.5, 1.0, 2.0)
# These are answers about the path, which waiting will not change.
_LASTING = (errno.ENOENT, errno.EISDIR, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG)


def patiently(read: Callable[[], Found], path: Path, what: str) -> Found:
    """`read()`, tried again while the system fails it. A fault that stays is a ReadError."""
    pauses = iter(PAUSES)
    while True:
        try:
            return read()
        except OSError as fault:
            if fault.errno == errno.EPIPE:  # of the terminal, and no file
                raise
            if isinstance(fault, ReadError) and (fault.retried or fault.errno in _LASTING):
                raise
            if fault.errno in _LASTING:
                raise read_error(path, what, fault) from None
            if (pause := next(pauses, None)) is None:
                error = read_error(path, what, fault)
                error.retried = True
                error.message += (
                    f", on {len(PAUSES) + 1} attempts. The file is left as it is: repeat the "
                    "command when it can be read."
                )
                raise error from None
        time.sleep(pause)


def stops_the_job(fault: Exception) -> bool:
    """Whether the file may well be sound, so that nothing must be done in its place."""
    return isinstance(fault, ReadError) and fault.errno not in _LASTING
