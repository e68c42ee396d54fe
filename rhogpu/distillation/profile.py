"""The spatial profile of the smearing operator box = V V^+."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray

_MOST_ORIGINS = 512
# One of each pair of opposite axes, face diagonals and body diagonals, as (z, y, x).
_DIRECTIONS = [step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)]


def smearing_profile(vectors: ComplexArray, widths: Sequence[int]) -> tuple[RealArray, RealArray]:
    """Distances, and Psi(r) = mean over x of sqrt(Tr[box(x, x + r) box(x + r, x)]) for each width.

    `vectors` is (mode, z, y, x, colour). r runs along the axes and diagonals to half the box, and
    equal distances are averaged. On a slice of more than 512 sites, x runs over a regular grid.
    """
    extents = np.array(vectors.shape[1:4])
    spacing = next(s for s in itertools.count(1) if np.prod(-(-extents // s)) <= _MOST_ORIGINS)
    origins = np.indices(vectors.shape[1:4])[:, ::spacing, ::spacing, ::spacing].reshape(3, -1)
    sites = np.ascontiguousarray(vectors[: max(widths)].transpose(1, 2, 3, 4, 0))
    near = sites[tuple(origins)].conj().mT
    separations: list[tuple[int, ...]] = [(0, 0, 0)]
    separations += [
        tuple(length * component for component in step)
        for step in _DIRECTIONS
        for length in range(1, extents[np.array(step) != 0].min() // 2 + 1)
    ]
    samples: dict[int, list[list[float]]] = {}
    for separation in separations:
        far = sites[tuple((origins + np.array(separation)[:, None]) % extents[:, None])]
        boxes = (far[..., :width] @ near[:, :width] for width in widths)
        psi = [float(np.linalg.norm(box, axis=(1, 2)).mean()) for box in boxes]
        samples.setdefault(sum(component**2 for component in separation), []).append(psi)
    squares = sorted(samples)
    distances = np.array([math.sqrt(square) for square in squares])
    return distances, np.array([np.mean(samples[square], axis=0) for square in squares]).T
