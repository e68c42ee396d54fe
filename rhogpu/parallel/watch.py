"""Noticing that a rank of this node was killed.

MPI tells its partners nothing, and a launcher may leave them waiting, as srun does by default.
"""

import contextlib
import os
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import psutil

_POLL_SECONDS = 0.2


class Neighbour(NamedTuple):
    rank: int
    pid: int
    #: With the number, it tells a process from one in another container.
    started: float


def this_process(rank: int) -> Neighbour:
    return Neighbour(rank, os.getpid(), psutil.Process().create_time())


@contextlib.contextmanager
def watching(
    neighbours: Sequence[Neighbour], rank: int, end: Callable[[str | None], None]
) -> Iterator[None]:
    """A second thread calls `end` if one dies. Only the lowest rank that lives gets a message."""
    processes = {n: process for n in neighbours if (process := _visible(n))}
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_POLL_SECONDS):
            if dead := [n for n, process in processes.items() if not _lives(process)]:
                speaks = not any(n.rank < rank and n not in dead for n in processes)
                return end(_obituary(dead[0]) if speaks else None)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def _visible(neighbour: Neighbour) -> psutil.Process | None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(neighbour.pid)
        if process.create_time() == neighbour.started:
            return process
    return None


def _lives(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _obituary(dead: Neighbour) -> str:
    return (
        f"Error: rank {dead.rank} (process {dead.pid} on {socket.gethostname()}) has died, so the "
        "job ends. If it gave no reason, it was killed, perhaps for lack of memory. Finished work "
        "is kept: repeat the command to carry on."
    )
