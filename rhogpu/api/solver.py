"""The Dirac solver, for any source."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

from numpy.typing import ArrayLike

from rhogpu.api.quark import chosen_quark
from rhogpu.arguments import complex_array
from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import select_backend
from rhogpu.dirac.action import CloverKind, QuarkAction
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box, boundary_for
from rhogpu.lattice.geometry import as_links, dims_of, has_open_boundaries
from rhogpu.operators.quarks import Flavour
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import plan_for, widest_plan
from rhogpu.solver.settings import Method, SetUp, SolverSettings


@dataclass(frozen=True)
class Solution:
    """`iterations` and the true relative `residuals` have one entry for each source."""

    fields: ComplexArray
    iterations: IndexArray
    residuals: RealArray


class DiracSolver:
    """The Wilson-clover solver of one gauge field. Its set-up is made here, once.

    The action's keywords are the keys of a run file's [quark]. If they give both quarks'
    masses, `flavour` chooses one. The boundary is by default antiperiodic, or open if the field
    is. It cannot know how many solves will follow, so its `setup` is "quick" unless "thorough" is
    asked for.
    """

    def __init__(
        self,
        links: ArrayLike,
        kappa: float | None = None,
        *,
        mass: float | None = None,
        csw: float = 1.0,
        boundary: Literal["antiperiodic", "periodic", "open"] | None = None,
        clover: CloverKind = "standard",
        cf: float = 1.0,
        xi0: float = 1.0,
        nu: float = 1.0,
        csw_time: float | None = None,
        strange_kappa: float | None = None,
        strange_mass: float | None = None,
        flavour: Flavour | None = None,
        tolerance: float = SolverSettings.tolerance,
        method: Method = "deflated",
        setup: SetUp = "auto",
        backend: str = "auto",
    ) -> None:
        field, device = as_links(links), select_backend(backend)
        box = Box(
            dims_of(field), boundary_for(has_open_boundaries(field), boundary, "antiperiodic")
        )
        settings = SolverSettings(tolerance, method, setup=setup)
        flavour, kappa = chosen_quark(flavour, (kappa, mass), (strange_kappa, strange_mass))
        action = QuarkAction(kappa, csw, flavour, clover, cf, xi0, nu, csw_time)
        if len(box.solves) > 1:
            raise RhoError(f'boundary must be "antiperiodic" or "periodic", not {boundary!r}')
        at_width = partial(plan_for, box, settings, action=action)
        plan = widest_plan(device.free_memory(), device.batch_choices, settings, 12, at_width)
        self._antiperiodic, self._shape = box.solves[0], (*field.shape[:4], 4, 3)
        self._solver = Solver(device, field, action, plan)
        self.description = self._solver.description

    def solve(self, sources: ArrayLike) -> Solution:
        """D^-1 on sources (..., t, z, y, x, spin, colour). Many at once are much faster."""
        given = complex_array("the sources", sources)
        if given.shape[-6:] != self._shape:
            raise RhoError(f"the sources have shape {given.shape}, which must end in {self._shape}")
        fields, report = self._solver.solve(given.reshape(-1, *self._shape), self._antiperiodic)
        self.description = self._solver.description
        each = given.shape[:-6]
        return Solution(
            fields.reshape(given.shape),
            report.iterations.reshape(each),
            report.residuals.reshape(each),
        )
