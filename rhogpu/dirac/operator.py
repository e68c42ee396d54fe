"""The Wilson-clover operator D = A + H on the device; reference.py has its formula."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from numpy.typing import DTypeLike

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.exchange import Exchange, Span, with_ghosts
from rhogpu.dirac.halo import Halo
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import has_open_boundaries
from rhogpu.lattice.ordering import Ordering
from rhogpu.operators.gammas import GAMMA
from rhogpu.parallel.group import Group
from rhogpu.parallel.split import Split, whole

#: Flops a site and lane, as usually counted: one direction's hop, and D with its site term.
HOP_FLOPS = 165
DIRAC_FLOPS = 8 * HOP_FLOPS + 504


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
    #: Only single precision has it.
    clover_inverse: DeviceArray | None
    neighbours: DeviceArray
    halo: Halo

    @property
    def group(self) -> Group:
        return self.halo.exchange.split.group

    def apply(self, out: DeviceArray, field: DeviceArray) -> None:
        self._launch("dirac", self.spans(field), out, field, *self.terms())

    def residual(
        self, out: DeviceArray, rhs: DeviceArray, field: DeviceArray, colour: int | None = None
    ) -> None:
        """out = rhs - D field, on the blocks of one colour or everywhere."""
        self._launch("dirac_residual", self.spans(field, colour), out, rhs, field, *self.terms())

    def solve_odd(
        self, odd: DeviceArray, rhs: DeviceArray | None, even: DeviceArray | None
    ) -> None:
        """odd = A^-1 (rhs - H even), in the even-odd ordering. None stands for zero."""
        self._launch("solve_odd", self.spans(even, 1), odd, rhs, even, *self.terms(inverse=True))

    def apply_even(self, out: DeviceArray, even: DeviceArray | None, odd: DeviceArray) -> None:
        """out = A even + H odd, in the even-odd ordering. None stands for zero."""
        spans = self.halo.spans(odd, self.antiperiodic, 0, first=len(odd))
        self._launch("dirac_even", spans, out, even, odd, *self.terms())

    def apply_block_part(self, out: DeviceArray, field: DeviceArray, direction: int) -> None:
        """The hops from the next block in `direction`; for -1, all that stays within a block."""
        spans, size = self.spans(field if direction >= 6 else None), self.ordering.block_volume
        self._launch("dirac_block_part", spans, out, field, size, direction, *self.terms())

    def spans(self, field: DeviceArray | None, colour: int | None = None) -> Iterator[Span]:
        """Launch a kernel whose hops read `field` on each of these, as it comes."""
        return self.halo.spans(field, self.antiperiodic, colour)

    def terms(self, inverse: bool = False) -> tuple[DeviceArray | int, ...]:
        """The operator as kernels take it, with the site term or with its inverse."""
        site = self.clover_inverse if inverse else self.clover
        assert site is not None, "double precision keeps no inverse"
        return self.links, site, self.neighbours, self.halo.ghosts, self.ordering.volume

    def _launch(self, name: str, spans: Iterator[Span], *arguments: object) -> None:
        kernel = self.backend.kernel("dirac", name, self.real, self.lanes)
        for length, first, skip in spans:
            kernel(length, *arguments, first, skip)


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
    split: Split | None = None,
) -> dict[bool, MixedOperator]:
    """D for each of a box's `solves`, from a rank's slices of the links. They share all arrays.

    With open boundaries the first and the last slice have no hops, so a field that vanishes there
    stays zero.
    """
    split, slices = split or whole(len(links)), ordering.dims[3]
    ordered = links.reshape(-1, 4, 3, 3)[ordering.sites].astype(np.complex128, copy=False)
    if not np.isfinite(ordered).all():
        raise RhoError("the links contain NaN or infinity")
    ordered, times = (with_ghosts(split, x, ordering.faces) for x in (ordered, ordering.times))
    neighbours = backend.upload(ordering.neighbours)
    diagonal, factors = _slice_factors(action, slices, is_open_field(links, split))
    clover = _clover_term(backend, ordered, neighbours, action, diagonal[ordering.times])
    inverse = backend.download(clover_inverse(backend, clover)).astype(np.complex64)
    if not np.isfinite(inverse).all():
        raise RhoError(f"the clover term is singular at kappa = {action.kappa}, csw = {action.csw}")
    single_clover = backend.upload(backend.download(clover).astype(np.complex64))
    hopping, exchange = factors[times, :, None, None] * ordered, Exchange(backend, split)

    def operator(real: DTypeLike, *terms: DeviceArray | None) -> WilsonClover:
        hops = backend.upload(hopping.astype(np.result_type(real, np.complex64), copy=False))
        site, site_inverse = terms
        stored = hops, site, site_inverse, neighbours, Halo(exchange, ordering, lanes, real)
        return WilsonClover(backend, ordering, lanes, real, False, *stored)

    double = operator(np.float64, clover, None)
    single = operator(np.float32, single_clover, backend.upload(inverse))
    return {
        flip: MixedOperator(replace(double, antiperiodic=flip), replace(single, antiperiodic=flip))
        for flip in antiperiodic
    }


def is_open_field(links: ComplexArray, split: Split) -> bool:
    """From a rank's slices of the links. Only the last rank can tell."""
    return split.group.gather(has_open_boundaries(links))[-1]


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
) -> DeviceArray:
    sites = len(diagonal)
    csw = [*[action.csw / action.xi0] * 3, action.temporal_csw]
    planes = np.array([-csw[n] / 16 * GAMMA[m] @ GAMMA[n] for m, n in combinations(range(4), 2)])
    clover = backend.empty((sites, 36), np.complex128)
    build = backend.kernel("clover", "clover_term", np.float64)
    field, constants = (sites, clover, backend.upload(links), neighbours), backend.upload(diagonal)
    if action.clover == "exponential":
        build(*field, backend.upload(planes / action.diagonal), None)
        backend.kernel("clover", "clover_exponential", np.float64)(2 * sites, clover, constants)
    else:
        build(*field, backend.upload(planes), constants)
    return clover


def clover_inverse(backend: Backend, clover: DeviceArray) -> DeviceArray:
    inverse = backend.empty(clover.shape, np.complex128)
    backend.kernel("clover", "clover_inverse", np.float64)(2 * len(clover), inverse, clover)
    return inverse
