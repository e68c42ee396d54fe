"""Quenched ensembles of the Wilson action, S = beta sum_plaquettes w_p (1 - Re tr U_p / 3).

With the bare anisotropy xi0, w_p is xi0 for temporal plaquettes and 1 / xi0 for spatial ones. Open
boundaries have no time links from the last slice, and halve w_p on the first slice and the last.

A sweep is one heatbath pass over all links and four overrelaxation passes. Its random numbers are
a function of the seed, the sweep's number and the link, so the threads' order does not matter and
a chain can be taken up again from any of its configurations.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import get_args

import numpy as np

from rhogpu.arguments import one_of, real_number, whole_number
from rhogpu.arrays import ComplexArray, IndexArray
from rhogpu.backend import Backend
from rhogpu.backend.footprint import Footprint, require_memory
from rhogpu.errors import RhoError
from rhogpu.gauge.observables import GaugeBoundary
from rhogpu.lattice.geometry import LINK_BYTES, Dims, as_dims, format_extents, neighbour_table

THERMALISATION = 100
SEPARATION = 10
_OVERRELAXATIONS = 4
_MOST_SITES = 2**30  # a link's number is 32 bits of the random counter
_ANISOTROPIES = (0.01, 100)  # far beyond any in use; a typing error must not overflow the weights


@dataclass(frozen=True)
class Chain:
    """All that fixes a Markov chain. It starts from unit links."""

    dims: Dims
    beta: float
    seed: int
    #: Sweeps before the first configuration, and between two configurations.
    thermalisation: int = THERMALISATION
    separation: int = SEPARATION
    boundary: GaugeBoundary = "periodic"
    #: The bare xi0.
    anisotropy: float = 1.0

    def __post_init__(self) -> None:
        if min(self.dims) < 2 or math.prod(self.dims) > _MOST_SITES:
            raise RhoError(
                f"cannot generate on {format_extents(self.dims)}: give four extents of 2 or more, "
                "with at most 2^30 sites"
            )
        if not 0 <= real_number("beta", self.beta) < math.inf:
            raise RhoError(f"beta must be finite and not negative, and is {self.beta}")
        if not 0 <= whole_number("the seed", self.seed) < 2**64:
            raise RhoError(f"the seed must be from 0 to 2^64 - 1, not {self.seed}")
        if min(self.thermalisation, self.separation) < 1:
            raise RhoError("thermalisation and separation must each be at least one sweep")
        one_of("boundary", self.boundary, get_args(GaugeBoundary))
        least, most = _ANISOTROPIES
        if not least <= real_number("the anisotropy", self.anisotropy) <= most:
            raise RhoError(f"the anisotropy must be from {least} to {most}, not {self.anisotropy}")

    @property
    def footprint(self) -> Footprint:
        """The host has the last field, a copy for the caller and the next; the device has two."""
        sites = math.prod(self.dims)
        return Footprint((3 * LINK_BYTES + 100) * sites, (2 * LINK_BYTES + 100) * sites)

    def sweeps_until(self, number: int) -> int:
        """Configurations are numbered from 1, and 0 is the start."""
        return self.thermalisation + (number - 1) * self.separation if number else 0


def generate_ensemble(
    backend: Backend,
    dims: Sequence[int],
    beta: float,
    count: int,
    seed: int,
    *,
    thermalisation: int = THERMALISATION,
    separation: int = SEPARATION,
    boundary: GaugeBoundary = "periodic",
    anisotropy: float = 1.0,
) -> Iterator[ComplexArray]:
    """`count` fields (t, z, y, x, mu, 3, 3) on the lattice `dims` (x, y, z, t)."""
    chain = Chain(as_dims(dims), beta, seed, thermalisation, separation, boundary, anisotropy)
    return _fields(backend, chain, whole_number("count", count, 0))


def _fields(backend: Backend, chain: Chain, count: int) -> Iterator[ComplexArray]:
    links = None
    for number in range(1, count + 1):
        links = next_configuration(backend, chain, number, links)
        yield links.copy()


def next_configuration(
    backend: Backend,
    chain: Chain,
    number: int,
    previous: ComplexArray | None,
    progress: Callable[[float], None] | None = None,
) -> ComplexArray:
    """Configuration `number`, from the one before it (None at first). Progress is in sweeps."""
    work = f"generating on {format_extents(chain.dims)}"
    require_memory(backend, chain.footprint, work, "Use a smaller lattice or a larger machine")
    update = backend.kernel("heatbath", "update_links", np.float64)
    neighbours = backend.upload(neighbour_table(chain.dims))
    batches = [
        (directions, [(backend.upload(sites), weight) for sites, weight in groups])
        for directions, groups in _batches(chain)
    ]
    shape = (*chain.dims[::-1], 4, 3, 3)
    links = backend.empty(shape, np.complex128)
    backend.copy(links, backend.upload(_cold_start(chain) if previous is None else previous))
    temporal_beta = float(chain.beta) * float(chain.anisotropy)
    for sweep in range(chain.sweeps_until(number - 1), chain.sweeps_until(number)):
        # The heatbath comes last, as it also removes the rounding errors from the links.
        for heatbath in [0] * _OVERRELAXATIONS + [1]:
            for directions, groups in batches:
                for mu, (sites, weight) in product(directions, groups):
                    where = (sites.size, links, neighbours, sites, mu)
                    update(*where, heatbath, temporal_beta, weight, chain.seed, sweep)
        if progress:
            backend.synchronize()
            progress(1)
    return backend.download(links)


def _cold_start(chain: Chain) -> ComplexArray:
    slices = np.tile(np.eye(3, dtype=np.complex128), (chain.dims[3], 1, 1, 1, 4, 1, 1))
    if chain.boundary == "open":
        slices[-1, ..., 3, :, :] = 0
    return np.broadcast_to(slices, (*chain.dims[::-1], 4, 3, 3))


def _batches(chain: Chain) -> list[tuple[range, list[tuple[IndexArray, float]]]]:
    """Directions, and the sites whose links along one of them are updated at once.

    With each group of sites comes its w_p of a spatial plaquette, over that of a temporal one.
    """
    groups, weight = _independent_sites(chain.dims), float(chain.anisotropy) ** -2
    if chain.boundary == "periodic":
        return [(range(4), [(sites, weight) for sites in groups])]
    spatial, temporal = [], []
    for sites in groups:
        t, last = sites // math.prod(chain.dims[:3]), chain.dims[3] - 1
        inside = (t > 0) & (t < last)
        parts = (sites[inside], weight), (sites[~inside], weight / 2)
        spatial += [part for part in parts if part[0].size]
        temporal.append((sites[t < last], weight))
    return [(range(3), spatial), (range(3, 4), temporal)]


def _independent_sites(dims: Sequence[int]) -> list[IndexArray]:
    """Groups that hold no two neighbours: even and odd sites, or three if an extent is odd."""
    colours = 3 if any(extent % 2 for extent in dims) else 2
    total = np.zeros((), np.int8)
    for extent in reversed(dims):
        ring = (np.arange(extent) % 2).astype(np.int8)
        ring[-1] = 1 + extent % 2
        total = np.add.outer(total, ring)
    return [np.flatnonzero(total % colours == c).astype(np.int32) for c in range(colours)]
