"""Planar Wilson loops, normalised to 1 for unit links."""

import math
from collections.abc import Sequence

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.gauge.observables import boundary_of
from rhogpu.lattice.geometry import as_links, dims_of, neighbour_table


def wilson_loops(
    backend: Backend,
    links: ComplexArray,
    distances: int,
    times: int,
    axes: Sequence[int] = (0, 1, 2),
) -> RealArray:
    """W[r - 1, t - 1] between these axes and time, averaged over all sites.

    With open boundaries it is the mean of the loops that exist, and NaN if none does.
    """
    fix, extend, close = (
        backend.kernel("wilson_loops", name, np.float64)
        for name in ("temporal_gauge", "extend_lines", "close_loops")
    )
    *space, period = dims_of(links)
    sites, slices = math.prod(space), period + times
    field = backend.upload(as_links(links))
    neighbours = backend.upload(neighbour_table(space))
    rotation, lines = (backend.empty((slices, sites, 3, 3), np.complex128) for _ in range(2))
    sums = backend.empty((times, sites), np.float64)
    fix(sites, rotation, field, period, slices)
    loops = np.zeros((distances, times))
    for axis in axes:
        for r in range(1, distances + 1):
            extend(slices * sites, lines, field, rotation, neighbours, sites, period, axis, r)
            close(sums.size, sums, lines, sites, period)
            loops[r - 1] += backend.download(sums).sum(axis=1)
    starts = period - np.arange(1, times + 1) * (boundary_of(links) == "open")
    return np.asarray(loops / (3 * len(axes) * sites * np.where(starts > 0, starts, np.nan)))


def spatial_loops(backend: Backend, links: ComplexArray, size: int) -> RealArray:
    """W[r - 1, s - 1] up to `size`, averaged over the spatial planes in both orientations."""
    loops = np.zeros((size, size))
    for axis in range(3):
        directions = np.arange(4)
        directions[[axis, 3]] = 3, axis
        turned = np.take(links.swapaxes(0, 3 - axis), directions, axis=4)
        loops += wilson_loops(backend, turned, size, size, [i for i in range(3) if i != axis])
    return loops / 3
