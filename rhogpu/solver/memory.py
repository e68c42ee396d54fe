"""The bytes that a solver holds on one rank. Tests hold these sums to measured peaks."""

import math
from dataclasses import dataclass

from rhogpu.backend.footprint import Footprint
from rhogpu.lattice.geometry import LINK_BYTES, Dims
from rhogpu.solver.low_modes import PIECES, mode_count
from rhogpu.solver.recipe import COARSE_DEPTH, DEPTH, ROBUST, Recipe, pool_size
from rhogpu.solver.stack import CHUNK_ELEMENTS, MAX_CHUNKS
from rhogpu.solver.subspace import PARTS

SPINOR_BYTES = 96  # of one site and lane, in single precision
#: SAP's teams at work, each with a block of scratch space, on a GPU of 192 multiprocessors.
_MOST_TEAMS = 768


@dataclass(frozen=True)
class SolverMemory:
    dims: Dims
    slices: int  # of this rank
    block: Dims | None
    modes: int
    lanes: int

    @property
    def field(self) -> int:
        """A batch in single precision."""
        return SPINOR_BYTES * self.lanes * self._sites

    def peaks(self, recipe: Recipe, boundaries: int, callers: int) -> list[Footprint]:
        """At each moment that may be the fullest. The solution and the `callers` bytes on the
        device are allocated once the set-up is made."""
        sites = self._sites + self._ghosts
        # CuPy rounds pinned arrays up to a power of two.
        pinned = 2 * (self._halos + 4 * self._coarse_field) if self._is_split else 0
        tables, solving = 200 * sites + pinned, callers + 2 * self.field
        # The links in the solver's order, with their factors, and rounded; the clover term too.
        moments = [(3 * LINK_BYTES * sites, 0)]
        if not self.block:
            fields = 8 if any(extent % 2 for extent in self.dims) else 5
            moments.append((0, solving + fields * self.field))
        # The robust set-up may take over within a solve.
        for each, held in ((recipe, 0), (ROBUST, solving)) if self.block else ():
            deflation, term = self._deflation(each, boundaries), self._coarse_term
            low_modes, ghost_terms = self._low_modes(each), term * self._ghosts // self._sites
            # Noise; the coarse hops, as they are made and tiled; their low modes, as iterated.
            made = self.field + 3 * term, 17 * term + 8 * ghost_terms, 3 * term + 4 * low_modes
            kept = term + boundaries * low_modes // 2
            moments.append((max(made), deflation + held + self._setting_up(each)))
            moments.append((kept, deflation + solving + (2 * DEPTH + 1) * self.field))
        return [Footprint(tables + host, self._operator + device) for host, device in moments]

    @property
    def _sites(self) -> int:
        return math.prod(self.dims[:3]) * self.slices

    @property
    def _ghosts(self) -> int:
        return 2 * math.prod(self.dims[:3])

    @property
    def _is_split(self) -> bool:
        return self.slices < self.dims[3]

    @property
    def _halos(self) -> int:
        """Half spinors in both precisions, as received and, on a split, as sent."""
        return 3 * SPINOR_BYTES // 2 * self.lanes * (self._ghosts + 1) * (1 + self._is_split)

    @property
    def _operator(self) -> int:
        """In both precisions, links and the clover term; its inverse in single; the neighbours."""
        links = (3 * LINK_BYTES // 2 + 32) * (self._sites + self._ghosts) + 8 * self._ghosts
        chunks = min(12 * self._sites // CHUNK_ELEMENTS, MAX_CHUNKS) + 8
        partial_sums = 8 * self.lanes * chunks * (4 * DEPTH + 3)
        return links + 1152 * self._sites + self._halos + partial_sums

    @property
    def _blocks(self) -> int:
        return self._sites // math.prod(self.block or self.dims)

    @property
    def _coarse_term(self) -> int:
        return 8 * (2 * self.modes) ** 2 * self._blocks

    @property
    def _coarse_field(self) -> int:
        return 16 * self.modes * self.lanes * self._blocks

    def _low_modes(self, recipe: Recipe) -> int:
        size, red = 2 * self.modes, self._blocks // 2
        count = mode_count(red * self.dims[3] // self.slices, size, recipe.coarse_passes)
        return 8 * count * (size * 2 * red + (size + self.lanes) * (1 + math.gcd(red, PIECES)))

    def _deflation(self, recipe: Recipe, boundaries: int) -> int:
        """The basis, SAP's scratch space, and the coarse operator with its solver."""
        basis = SPINOR_BYTES * self.modes * self._sites
        scratch = self.field // self._blocks * min(self._blocks // 2, _MOST_TEAMS)
        vectors = 3 + 2 * self._is_split + (0 if recipe.linear else COARSE_DEPTH + 2)
        coarse = 9 * self._coarse_term + vectors * self._coarse_field + 48 * self._blocks
        return basis + scratch + coarse + boundaries * self._low_modes(recipe)

    def _setting_up(self, recipe: Recipe) -> int:
        """Two fields, beside two more for the coarse operator, or a second basis or a pool."""
        second = pool_size(self.modes, self.lanes)[1] if recipe.samples else self.modes
        modes = SPINOR_BYTES * self._sites * second * (PARTS + 1) // PARTS
        return 2 * self.field + max(2 * self.field, modes)
