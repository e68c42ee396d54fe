"""The small random problem on which the kernels are checked."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import linalg

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import from_field, to_field
from rhogpu.dirac.operator import WilsonClover, wilson_clover
from rhogpu.dirac.reference import SparseMatrix, dirac_matrix
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims
from rhogpu.lattice.ordering import Ordering, block_ordering

DOUBLE, SINGLE = 1e-12, 1e-5
ACTION = QuarkAction(kappa=0.1, csw=1.0)
BLOCK = (2, 2, 2, 2)


@dataclass(frozen=True)
class Sample:
    backend: Backend
    lanes: int
    dims: Dims = (4, 4, 4, 4)

    @property
    def box(self) -> Box:
        """That of `dirac` and `operator`."""
        return Box(self.dims, "antiperiodic")

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def noise(self, *shape: int) -> ComplexArray:
        return self.rng.normal(size=shape) + 1j * self.rng.normal(size=shape)

    @cached_property
    def links(self) -> ComplexArray:
        generators = 0.1 * self.noise(*self.dims[::-1], 4, 3, 3)
        generators -= generators.conj().mT
        generators -= np.einsum("...aa,bc->...bc", generators, np.eye(3) / 3)
        return np.asarray(linalg.expm(generators))

    @cached_property
    def dirac(self) -> SparseMatrix:
        return dirac_matrix(self.links, ACTION, antiperiodic=True)

    def operator(self, real: DTypeLike, block: Dims) -> WilsonClover:
        ordering = block_ordering(self.dims, block)
        both = wilson_clover(self.backend, self.links, ACTION, ordering, self.lanes, [True])[True]
        return both.single if real == np.float32 else both.double

    def spinors(self) -> ComplexArray:
        """Random columns, one a lane, on the index of `dirac`."""
        return self.noise(self.dirac.shape[0], self.lanes)

    def field(self, ordering: Ordering, columns: ComplexArray, real: DTypeLike) -> DeviceArray:
        return to_field(self.backend, ordering, columns.T, self.lanes, real)

    def columns(self, ordering: Ordering, field: DeviceArray) -> ComplexArray:
        return from_field(self.backend, ordering, field).reshape(self.lanes, -1).T

    def dirac_part(self, keep: Callable[..., ArrayLike]) -> SparseMatrix:
        """The entries of `dirac` for which keep(row's site, column's site)."""
        part = self.dirac.tocoo(copy=True)
        part.data *= keep(part.row // 12, part.col // 12)
        part.eliminate_zeros()
        return part.tocsc()


@dataclass(frozen=True)
class Comparison:
    name: str
    #: The largest difference, over the reference's largest value. None if there is a `fault`.
    error: float | None
    tolerance: float | None
    fault: str | None = None

    @property
    def passed(self) -> bool:
        return self.error is not None and self.error <= (self.tolerance or 0)


Check: TypeAlias = Callable[[Sample], Iterator[Comparison]]


def compare(name: str, found: ArrayLike, plain: ArrayLike, tolerance: float) -> Comparison:
    error = float(np.abs(np.asarray(found) - np.asarray(plain)).max() / np.abs(plain).max())
    if not np.isfinite(error):
        return Comparison(name, None, tolerance, "the result holds NaN or infinity")
    return Comparison(name, error, tolerance)
