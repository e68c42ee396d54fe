"""The Schwarz alternating procedure (Luscher, hep-lat/0310048)."""

from dataclasses import dataclass

import numpy as np

from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.monitor import SILENT, Monitor


@dataclass(frozen=True)
class Sweeps:
    cycles: int = 2
    #: A block solve is one sweep, and this many times, at least once, a sweep back and one forth.
    returns: int = 1
    over_relaxation: float = 1.15


class Sap:
    """An `Inverse` for any time boundary of the operator that it was made with."""

    def __init__(
        self, operator: WilsonClover, monitor: Monitor = SILENT, sweeps: Sweeps | None = None
    ) -> None:
        self.sweeps, self._monitor = sweeps or Sweeps(), monitor
        ordering, backend = operator.ordering, operator.backend
        teams = min(backend.max_teams, ordering.block_count // 2)
        sites = teams * ordering.block_volume
        self._scratch = backend.empty(field_shape(sites, operator.lanes), np.float32)
        self._planes = backend.upload(ordering.plane_starts)

    def solve(
        self, operator: WilsonClover, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        operator.backend.clear(z)
        self.improve(operator, z, residual, rhs)

    def improve(
        self, operator: WilsonClover, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        """Move z towards D^-1 rhs. `residual`, which may be rhs, receives rhs - D z."""
        with self._monitor.phase("SAP"):
            for left in reversed(range(self.sweeps.cycles)):
                self.solve_blocks(operator, 0, z, None, rhs)
                self.solve_blocks(operator, 1, z, None if left else residual, rhs)
            if residual is not None:
                operator.residual(residual, rhs, z, colour=0)

    def solve_blocks(
        self,
        operator: WilsonClover,
        colour: int,
        z: DeviceArray,
        residual: DeviceArray | None,
        rhs: DeviceArray,
    ) -> None:
        sweeps, fields = self.sweeps, (z, residual, rhs, *operator.terms(inverse=True))
        volume = operator.ordering.block_volume
        work = self._scratch, self._planes, self._planes.size - 1, volume
        kernel = operator.backend.kernel("sap", "sap_blocks", np.float32, operator.lanes)
        for span in operator.spans(z, colour):
            count, first, skip = (sites // volume for sites in span)
            kernel(count, *fields, *work, sweeps.returns, sweeps.over_relaxation, first, skip)
