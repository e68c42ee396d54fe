"""The ranks that share one lattice.

They talk by point-to-point messages only, since those can be withdrawn and collective calls
cannot. Every wait also listens for a partner's alarm, so a fault on one rank ends all waits.
"""

import contextlib
import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from rhogpu.errors import RhoError
from rhogpu.parallel.transport import Message, Request, Transport

T = TypeVar("T")
R = TypeVar("R")

_DATA, _ALARM, _DONE = range(3)
_PIECE = 1 << 30  # bytes in a message: older MPI libraries count them in 32 bits
# A solver's partner answers within this time. After it, a wait leaves the core to others.
_SPIN_SECONDS = 0.05
_POLL_SECONDS = 0.001
_COPY = "from_partner"


class _PartnerStopped(BaseException):
    """It passes through handlers of ordinary faults, up to `Group.together`."""


class _Closed(BaseException):
    """The ranks have found that the block around this one has failed."""

    def __init__(self, fault: BaseException) -> None:
        self.fault = fault


class Group:
    """Without a transport, it is one process. All ranks make the same calls in the same order,
    but for `send` and `receive`, which come in pairs.
    """

    def __init__(self, transport: Transport | None = None) -> None:
        self._transport = transport
        self.rank, self.size = (transport.rank, transport.size) if transport else (0, 1)
        self._others = [rank for rank in range(self.size) if rank != self.rank]
        self._sends: list[Request] = []
        self._receives: list[Request] = []
        self._within = False

    @property
    def leads(self) -> bool:
        return self.rank == 0

    @property
    def takes_device_memory(self) -> bool:
        """Whether `start` may be given arrays on a GPU."""
        return self.size > 1 and self._link.takes_device_memory

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """If the block raises on any rank, it raises the lowest such rank's fault on all.

        The group can then be used again. No signal may raise while a block is entered or left.
        """
        if self.size == 1:
            yield
            return
        # No rank may enter, and perhaps raise an alarm, while another listens in the outer block.
        if (outer := self._within) and (fault := self._close(None)):
            raise _Closed(fault)
        self._within = True
        try:
            yield
        except _Closed as closed:
            fault = closed.fault
        except BaseException as raised:
            fault = self._close(None if isinstance(raised, _PartnerStopped) else _portable(raised))
        else:
            fault = self._close(None)
        self._within = outer
        try:
            if fault is not None:
                raise fault
        finally:
            del fault  # a cycle through this frame would keep the failed work's memory

    def listen(self) -> None:
        """Long work without messages calls this, so that a partner's fault ends it too."""
        if self.size > 1 and self._link.probe(None, _ALARM):
            raise _PartnerStopped

    def start(self, sends: Sequence[Message], receives: Sequence[Message]) -> None:
        """Begin messages, whose arrays must be left alone until `finish`."""
        if sends or receives:
            self._link.receive(receives, _DATA, self._receives)
            self._link.send(sends, _DATA, self._sends)

    def finish(self) -> None:
        """Wait for all messages that have been started."""
        self._wait(lambda: _settled(self._receives) & _settled(self._sends))

    def stacked(self, array: NDArray[Any]) -> NDArray[Any]:
        """(rank, ...): every rank's array, all of one shape and type."""
        arrays = np.empty((self.size, *array.shape), array.dtype)
        arrays[self.rank] = array
        rows = arrays.reshape(self.size, -1)
        sends = [(piece, rank) for rank in self._others for piece in _pieces(rows[self.rank])]
        self.start(sends, [(piece, rank) for rank in self._others for piece in _pieces(rows[rank])])
        self.finish()
        return arrays

    def sum(self, array: NDArray[Any]) -> NDArray[Any]:
        """Added in the order of the ranks, so that all get the same bits."""
        return array if self.size == 1 else np.asarray(self.stacked(array).sum(axis=0))

    def gather(self, value: T) -> list[T]:
        """Every rank's value, on every rank."""
        self._start_object(value, self._others)
        values = [value if r == self.rank else self._object_from(r) for r in range(self.size)]
        self.finish()
        return values

    def broadcast(self, value: T | None, root: int = 0) -> T:
        """The value that the rank `root` gives."""
        if self.rank != root:
            return self.receive(root)  # type: ignore[no-any-return]
        self._start_object(value, self._others)
        self.finish()
        return value  # type: ignore[return-value]

    def ask(self, question: Callable[[], T]) -> T:
        """The leader's answer, to what ranks might answer differently, such as a folder's state."""
        return self.broadcast(question() if self.leads else None)

    def funnel(self, parts: Sequence[T], take: Callable[[Iterator[T]], R]) -> R:
        """The leader alone calls `take`, with all ranks' parts, which arrive one by one as it asks.

        No rank returns before `take` has, so none can raise an alarm that would cut it short.
        """

        def every_part() -> Iterator[T]:
            yield from parts
            for rank in self._others:
                yield from (self.receive(rank) for _ in range(self.receive(rank)))

        for value in () if self.leads else (len(parts), *parts):
            self.send(value, 0)
        return self.ask(lambda: take(every_part()))

    def send(self, value: object, rank: int) -> None:
        self._start_object(value, [rank])
        self.finish()

    def receive(self, rank: int) -> Any:
        return self._object_from(rank)

    def swap(self, outgoing: Sequence[tuple[object, int]], sources: Sequence[int]) -> list[Any]:
        """Send each value to its rank, and receive one from each of `sources`."""
        for value, rank in outgoing:
            self._start_object(value, [rank])
        values = [self._object_from(rank) for rank in sources]
        self.finish()
        return values

    @property
    def _link(self) -> Transport:
        assert self._transport is not None, "one process has no partner"
        return self._transport

    def _start_object(self, value: object, ranks: Sequence[int]) -> None:
        """Contiguous arrays within `value` travel beside its pickle, and are not copied."""
        if ranks:
            buffers: list[pickle.PickleBuffer] = []
            body = pickle.dumps(value, 5, buffer_callback=buffers.append)
            views = [memoryview(body), *(buffer.raw() for buffer in buffers)]
            parts = [np.frombuffer(view, np.uint8) for view in views]
            sizes = np.array([part.size for part in parts], np.int64)
            pieces = [sizes, *(piece for part in parts for piece in _pieces(part))]
            self.start([(piece, rank) for rank in ranks for piece in pieces], [])

    def _object_from(self, rank: int) -> Any:
        _, size = self._wait(lambda: self._link.probe(rank, _DATA))
        sizes = np.empty(size // 8, np.int64)
        self._fill([sizes], rank)
        body, *buffers = parts = [np.empty(size, np.uint8) for size in sizes]
        self._fill([piece for part in parts for piece in _pieces(part)], rank)
        return pickle.loads(body.data, buffers=[buffer.data for buffer in buffers])

    def _fill(self, arrays: Sequence[NDArray[Any]], rank: int) -> None:
        self.start([], [(array, rank) for array in arrays])
        self._wait(lambda: _settled(self._receives))

    def _wait(self, outcome: Callable[[], T | None], listen: bool = True) -> T:
        started = time.monotonic()
        while not (found := outcome()):
            if listen:
                self.listen()
            if time.monotonic() - started < _SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(_POLL_SECONDS)
        return found

    def _close(self, fault: BaseException | None) -> BaseException | None:
        """The first fault. Each rank sends a last message, and discards all before the others'."""
        link = self._link
        for request in self._receives:
            if not request.Test():
                request.Cancel()
        # A fault that leaves several blocks stays that of the rank where it began.
        faults = {self.rank: (fault is None, fault is not None and is_partners(fault), fault)}
        last = np.frombuffer(pickle.dumps(faults[self.rank]), np.uint8)
        tag = _DONE if fault is None else _ALARM
        link.send([(last, rank) for rank in self._others], tag, self._sends)
        self._wait(lambda: _settled(self._receives), listen=False)

        def heard_all() -> bool:
            for rank in self._others:
                while rank not in faults and (waiting := link.probe(rank, None)):
                    tag, content = waiting[0], np.empty(waiting[1], np.uint8)
                    link.receive([(content, rank)], tag, self._receives)
                    self._wait(lambda: _settled(self._receives), listen=False)
                    if tag != _DATA:
                        faults[rank] = pickle.loads(content.data)
            return _settled(self._sends) and len(faults) == self.size

        self._wait(heard_all, listen=False)
        first = min(range(self.size), key=lambda rank: faults[rank][:2])
        if (fault := faults[first][2]) is not None and first != self.rank:
            setattr(fault, _COPY, True)
        return fault


ALONE = Group()


def _settled(requests: list[Request]) -> bool:
    requests[:] = [request for request in requests if not request.Test()]
    return not requests


def _pieces(flat: NDArray[Any]) -> list[NDArray[Any]]:
    step = _PIECE // flat.itemsize
    return [flat[first : first + step] for first in range(0, flat.size, step)]


def is_partners(fault: BaseException) -> bool:
    """Whether it is a copy of what another rank has raised. Only that one has its traceback."""
    return getattr(fault, _COPY, False)


def _portable(fault: BaseException) -> BaseException:
    """One that all ranks can raise alike, as they must if they are to take the same branch."""
    try:
        pickle.loads(pickle.dumps(fault))
    except Exception:
        kind = next((k for k in (MemoryError, RhoError) if isinstance(fault, k)), RuntimeError)
        substitute = kind(str(fault))
        substitute.__cause__ = fault
        return substitute
    return fault
