"""A configuration's perambulator files, as the quark lines that the contractions read."""

import contextlib
from typing import Any

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.operators.quarks import Flavour
from rhogpu.pipeline.inversions import Inversion
from rhogpu.pipeline.store import Store
from rhogpu.storage.checkpoint import Header, open_vouched
from rhogpu.storage.rows import Rows


class StoredLine:
    """One flavour's. All ranks of a group make it together, and each then reads its own `rows`.

    Exact perambulators stay open as long as `stack`, so that no other job can take them away.
    Stochastic files may be more than a process can have open, and are opened for each reading.
    """

    def __init__(
        self,
        store: Store,
        flavour: Flavour,
        basis: Header,
        rows: range,
        stack: contextlib.ExitStack,
    ) -> None:
        self._rows, self._noise = rows, store.noise(flavour)
        self.headers: dict[Inversion, Header] = {}
        self._open: dict[Inversion, Any] = {}
        self._by_time: dict[tuple[int, bool], list[Inversion]] = {}
        for inversion in store.inversions[flavour]:
            self._by_time.setdefault((inversion.time, inversion.loop), []).append(inversion)
            opening = store.open_perambulator(inversion, flavour, basis)
            if self._noise is None:
                self.headers[inversion], self._open[inversion] = stack.enter_context(opening)
            else:
                with opening as (self.headers[inversion], _):
                    pass
        self.line = QuarkLine(
            self._read, store.source_times, flavour, self._noise, self._read_loops
        )

    def _read(self, time: int, sink: int | None = None, loop: bool = False) -> ComplexArray:
        parts = [self._part(inversion, sink) for inversion in self._by_time[time, loop]]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def _read_loops(self, time: int) -> ComplexArray:
        assert self._noise is not None
        times = self._noise.dilution.loop_times(time)
        return self._read(times[0], times.index(time), loop=True)

    def _part(self, inversion: Inversion, sink: int | None) -> ComplexArray:
        with contextlib.ExitStack() as stack:
            if (data := self._open.get(inversion)) is None:
                data = stack.enter_context(open_vouched(self.headers[inversion]))["perambulator"]
            return np.asarray(
                Rows(data, self._rows)[()] if sink is None else data[sink], np.complex128
            )
