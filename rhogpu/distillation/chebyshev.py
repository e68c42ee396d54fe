"""Chebyshev-filtered subspace iteration for the lowest modes of the Laplacian L.

A block of vectors is filtered with an even polynomial in S = centre - L, which is small for
|S| < centre - cutoff and grows beyond, and then rotated to the Ritz vectors of S^2. Unlike a
single-vector Krylov method, this finds every member of a degenerate shell.

Where all extents are even, centre = 6 makes S the hopping term, which maps even sites to odd ones.
Only the even half x is then iterated, and the mode is (x, S x / s) / sqrt 2 for S^2 x = s^2 x.
Otherwise centre = 12 makes S positive, and x is the whole mode.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import DeviceArray
from rhogpu.distillation.laplacian import LANES, SliceOperators, mix_columns, overlaps
from rhogpu.errors import ConvergenceError

_MAX_SWEEPS = 8
_MAX_DEGREE = 200


class SubspaceIteration:
    """`operators` must have the even sites first."""

    def __init__(self, operators: SliceOperators, columns: int) -> None:
        self._operators, self._backend, self._columns = operators, operators.backend, columns
        self._halved = not any(extent % 2 for extent in operators.extents)
        self._centre = 6.0 if self._halved else 12.0
        self._rows = operators.sites // 2 if self._halved else operators.sites
        # Each holds x and then S x.
        shape = (2 * self._rows, 3, 2, columns)
        self._block, self._spare = (self._backend.empty(shape, np.float64) for _ in range(2))

    def run(self, count: int, tolerance: float) -> tuple[RealArray, DeviceArray]:
        """Ritz values and vectors, once `count` have converged or after a few sweeps."""
        backend, sites = self._backend, self._operators.sites
        start = np.random.default_rng(0).random((self._rows, 3, 2, self._columns))
        start -= 0.5
        backend.upload_into(self._block[: self._rows], start)
        del start
        # Weyl's law for the free field puts mode n near (2 pi^2 n / sites)^(2/3).
        lowest, cutoff = 0.0, min(0.6 + (2 * math.pi**2 * self._columns / sites) ** (2 / 3), 5.0)
        first_degree = 2 * math.ceil(math.log(1e5) / self._growth(lowest, cutoff) / 2)
        degrees = np.full(self._columns // LANES, first_degree)
        for _ in range(_MAX_SWEEPS):
            self._filter(degrees, lowest, cutoff)
            values = self._rayleigh_ritz()
            residuals = self._operators.residuals(self._block[:sites], values)[:count]
            if residuals.max() <= tolerance:
                break
            # Keep a gap when the block ends inside the last wanted shell.
            cutoff = min(max(values[-1], 1.05 * values[count - 1] + 0.01), self._centre - 0.1)
            lowest = values[0]
            degrees = self._degrees(values, residuals, cutoff, tolerance)
        return values, self._block[:sites]

    def _growth(self, values: ArrayLike, cutoff: float) -> RealArray:
        """The logarithm of the filter's gain at each value, for each degree."""
        argument = (self._centre - np.asarray(values)) / (self._centre - cutoff)
        return np.asarray(np.arccosh(np.maximum(argument, 1 + 1e-6)))

    def _degrees(
        self, values: RealArray, residuals: RealArray, cutoff: float, tolerance: float
    ) -> IndexArray:
        """An even degree for each group of columns, ascending: low modes converge sooner."""
        growth = self._growth(values[: len(residuals)], cutoff)
        needed = np.log(np.maximum(30 * residuals / tolerance, 1)) / growth
        # The lowest modes must not swamp the other columns, which hold a residual of them.
        safe = math.log(1e5 / max(residuals[:LANES].max(), 1e-8)) / growth[0]
        capped = np.pad(np.minimum(needed, min(safe, _MAX_DEGREE)), (0, len(values) - len(needed)))
        return 2 * np.ceil(np.maximum.accumulate(capped)[LANES - 1 :: LANES] / 2).astype(np.int32)

    def _filter(self, degrees: IndexArray, lowest: float, cutoff: float) -> None:
        """x <- T_n(S / radius) exp(-n growth) x, which keeps the lowest mode of order 1."""
        radius, damping = self._centre - cutoff, math.exp(-self._growth(lowest, cutoff))
        halves = self._block[: self._rows], self._block[self._rows :]
        for done in range(degrees[-1]):
            weight, keep = (2 * damping, -(damping**2)) if done else (damping, 0.0)
            finished, parity = int(np.count_nonzero(degrees <= done)), done % 2
            step = -weight / radius, self._centre, keep, finished, parity
            self._operators.laplacian(halves[parity], halves[1 - parity], *step)

    def _rayleigh_ritz(self) -> RealArray:
        backend, rows, whitening = self._backend, self._rows, self._whitening()
        x, image = self._block[:rows], self._block[rows:]
        self._operators.laplacian(x, image, -1.0, self._centre)
        projected = whitening.conj().T @ overlaps(backend, image, image) @ whitening
        negated_squares, rotation = np.linalg.eigh(-projected)
        roots = np.sqrt(np.maximum(-negated_squares, 1e-30))
        mixing = whitening @ rotation * math.sqrt(rows / self._operators.sites)
        mix_columns(backend, x, mixing, self._spare[:rows])
        if self._halved:
            mix_columns(backend, image, mixing / roots, self._spare[rows:])
        self._block, self._spare = self._spare, self._block
        return np.asarray(self._centre - roots)

    def _whitening(self) -> ComplexArray:
        """W such that x W is orthonormal. An ill-conditioned x is improved first."""
        for _ in range(4):
            x = self._block[: self._rows]
            gram = overlaps(self._backend, x, x)
            if not np.isfinite(gram).all():
                raise ConvergenceError("the Laplacian filter overflowed: the links are not unitary")
            scales = gram.diagonal().real ** -0.5
            weights, directions = np.linalg.eigh(gram * np.outer(scales, scales))
            whitening = scales[:, None] * directions / np.sqrt(np.maximum(weights, 1e-15))
            # The columns come out orthonormal to 1e-16 times this condition number.
            if weights[-1] < 1e3 * weights[0]:
                return np.asarray(whitening)
            mix_columns(self._backend, x, whitening, self._spare[: self._rows])
            self._block, self._spare = self._spare, self._block
        raise ConvergenceError("the eigensolver's vectors became linearly dependent")
