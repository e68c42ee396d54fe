"""The spatial profile of the smearing operator box = V V^+."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rhogpu.arrays import IndexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.parallel.group import ALONE
from rhogpu.parallel.split import Split

_MOST_ORIGINS = 512
# One of each pair of opposite axes, face diagonals and body diagonals, as (z, y, x).
_DIRECTIONS = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]


def smearing_profile(
    backend: Backend, vectors: Any, widths: Sequence[int], split: Split | None = None
) -> tuple[RealArray, RealArray]:
    """Distances, and Psi(r) = mean over x of sqrt(Tr[box(x, x + r) box(x + r, x)]) for each width.

    `vectors` is an array or dataset (t, mode, z, y, x, colour), which is read a slice at a time.
    r runs along the axes and diagonals to half the box, and equal distances are averaged. On a
    slice of more than 512 sites, x runs over a regular grid. On a split, `vectors` holds a rank's
    slices of the bulk, of which there may be none.
    """
    extents = np.array(vectors.shape[2:5])
    separations = _separations(extents)
    pairs = _pairs(extents, separations)
    ascending, order = np.unique(widths, return_inverse=True)
    tables = backend.upload(pairs), backend.upload(ascending.astype(np.int32))
    norms = backend.empty((len(ascending), *pairs.shape[:2]), np.float64)
    kernel = backend.kernel("profile", "box_norms", np.float64)
    mine = []
    for t in range(len(vectors)):
        modes = backend.upload(vectors[t, : ascending[-1]])
        kernel(pairs.size // 2, norms, modes, *tables, len(ascending), extents.prod())
        mine.append(np.sqrt(backend.download(norms)).mean(axis=2))
        del modes
    slices = [each for part in (split.group if split else ALONE).gather(mine) for each in part]
    psi = np.sum(np.divide(slices, len(slices)), axis=0)
    squares = (separations**2).sum(axis=1)
    means = [psi[:, squares == square].mean(axis=1) for square in np.unique(squares)]
    return np.sqrt(np.unique(squares)), np.transpose(means)[order]


def _separations(extents: IndexArray) -> IndexArray:
    along = [
        np.multiply(length, step)
        for step in _DIRECTIONS
        for length in range(1, extents[np.array(step) != 0].min() // 2 + 1)
    ]
    return np.array([(0, 0, 0), *along])


def _pairs(extents: IndexArray, separations: IndexArray) -> IndexArray:
    """The sites x and x + r, as (r, x, 2)."""
    spacing = next(s for s in itertools.count(1) if np.prod(-(-extents // s)) <= _MOST_ORIGINS)
    origins = np.indices(tuple(extents))[:, ::spacing, ::spacing, ::spacing].reshape(3, -1)
    pairs = np.empty((len(separations), origins.shape[1], 2), np.int32)
    for row, separation in zip(pairs, separations, strict=True):
        for end, sites in enumerate((origins, origins + separation[:, None])):
            row[:, end] = np.ravel_multi_index(tuple(sites), tuple(extents), mode="wrap")
    return pairs
