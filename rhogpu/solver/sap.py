"""The Schwarz alternating procedure (Luscher, hep-lat/0310048)."""

import numpy as np

from rhogpu.backend import DeviceArray
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.monitor import SILENT, Monitor

CYCLES = 2
SWEEPS = 8  # over half a block each, in every block solve


class Sap:
    """An `Inverse` for any time boundary of the operator that it was made with."""

    def __init__(self, operator: WilsonClover, monitor: Monitor = SILENT) -> None:
        self._monitor = monitor
        ordering, backend = operator.ordering, operator.backend
        teams = min(backend.max_teams, ordering.block_count // 2)
        sites = teams * ordering.block_volume
        self._scratch = backend.empty(field_shape(sites, operator.lanes), np.float32)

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
            for cycle in range(1, CYCLES + 1):
                self.solve_blocks(operator, 0, z, None, rhs)
                self.solve_blocks(operator, 1, z, residual if cycle == CYCLES else None, rhs)
            if residual is not None:
                operator.residual(residual, rhs, z, operator.ordering.volume // 2)

    def solve_blocks(
        self,
        operator: WilsonClover,
        colour: int,
        z: DeviceArray,
        residual: DeviceArray | None,
        rhs: DeviceArray,
    ) -> None:
        ordering = operator.ordering
        count, even = ordering.block_count // 2, ordering.even_sites
        terms = operator.links, operator.clover, operator.clover_inverse, operator.neighbours
        blocks = colour * count, even, ordering.block_volume - even
        kernel = operator.backend.kernel("sap", "sap_blocks", np.float32, operator.lanes)
        kernel(count, z, residual, rhs, *terms, self._scratch, *blocks, SWEEPS)
