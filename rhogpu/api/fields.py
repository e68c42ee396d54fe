"""Gauge fields and quark fields."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

from rhogpu.arguments import complex_array
from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import select_backend
from rhogpu.dirac.action import QuarkAction
from rhogpu.errors import RhoError
from rhogpu.gauge import smearing
from rhogpu.gauge.heatbath import generate_ensemble
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import as_links, dims_of
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import plan_for, widest_plan
from rhogpu.solver.settings import Method, SolverSettings


def generate(
    dims: Sequence[int], beta: float, count: int, seed: int, *, backend: str = "auto"
) -> Iterator[ComplexArray]:
    """The quenched fields that `rho generate` makes. `dims` is (x, y, z, t)."""
    return generate_ensemble(select_backend(backend), dims, beta, count, seed)


def smear(
    links: ArrayLike,
    kind: smearing.SmearingKind = "nhyp",
    *,
    alpha: tuple[float, float, float] = smearing.Smearing.alpha,
    stout_steps: int = smearing.Smearing.stout_steps,
    stout_rho: float = smearing.Smearing.stout_rho,
    stout_spatial: bool = False,
    backend: str = "auto",
) -> ComplexArray:
    """The smeared links (t, z, y, x, mu, 3, 3)."""
    settings = smearing.Smearing(kind, alpha, stout_steps, stout_rho, stout_spatial)
    return smearing.smear(select_backend(backend), as_links(links), settings)


@dataclass(frozen=True)
class Solution:
    """`iterations` and the true relative `residuals` have one entry for each source."""

    fields: ComplexArray
    iterations: IndexArray
    residuals: RealArray


class DiracSolver:
    """The Wilson-clover solver of one gauge field. Its set-up is made here, once."""

    def __init__(
        self,
        links: ArrayLike,
        kappa: float,
        *,
        csw: float = 1.0,
        boundary: Literal["antiperiodic", "periodic"] = "antiperiodic",
        tolerance: float = SolverSettings.tolerance,
        method: Method = "deflated",
        backend: str = "auto",
    ) -> None:
        field, device = as_links(links), select_backend(backend)
        box, settings = Box(dims_of(field), boundary), SolverSettings(tolerance, method)
        action = QuarkAction(kappa, csw)
        if len(box.solves) > 1:
            raise RhoError(f'boundary must be "antiperiodic" or "periodic", not {boundary!r}')
        plan = widest_plan(device, settings, 12, lambda lanes: plan_for(box, settings, lanes))
        self.description = plan.description
        self._antiperiodic, self._shape = box.solves[0], (*field.shape[:4], 4, 3)
        self._solver = Solver(device, field, action, plan)

    def solve(self, sources: ArrayLike) -> Solution:
        """D^-1 on sources (..., t, z, y, x, spin, colour). Many at once are much faster."""
        given = complex_array("the sources", sources)
        if given.shape[-6:] != self._shape:
            raise RhoError(f"the sources have shape {given.shape}, which must end in {self._shape}")
        fields, report = self._solver.solve(given.reshape(-1, *self._shape), self._antiperiodic)
        each = given.shape[:-6]
        return Solution(
            fields.reshape(given.shape),
            report.iterations.reshape(each),
            report.residuals.reshape(each),
        )
