"""The lowest Laplacian modes of a time slice, each with its residual checked."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arguments import whole_number
from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.backend.footprint import Footprint
from rhogpu.distillation.chebyshev import SubspaceIteration
from rhogpu.distillation.laplacian import (
    SliceOperators,
    from_block,
    padded_columns,
    to_block,
)
from rhogpu.errors import ConvergenceError, RhoError, warn
from rhogpu.lattice.geometry import format_extents

TOLERANCE = 1e-10
_DEGENERATE = 1e-8
_MAX_WIDENINGS = 7
# Of equal eigenvalues: a free field's momentum has 48 images, and there are three colours.
_LARGEST_SHELL = 144


@dataclass(frozen=True)
class Modes:
    values: RealArray  # (mode,), ascending
    vectors: ComplexArray  # (mode, z, y, x, colour)
    residual: float  # the largest |(Laplacian - value) vector|


def lowest_modes(
    backend: Backend, slice_links: ComplexArray, count: int, widths: Iterable[int] = ()
) -> Modes:
    """Warns if `count` or one of `widths` cuts through a set of equal eigenvalues."""
    operators = SliceOperators(backend, slice_links, even_first=True)
    if not 1 <= whole_number("the number of modes", count) <= 3 * operators.sites:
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
                "Choose a width that ends on a whole shell.",
                kind="degenerate shell",
            )
    lexicographic = from_block(backend, block, count)[:, np.argsort(operators.order)]
    vectors = _fix_phases(lexicographic.reshape(count, -1))
    return Modes(values[:count], vectors.reshape(count, *slice_links.shape[:3], 3), residual)


def eigensolver_footprint(extents: Sequence[int], count: int) -> Footprint:
    """For one slice. Its block may have to be widened until a whole shell lies beyond the modes."""
    sites = math.prod(extents)
    columns = _columns(sites, count, widenings=1)
    if columns < count + _LARGEST_SHELL:
        columns = _columns(sites, count, widenings=2)
    block, ritz, links = 48 * sites * columns, 160 * columns**2, 1000 * sites
    wanted, dense = 48 * sites * count, columns >= 3 * sites
    host = 3 * block if dense else max(block + wanted, 3 * wanted)
    # The block and a spare, which with an odd extent hold a whole image each; the residuals' sums.
    blocks = 4 if any(extent % 2 for extent in extents) else 3 if dense else 2
    return Footprint(host + ritz + links, blocks * block + block // extents[0] + ritz // 2 + links)


def _columns(sites: int, count: int, widenings: int) -> int:
    """The block's width: the whole space, where it would be more than a quarter of that."""
    columns = padded_columns(count + max(8, count // 4))
    for _ in range(widenings):
        columns = padded_columns(3 * columns // 2)
    return padded_columns(3 * sites) if 4 * columns > 3 * sites else columns


def _converge(operators: SliceOperators, count: int) -> tuple[RealArray, DeviceArray, float]:
    residual = math.inf
    for widenings in range(_MAX_WIDENINGS):
        columns = _columns(operators.sites, count, widenings)
        if columns >= 3 * operators.sites:
            values, block = _whole_space(operators)
        else:
            values, block = SubspaceIteration(operators, columns).run(count, TOLERANCE)
        padded = np.pad(values, (0, block.shape[-1] - len(values)))
        residual = float(operators.residuals(block, padded)[:count].max())
        if residual <= TOLERANCE:
            return values, block, residual
        del block  # a cluster of close eigenvalues reaches past its edge
    raise ConvergenceError(
        f"the lowest {count} Laplacian modes reached a residual of {residual:.1e}, not "
        f"{TOLERANCE:.0e}. Check with `rho inspect` that the links are unitary."
    )


def _whole_space(operators: SliceOperators) -> tuple[RealArray, DeviceArray]:
    """Dense diagonalisation, for when the block would be much of the space."""
    backend, size = operators.backend, 3 * operators.sites
    identity = to_block(backend, np.eye(size, dtype=np.complex128))
    image = backend.empty(identity.shape, np.float64)
    operators.laplacian(identity, image)
    values, rows = np.linalg.eigh(from_block(backend, image, size).reshape(size, size).T)
    return values, to_block(backend, rows.T)


def _fix_phases(vectors: ComplexArray) -> ComplexArray:
    """Make each row's first component real and positive, or else the first that does not vanish."""
    anchors = vectors[:, 0].copy()
    for row in np.flatnonzero(abs(anchors) < 1e-8):
        anchors[row] = vectors[row, np.argmax(abs(vectors[row]) >= 1e-8)]
    vectors *= (abs(anchors) / anchors)[:, None]
    return vectors
