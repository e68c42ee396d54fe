"""Planar Wilson loops between the spatial axes and time."""

import math

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.lattice.geometry import as_links, dims_of, neighbour_table


def wilson_loops(backend: Backend, links: ComplexArray, distances: int, times: int) -> RealArray:
    """W[r - 1, t - 1] = Re tr / 3, averaged over all sites and the three axes, on unitary links."""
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
    for axis in range(3):
        for r in range(1, distances + 1):
            extend(slices * sites, lines, field, rotation, neighbours, sites, period, axis, r)
            close(sums.size, sums, lines, sites, period)
            loops[r - 1] += backend.download(sums).sum(axis=1)
    return loops / (9 * sites * period)
