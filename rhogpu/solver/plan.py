"""The choice of method, blocks and batch width for a lattice, made before anything is allocated."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from rhogpu.arrays import BATCHES
from rhogpu.backend import Backend
from rhogpu.backend.base import DeviceMemoryError
from rhogpu.dirac.action import QuarkAction
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import LINK_BYTES, Dims, format_extents
from rhogpu.lattice.ordering import check_block, choose_block
from rhogpu.solver.low_modes import PIECES, mode_count
from rhogpu.solver.recipe import DEPTH, QUICK, ROBUST, THOROUGH, THOROUGH_FROM, Recipe, pool_size
from rhogpu.solver.settings import SolverSettings
from rhogpu.solver.subspace import PARTS, TILE

MODES = 24
_USABLE_MEMORY = 0.9


@dataclass(frozen=True)
class SolvePlan:
    box: Box
    settings: SolverSettings
    block: Dims | None  # None: BiCGStab
    lanes: int
    extra_bytes: int = 0  # what the caller keeps on the device beside the solver
    solves_to_come: int = 0  # with this set-up, over all boundaries

    @property
    def dims(self) -> Dims:
        return self.box.dims

    @property
    def modes(self) -> int:
        """Fields in the deflation subspace: well below a block's 6 components a site."""
        return min(MODES, TILE * (math.prod(self.block) // 8)) if self.block else 0

    @property
    def recipe(self) -> Recipe:
        wanted = self.settings.setup
        many = wanted == "auto" and self.solves_to_come >= THOROUGH_FROM
        return THOROUGH if many or wanted == "thorough" else QUICK

    @property
    def description(self) -> str:
        if self.block:
            method = f"deflated SAP+GCR, {format_extents(self.block)} blocks, {self.modes} modes"
            method += f", {self.recipe.name} set-up"
        elif any(extent % 2 for extent in self.dims):
            method = "BiCGStab, as a lattice with an odd extent has no blocks or even-odd split"
        elif self.settings.method == "deflated":
            method = f"even-odd BiCGStab, as {format_extents(self.dims)} is too small to block"
        else:
            method = "even-odd BiCGStab"
        return f"{method}; {self.lanes} right-hand sides at once"

    @property
    def host_bytes(self) -> int:
        """The set-up's peak on the host, beside the links."""
        volume = math.prod(self.dims)
        # The links in the solver's order, with their factors, and rounded; the clover term too.
        steps = [4 * LINK_BYTES * volume]
        if self.block:
            matrices = 8 * (2 * self.modes) ** 2 * volume // math.prod(self.block)
            # The random fields; and the coarse hops as divided, signed and, by halves, tiled.
            steps += [96 * self.lanes * volume + 3 * matrices, (8 + 8 + 4 + 7) * matrices]
        return max(steps) + 200 * volume

    @property
    def device_bytes(self) -> int:
        """The peak, with a source and a solution in double precision."""
        volume = math.prod(self.dims)
        field = 96 * self.lanes * volume  # in single precision
        # In both precisions: links for each boundary, the clover term and its inverse; neighbours.
        operators = (864 * len(self.box.solves) + 1728 + 32) * volume
        partial_sums = self.lanes * (2 * volume + 2000)
        total = self.extra_bytes + operators + partial_sums + 4 * field
        if not self.block:
            return total + (8 if any(extent % 2 for extent in self.dims) else 5) * field
        return total + max(self._deflation_bytes(recipe) for recipe in (self.recipe, ROBUST))

    def _deflation_bytes(self, recipe: Recipe) -> int:
        volume, boundaries = math.prod(self.dims), len(self.box.solves)
        blocks, size = volume // math.prod(self.block or self.dims), 2 * self.modes
        field, mode = 96 * self.lanes * volume, 96 * volume
        # Its matrices, and the vectors of its GCR or of the polynomial's fit.
        coarse = 8 * blocks * size * (size * (8 * boundaries + 1) + 40 * self.lanes)
        low_modes = mode_count((blocks // 2, size), recipe.coarse_passes)
        coarse += 8 * (blocks + 2 * math.gcd(blocks // 2, PIECES)) * size * low_modes * boundaries
        # The set-up holds a second basis or a pool, but no source, solution or vector of GCR.
        second = pool_size(self.modes, self.lanes)[1] if recipe.samples else self.modes
        setting_up = mode * second * (PARTS + 1) // PARTS + field
        return mode * self.modes + coarse + max(setting_up, (2 * DEPTH + 2) * field)


def plan_for(
    box: Box,
    settings: SolverSettings,
    lanes: int,
    extra_bytes: int = 0,
    solves_to_come: int = 0,
    action: QuarkAction | None = None,
) -> SolvePlan:
    """The blocks suit the anisotropy of the `action`, if one is given."""
    block = None
    if settings.method == "deflated":
        if settings.block:
            check_block(box.dims, settings.block)
        block = settings.block or choose_block(
            box.dims, 1 / action.spatial_hopping if action else 1
        )
    return SolvePlan(box, settings, block, lanes, extra_bytes, solves_to_come)


def widest_plan(
    backend: Backend, settings: SolverSettings, sources: int, plan: Callable[[int], SolvePlan]
) -> SolvePlan:
    """The widest batch that fits in free memory and that `sources` right-hand sides can fill."""
    choices = backend.batch_choices
    widest = next((lanes for lanes in choices if lanes >= sources), choices[-1])
    widths = [settings.batch] if settings.batch else [n for n in BATCHES[::-1] if n <= widest]
    free = backend.free_memory()
    for lanes in widths:
        candidate = plan(lanes)
        if candidate.device_bytes <= _USABLE_MEMORY * free:
            return candidate
    remedies = ["lower solver.batch"] if candidate.lanes > BATCHES[0] else []
    remedies += ["lower distillation.widths"] if candidate.extra_bytes else []
    remedies += ['set solver.method = "bicgstab"'] if candidate.block else []
    raise DeviceMemoryError(
        f"solving on {format_extents(candidate.dims)} with {candidate.lanes} right-hand sides at "
        f"once needs {candidate.device_bytes / _USABLE_MEMORY / 1e9:.1f} GB, and the "
        f"{backend.name} backend has {free / 1e9:.1f} GB free. To fit, "
        f"{', or '.join([*remedies, 'use a device with more memory'])}."
    )
