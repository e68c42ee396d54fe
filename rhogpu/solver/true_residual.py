"""The residual b - D x in double precision."""

from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.backend import DeviceArray
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.stack import ChunkedSum

_MOST_SPANS = 4  # the inner and the outer layers of two colours


@dataclass(frozen=True)
class Source:
    """A batch of right-hand sides, each zero or of order 1."""

    spinors: DeviceArray
    #: Each position's row in `spinors`, or -1 where they vanish. None for a whole field.
    rows: DeviceArray | None = None


class TrueResidual:
    """For any time boundary of the operator that it was made with."""

    def __init__(self, operator: WilsonClover) -> None:
        backend, lanes, group = operator.backend, operator.lanes, operator.group
        self._sums = ChunkedSum(
            backend, 12 * operator.ordering.volume, 1, lanes, group, _MOST_SPANS
        )
        self._kernel = backend.kernel("dirac", "true_residual", np.float64, lanes)

    def __call__(
        self,
        operator: WilsonClover,
        out: DeviceArray,
        source: Source,
        solution: DeviceArray | None,
        scales: RealArray,
    ) -> RealArray:
        """|b - D x|, leaving scales (b - D x) in `out`, in single precision."""
        sums, used = self._sums, 0
        fields = source.spinors, source.rows, solution, operator.backend.upload(scales)
        for length, first, skip in operator.spans(solution):
            chunks = -(-sums.chunks * length // operator.ordering.volume)
            norms = sums.partial[used : used + chunks]
            self._kernel(chunks, out, norms, *fields, length, *operator.terms(), first, skip)
            used += chunks
        return np.asarray(np.sqrt(sums.finish(1, used)[0]))
