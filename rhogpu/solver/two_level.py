"""The deflated preconditioner: z = P (P^+ D P)^-1 P^+ r, which a smoother then improves."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from rhogpu.backend import DeviceArray
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.coarse import CoarseOperator
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.nesting import Inverse
from rhogpu.solver.subspace import Subspace

COARSE_SOLVE = "coarse solve"


class Smoother(Protocol):
    def improve(
        self, operator: WilsonClover, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        """As `Inverse.solve`, but starting from z."""


class TwoLevel:
    """An `Inverse` for each time boundary that `coarse` has an operator and a solver for."""

    def __init__(
        self,
        subspace: Subspace,
        coarse: Mapping[bool, tuple[CoarseOperator, Inverse[CoarseOperator]]],
        smoother: Smoother,
        monitor: Monitor = SILENT,
    ) -> None:
        self.subspace, self.coarse, self._smoother = subspace, coarse, smoother
        self._monitor = monitor
        self._coarse_field = subspace.backend.empty(subspace.coarse_shape, np.float32)

    def solve(
        self, operator: WilsonClover, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        coarse_operator, red_solver = self.coarse[operator.antiperiodic]
        with self._monitor.phase("restriction"):
            self.subspace.restrict(self._coarse_field, rhs)
        with self._monitor.phase(COARSE_SOLVE):
            coarse_operator.solve(self._coarse_field, red_solver)
        with self._monitor.phase("prolongation"):
            self.subspace.prolong(z, self._coarse_field)
        self._smoother.improve(operator, z, residual, rhs)
