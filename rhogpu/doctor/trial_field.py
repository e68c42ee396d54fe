"""The generated field on which solves are timed."""

from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.eigensolver import Modes, lowest_modes
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims, dims_of
from rhogpu.solver.monitor import SILENT, Monitor
from rhogpu.solver.settings import Method, SolverSettings

# Heavy enough to converge on any lattice, however small.
ACTION = QuarkAction(kappa=0.12)


@dataclass(frozen=True)
class TrialField:
    thin: ComplexArray
    links: ComplexArray
    #: Of slice 0, which has the sources. For their cost, they serve the sinks on every slice too.
    modes: Modes

    @property
    def box(self) -> Box:
        return Box(dims_of(self.links), "p+a")

    def perambulators(
        self,
        backend: Backend,
        modes: int,
        batch: int | None,
        method: Method = "deflated",
        monitor: Monitor = SILENT,
    ) -> Perambulators:
        basis = np.array([self.modes.vectors[:modes]] * len(self.links))
        settings = SolverSettings(method=method, batch=batch)
        return Perambulators(backend, self.links, basis, ACTION, self.box, settings, monitor)


def trial_field(backend: Backend, dims: Dims, modes: int) -> TrialField:
    thin = next(generate_ensemble(backend, dims, 5.85, 1, seed=1, thermalisation=10))
    links = smear(backend, thin, Smearing("nhyp"))
    return TrialField(thin, links, lowest_modes(backend, links[0], modes))
