"""Messages between the ranks of a group: all that a group asks of MPI."""

import ctypes
import itertools
import os
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

from rhogpu.errors import RhoError


class Request(Protocol):
    def Test(self) -> bool: ...
    def Cancel(self) -> None: ...


#: A contiguous array, on the host or on a device, and the rank at the other end.
Message = tuple[Any, int]


class Transport(Protocol):
    """Messages from one rank to another arrive in the order in which they were sent."""

    rank: int
    size: int

    @property
    def takes_device_memory(self) -> bool:
        """Whether a message may lie on a GPU."""

    def send(self, messages: Sequence[Message], tag: int, into: list[Request]) -> None: ...
    def receive(self, messages: Sequence[Message], tag: int, into: list[Request]) -> None: ...

    def probe(self, source: int | None, tag: int | None) -> tuple[int, int] | None:
        """The tag and the bytes of the first message that waits. None stands for any."""


class MpiTransport:
    def __init__(self, communicator: Any) -> None:
        from mpi4py import MPI

        self._mpi, self._communicator = MPI, communicator
        self.rank, self.size = communicator.rank, communicator.size

    @cached_property
    def takes_device_memory(self) -> bool:
        return is_gpu_aware(ctypes.CDLL(self._mpi.__file__))  # it finds the library's symbols too

    def send(self, messages: Sequence[Message], tag: int, into: list[Request]) -> None:
        self._post(self._communicator.Isend, messages, tag, into)

    def receive(self, messages: Sequence[Message], tag: int, into: list[Request]) -> None:
        self._post(self._communicator.Irecv, messages, tag, into)

    def probe(self, source: int | None, tag: int | None) -> tuple[int, int] | None:
        mpi, status = self._mpi, self._mpi.Status()
        source, tag = (
            mpi.ANY_SOURCE if source is None else source,
            mpi.ANY_TAG if tag is None else tag,
        )
        if not self._communicator.Iprobe(source, tag, status):
            return None
        return status.Get_tag(), status.Get_count(mpi.BYTE)

    def _post(self, call: Any, messages: Sequence[Message], tag: int, into: list[Request]) -> None:
        calls = [([array, self._mpi.BYTE], rank, tag) for array, rank in messages]
        # No Python runs within this line, so no signal can lose a request that MPI has begun.
        into.extend(itertools.starmap(call, calls))


def is_gpu_aware(library: Any) -> bool:
    """An MPI that is not would crash on a GPU's address, so one that does not say is not."""
    if told := os.environ.get("RHOGPU_GPU_AWARE_MPI"):
        if told not in ("0", "1"):
            raise RhoError(f"RHOGPU_GPU_AWARE_MPI must be 0 or 1, not {told!r}")
        return told == "1"
    if query := getattr(library, "MPIX_Query_cuda_support", None):
        return bool(query())
    return os.environ.get("MPICH_GPU_SUPPORT_ENABLED") == "1"  # Cray's
