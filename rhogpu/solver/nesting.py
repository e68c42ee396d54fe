"""The one form of every single-precision solver, so that each can precondition another.

A solver owns its work space and its preconditioner. It is handed the operator with each
right-hand side, so one set-up serves both time boundaries.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import DeviceArray
from rhogpu.errors import ConvergenceError
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.stack import Stack

Operator = TypeVar("Operator", contravariant=True)


class BreakdownError(ConvergenceError):
    """A method has no correction to give."""


class Inverse(Protocol[Operator]):
    def solve(
        self, operator: Operator, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        """Write z ~ A^-1 rhs. `residual`, which may be rhs, receives rhs - A z."""


@dataclass(frozen=True)
class Nested:
    """How a Krylov method works as an `Inverse`, and the name by which it is monitored."""

    name: str
    #: It stops once the residual has fallen by this factor, or after `max_steps`.
    tolerance: float = 0.1
    max_steps: int = 32
    monitor: Monitor = SILENT


@dataclass(frozen=True)
class Correction:
    """The sum of weights x slots, and what it does for each lane."""

    stack: Stack
    slots: Sequence[int]
    weights: ComplexArray
    reduction: RealArray  # |r| after over |r| before, as iterated
    iterations: IndexArray


class Krylov(ABC, Generic[Operator]):
    """A method that runs in cycles. Every lane has its own scalars."""

    #: Where a whole solve gives up, unless the user says otherwise.
    max_iterations: int

    def __init__(self, stack: Stack, nested: Nested) -> None:
        self.backend, self.nested = stack.backend, nested
        #: Where the caller of `cycle` puts the right-hand side.
        self.rhs = stack[0]

    def cycle(self, operator: Operator, goal: RealArray, max_steps: int) -> Correction:
        """Step until each lane's residual has fallen by its `goal`, or a restart is due."""
        with self.nested.monitor.phase(self.nested.name):
            return self._cycle(operator, goal, max_steps)

    def solve(
        self, operator: Operator, z: DeviceArray, residual: DeviceArray | None, rhs: DeviceArray
    ) -> None:
        """One cycle, as an `Inverse`."""
        nested = self.nested
        with nested.monitor.phase(nested.name):
            if rhs is not self.rhs:
                self.backend.copy(self.rhs, rhs)
            goal = np.full(self.rhs.shape[-1], nested.tolerance)
            found = self._cycle(operator, goal, nested.max_steps)
            found.stack.combine(z, found.slots, found.weights)
            if residual is not None:
                self._write_residual(operator, residual, z)

    @abstractmethod
    def _cycle(self, operator: Operator, goal: RealArray, max_steps: int) -> Correction: ...

    @abstractmethod
    def _write_residual(self, operator: Operator, out: DeviceArray, z: DeviceArray) -> None:
        """What the last cycle's correction z leaves of its right-hand side."""

    def _log(self, step: int, reduction: RealArray) -> None:
        self.nested.monitor.iteration(self.nested.name, step, reduction)
