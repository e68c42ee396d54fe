"""The lowest Laplacian modes of a time slice, by Chebyshev-filtered subspace iteration.

A block of vectors, somewhat wider than the number wanted, is filtered with a polynomial that is
small on [cutoff, 12] and grows below it, then rotated to its Ritz vectors. Unlike a single-vector
Krylov method, it finds every member of a degenerate shell.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray, IndexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.distillation.laplacian import (
    LANES,
    SliceOperators,
    from_block,
    mix_columns,
    overlaps,
    padded_columns,
    to_block,
)
from rhogpu.errors import ConvergenceError, RhoError, warn
from rhogpu.lattice.geometry import format_extents

TOLERANCE = 1e-10
_SPECTRUM_TOP = 12.001  # 12 for unitary links; stored links are unitary to about 1e-6
_DEGENERATE = 1e-8
_MAX_WIDENINGS = 7
_SWEEPS_BEFORE_WIDENING = 8
_MAX_DEGREE = 200


@dataclass(frozen=True)
class Modes:
    values: RealArray  # (mode,), ascending
    vectors: ComplexArray  # (mode, z, y, x, colour)
    residual: float  # the largest |(Laplacian - value) vector|


def lowest_modes(
    backend: Backend, slice_links: ComplexArray, count: int, widths: Iterable[int] = ()
) -> Modes:
    """Warns if `count` or one of `widths` cuts through a set of equal eigenvalues."""
    operators = SliceOperators(backend, slice_links)
    if not 1 <= count <= 3 * operators.sites:
        raise RhoError(
            f"{count} Laplacian modes were asked for, but a {format_extents(operators.extents)} "
            f"slice has {3 * operators.sites}. Choose widths from 1 to {3 * operators.sites}."
        )
    if not np.isfinite(slice_links).all():
        raise RhoError("the links contain NaN or infinity, so they have no Laplacian modes")
    values, block, residual = _converge(operators, count)
    for width in sorted({count, *widths}):
        if width < len(values) and values[width] - values[width - 1] < _DEGENERATE:
            below = np.count_nonzero(values < values[width] - _DEGENERATE)
            warn(
                f"a width of {width} modes splits a degenerate shell that starts after mode "
                f"{below}, so the smearing is arbitrary and breaks the lattice's symmetries. "
                "Choose a width that ends on a whole shell."
            )
    vectors = _fix_phases(from_block(backend, block)[:count].reshape(count, -1))
    return Modes(values[:count], vectors.reshape(count, *slice_links.shape[:3], 3), residual)


def _converge(operators: SliceOperators, count: int) -> tuple[RealArray, DeviceArray, float]:
    columns = padded_columns(count + max(8, count // 4))
    residual = math.inf
    for _ in range(_MAX_WIDENINGS):
        if 2 * columns > 3 * operators.sites:
            values, block = _whole_space(operators)
        else:
            values, block = _iterate(operators, count, columns)
        padded = np.pad(values, (0, block.shape[-1] - len(values)))
        residual = float(operators.residuals(block, padded)[:count].max())
        if residual <= TOLERANCE:
            return values, block, residual
        # A cluster of close eigenvalues reaches past the block's edge.
        columns = padded_columns(3 * columns // 2)
    raise ConvergenceError(
        f"the lowest {count} Laplacian modes reached a residual of {residual:.1e}, not "
        f"{TOLERANCE:.0e}. Check with `rho inspect` that the links are unitary."
    )


def _iterate(operators: SliceOperators, count: int, columns: int) -> tuple[RealArray, DeviceArray]:
    backend = operators.backend
    start = np.random.default_rng(0).random((operators.sites, 3, 2, columns)) - 0.5
    block, spare = backend.empty(start.shape, np.float64), backend.empty(start.shape, np.float64)
    backend.copy(block, backend.upload(start))
    # Weyl's law for the free field puts mode n near (2 pi^2 n / sites)^(2/3).
    cutoff = min(0.6 + (2 * math.pi**2 * columns / operators.sites) ** (2 / 3), 8.0)
    lowest = 0.0
    degrees = np.full(columns // LANES, 2 * math.ceil(math.log(1e5) / _growth(0.0, cutoff) / 2))
    for _ in range(_SWEEPS_BEFORE_WIDENING):
        _filter(operators, block, spare, degrees, lowest, cutoff)
        values, block, spare = _rayleigh_ritz(operators, block, spare)
        residuals = operators.residuals(block, values)[:count]
        if residuals.max() <= TOLERANCE:
            break
        # Keep a gap when the block ends inside the last wanted shell.
        lowest, cutoff = values[0], min(max(values[-1], 1.05 * values[count - 1] + 0.01), 11.0)
        degrees = _degrees(values, residuals, cutoff)
    return values, block


def _growth(values: ArrayLike, cutoff: float) -> RealArray:
    """The logarithm of the filter's gain at each value, for each degree."""
    argument = 1 + 2 * (cutoff - np.asarray(values)) / (_SPECTRUM_TOP - cutoff)
    return np.asarray(np.arccosh(np.maximum(argument, 1 + 1e-6)))


def _degrees(values: RealArray, residuals: RealArray, cutoff: float) -> IndexArray:
    """An even degree for each group of columns, ascending: low modes converge sooner."""
    growth = _growth(values[: len(residuals)], cutoff)
    needed = np.log(np.maximum(30 * residuals / TOLERANCE, 1)) / growth
    # The lowest mode must not swamp the other columns, in which it has a share ~ its residual.
    safe = math.log(min(1e5 / (residuals[:LANES].max() + 1e-16), 1e13)) / growth[0]
    capped = np.pad(np.minimum(needed, min(safe, _MAX_DEGREE)), (0, len(values) - len(needed)))
    return 2 * np.ceil(np.maximum.accumulate(capped)[LANES - 1 :: LANES] / 2).astype(np.int32)


def _filter(
    operators: SliceOperators,
    block: DeviceArray,
    spare: DeviceArray,
    degrees: IndexArray,
    lowest: float,
    cutoff: float,
) -> None:
    """T_n((centre - Laplacian)/radius) exp(-n growth), which is of order 1 at the lowest mode."""
    centre, radius = (_SPECTRUM_TOP + cutoff) / 2, (_SPECTRUM_TOP - cutoff) / 2
    damping = math.exp(-_growth(lowest, cutoff))
    for done in range(degrees[-1]):
        weight, keep = (-2 * damping, -(damping**2)) if done else (-damping, 0.0)
        finished = int(np.count_nonzero(degrees <= done))
        operators.laplacian(block, spare, weight / radius, centre, keep, finished)
        block, spare = spare, block


def _rayleigh_ritz(
    operators: SliceOperators, block: DeviceArray, spare: DeviceArray
) -> tuple[RealArray, DeviceArray, DeviceArray]:
    backend = operators.backend
    for _ in range(4):
        gram = overlaps(backend, block, block)
        if not np.isfinite(gram).all():
            raise ConvergenceError("the Laplacian filter overflowed: the links are not unitary")
        scales = gram.diagonal().real ** -0.5
        weights, directions = np.linalg.eigh(gram * np.outer(scales, scales))
        whitening = scales[:, None] * directions / np.sqrt(np.maximum(weights, 1e-15))
        # The columns come out orthonormal to 1e-16 times this condition number.
        if weights[-1] < 1e3 * weights[0]:
            break
        mix_columns(backend, block, whitening, spare)
        block, spare = spare, block
    else:
        raise ConvergenceError("the eigensolver's vectors became linearly dependent")
    operators.laplacian(block, spare)
    projected = whitening.conj().T @ overlaps(backend, block, spare) @ whitening
    values, rotation = np.linalg.eigh(projected)
    mix_columns(backend, block, whitening @ rotation, spare)
    return values, spare, block


def _whole_space(operators: SliceOperators) -> tuple[RealArray, DeviceArray]:
    """Dense diagonalisation, for when the block would be most of the space."""
    backend, size = operators.backend, 3 * operators.sites
    identity = to_block(backend, np.eye(size, dtype=np.complex128))
    image = backend.empty(identity.shape, np.float64)
    operators.laplacian(identity, image)
    values, rows = np.linalg.eigh(from_block(backend, image)[:size].reshape(size, size).T)
    return values, to_block(backend, rows.T)


def _fix_phases(vectors: ComplexArray) -> ComplexArray:
    """Make each row's first component real and positive, or else the first that does not vanish."""
    anchors = vectors[:, 0].copy()
    for row in np.flatnonzero(abs(anchors) < 1e-8):
        anchors[row] = vectors[row, np.argmax(abs(vectors[row]) >= 1e-8)]
    vectors *= (abs(anchors) / anchors)[:, None]
    return vectors
