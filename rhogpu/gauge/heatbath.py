"""Quenched ensembles of the Wilson action, S = beta sum_plaquettes (1 - Re tr U_p / 3).

A sweep is one heatbath pass over all links and four overrelaxation passes. Its random numbers are
a function of the seed, the sweep's number and the link, so the threads' order does not matter and
a chain can be taken up again from any of its configurations.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arguments import real_number, whole_number
from rhogpu.arrays import ComplexArray, IndexArray
from rhogpu.backend import Backend
from rhogpu.backend.footprint import Footprint, require_memory
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import LINK_BYTES, Dims, as_dims, format_extents, neighbour_table

THERMALISATION = 100
SEPARATION = 10
_OVERRELAXATIONS = 4
_MOST_SITES = 2**30  # a link's number is 32 bits of the random counter


@dataclass(frozen=True)
class Chain:
    """All that fixes a Markov chain. It starts from unit links."""

    dims: Dims
    beta: float
    seed: int
    #: Sweeps before the first configuration, and between two configurations.
    thermalisation: int = THERMALISATION
    separation: int = SEPARATION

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
) -> Iterator[ComplexArray]:
    """`count` fields (t, z, y, x, mu, 3, 3) on the lattice `dims` (x, y, z, t)."""
    chain = Chain(as_dims(dims), beta, seed, thermalisation, separation)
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
    groups = [backend.upload(sites) for sites in _independent_sites(chain.dims)]
    shape = (*chain.dims[::-1], 4, 3, 3)
    links = backend.empty(shape, np.complex128)
    start = np.broadcast_to(np.eye(3, dtype=np.complex128), shape) if previous is None else previous
    backend.copy(links, backend.upload(start))
    for sweep in range(chain.sweeps_until(number - 1), chain.sweeps_until(number)):
        # The heatbath comes last, as it also removes the rounding errors from the links.
        for heatbath in [0] * _OVERRELAXATIONS + [1]:
            for mu in range(4):
                for sites in groups:
                    where = (sites.size, links, neighbours, sites, mu)
                    update(*where, heatbath, chain.beta, chain.seed, sweep)
        if progress:
            backend.synchronize()
            progress(1)
    return backend.download(links)


def _independent_sites(dims: Sequence[int]) -> list[IndexArray]:
    """Groups that hold no two neighbours: even and odd sites, or three if an extent is odd."""
    colours = 3 if any(extent % 2 for extent in dims) else 2
    total = np.zeros((), np.int8)
    for extent in reversed(dims):
        ring = (np.arange(extent) % 2).astype(np.int8)
        ring[-1] = 1 + extent % 2
        total = np.add.outer(total, ring)
    return [np.flatnonzero(total % colours == c).astype(np.int32) for c in range(colours)]
