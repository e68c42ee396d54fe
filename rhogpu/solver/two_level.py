"""The deflated preconditioner: z = P (P^+ D P)^-1 P^+ r, which a smoother then improves."""

from collections.abc import Iterable
from typing import Protocol

import numpy as np

from rhogpu.backend import DeviceArray
from rhogpu.dirac.operator import WilsonClover
from rhogpu.solver.coarse import CoarseOperator, CoarseSolver, coarse_operators
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.subspace import Subspace


class Smoother(Protocol):
    def improve(
        self, operator: WilsonClover, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        """As `Inverse.solve`, but starting from z."""


class TwoLevel:
    """An `Inverse` for the operators that it was last told to `serve`."""

    def __init__(
        self,
        subspace: Subspace,
        coarse_solver: CoarseSolver,
        smoother: Smoother,
        monitor: Monitor = SILENT,
    ) -> None:
        self.subspace, self._coarse_solver, self._smoother = subspace, coarse_solver, smoother
        self._monitor = monitor
        self._coarse: dict[bool, CoarseOperator] = {}
        self._coarse_field = subspace.backend.empty(subspace.coarse_shape, np.float32)

    def serve(self, operator: WilsonClover, antiperiodic: Iterable[bool]) -> None:
        """Project `operator`, with each of these time boundaries, onto the subspace."""
        self._coarse = {}  # before the new ones are made
        self._coarse = coarse_operators(self.subspace, operator, antiperiodic)

    def solve(
        self, operator: WilsonClover, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        with self._monitor.phase("restriction"):
            self.subspace.restrict(self._coarse_field, rhs)
        self._coarse_solver.solve(self._coarse[operator.antiperiodic], self._coarse_field)
        with self._monitor.phase("prolongation"):
            self.subspace.prolong(z, self._coarse_field)
        self._smoother.improve(operator, z, residual, rhs)
