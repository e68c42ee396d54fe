"""The Wilson-clover operator D = A + H on the device; reference.py has its formula."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import DTypeLike

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.errors import RhoError
from rhogpu.lattice.box import time_hop_factors
from rhogpu.lattice.geometry import has_open_boundaries
from rhogpu.lattice.ordering import Ordering
from rhogpu.operators.gammas import GAMMA

#: Flops a site and lane, as usually counted: one direction's hop, and D with its site term.
HOP_FLOPS = 165
DIRAC_FLOPS = 8 * HOP_FLOPS + 504
_LOOKAHEAD = 2  # as in kernels/wilson.cuh


@dataclass(frozen=True)
class WilsonClover:
    """D in one precision, for batches of `lanes` fields. kernels/wilson.cuh gives the layouts."""

    backend: Backend
    ordering: Ordering
    lanes: int
    real: DTypeLike
    antiperiodic: bool
    links: DeviceArray
    clover: DeviceArray
    clover_inverse: DeviceArray
    neighbours: DeviceArray

    def apply(self, out: DeviceArray, field: DeviceArray) -> None:
        self._launch("dirac", self.ordering.volume, out, field, *self.terms)

    def residual(self, out: DeviceArray, rhs: DeviceArray, field: DeviceArray, sites: int) -> None:
        """out = rhs - D field on the first `sites` sites."""
        self._launch("dirac_residual", sites, out, rhs, field, *self.terms)

    def solve_odd(
        self, odd: DeviceArray, rhs: DeviceArray | None, even: DeviceArray | None
    ) -> None:
        """odd = A^-1 (rhs - H even), in the even-odd ordering. None stands for zero."""
        terms = self.links, self.clover_inverse, self.neighbours
        self._launch("solve_odd", self.ordering.volume // 2, odd, rhs, even, *terms)

    def apply_even(self, out: DeviceArray, even: DeviceArray | None, odd: DeviceArray) -> None:
        """out = A even + H odd, in the even-odd ordering. None stands for zero."""
        self._launch("dirac_even", self.ordering.volume // 2, out, even, odd, *self.terms)

    def apply_block_part(self, out: DeviceArray, field: DeviceArray, direction: int) -> None:
        """The hops from the next block in `direction`; for -1, all that stays within a block."""
        size = self.ordering.block_volume
        self._launch(
            "dirac_block_part", self.ordering.volume, out, field, *self.terms, size, direction
        )

    @property
    def terms(self) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
        return self.links, self.clover, self.neighbours

    def _launch(self, name: str, *arguments: object) -> None:
        self.backend.kernel("dirac", name, self.real, self.lanes)(*arguments)


@dataclass(frozen=True)
class MixedOperator:
    double: WilsonClover
    single: WilsonClover


def wilson_clover(
    backend: Backend,
    links: ComplexArray,
    action: QuarkAction,
    ordering: Ordering,
    lanes: int,
    antiperiodic: Iterable[bool],
) -> dict[bool, MixedOperator]:
    """D for each of a box's `solves`. They share the clover term, which sees no boundary.

    With open boundaries the first and the last slice have no hops, so a field that vanishes there
    stays zero.
    """
    ordered = links.reshape(-1, 4, 3, 3)[ordering.sites].astype(np.complex128, copy=False)
    if not np.isfinite(ordered).all():
        raise RhoError("the links contain NaN or infinity")
    neighbours = backend.upload(np.pad(ordering.neighbours, ((0, _LOOKAHEAD), (0, 0))))
    diagonal, factors = _slice_factors(action, len(links), has_open_boundaries(links))
    clover, inverse = _clover_term(backend, ordered, neighbours, action, diagonal[ordering.times])
    single_terms = [backend.download(term).astype(np.complex64) for term in (clover, inverse)]
    if not np.isfinite(single_terms[1]).all():
        raise RhoError(f"the clover term is singular at kappa = {action.kappa}, csw = {action.csw}")
    single_clover, single_inverse = map(backend.upload, single_terms)
    operators = {}
    for flip in antiperiodic:
        hopping = factors[ordering.times, :, None, None] * ordered
        hopping[:, 3] *= time_hop_factors(ordering.dims[3], flip)[ordering.times, None, None]
        stored = backend.upload(hopping), clover, inverse, neighbours
        double = WilsonClover(backend, ordering, lanes, np.float64, flip, *stored)
        single = replace(
            double,
            real=np.float32,
            links=backend.upload(hopping.astype(np.complex64)),
            clover=single_clover,
            clover_inverse=single_inverse,
        )
        operators[flip] = MixedOperator(double, single)
    return operators


def _slice_factors(action: QuarkAction, slices: int, is_open: bool) -> tuple[RealArray, RealArray]:
    """c(t) of the site term, and the factor (t, mu) on each link in the hopping term."""
    diagonal = np.full(slices, action.diagonal)
    hops = np.tile(-0.5 * np.array([*[action.spatial_hopping] * 3, 1]), (slices, 1))
    if is_open:
        diagonal[[1, -2]] += action.cf - 1
        hops[[0, -1]] = hops[-2, 3] = 0
    return diagonal, hops


def _clover_term(
    backend: Backend,
    links: ComplexArray,
    neighbours: DeviceArray,
    action: QuarkAction,
    diagonal: RealArray,
) -> tuple[DeviceArray, DeviceArray]:
    sites = len(links)
    csw = [*[action.csw / action.xi0] * 3, action.temporal_csw]
    planes = np.array([-csw[n] / 16 * GAMMA[m] @ GAMMA[n] for m, n in combinations(range(4), 2)])
    clover, inverse = (backend.empty((sites, 36), np.complex128) for _ in range(2))
    build = backend.kernel("clover", "clover_term", np.float64)
    field, constants = (sites, clover, backend.upload(links), neighbours), backend.upload(diagonal)
    if action.clover == "exponential":
        build(*field, backend.upload(planes / action.diagonal), None)
        backend.kernel("clover", "clover_exponential", np.float64)(2 * sites, clover, constants)
    else:
        build(*field, backend.upload(planes), constants)
    backend.kernel("clover", "clover_inverse", np.float64)(2 * sites, inverse, clover)
    return clover, inverse
