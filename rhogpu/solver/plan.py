"""The choice of method, blocks and batch width for a lattice, made before anything is allocated."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from rhogpu.arrays import BATCHES
from rhogpu.backend.base import DeviceMemoryError
from rhogpu.backend.footprint import Footprint
from rhogpu.dirac.action import QuarkAction
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims, format_extents
from rhogpu.lattice.ordering import check_block, choose_block
from rhogpu.parallel.split import even_bounds
from rhogpu.solver.memory import SolverMemory
from rhogpu.solver.recipe import QUICK, THOROUGH, THOROUGH_FROM, Recipe
from rhogpu.solver.settings import SolverSettings
from rhogpu.solver.subspace import TILE

MODES = 24
#: The rest of the free memory is left to the allocator's gaps and the libraries' work space.
USABLE_MEMORY = 0.9
# From this width on, a batch's fields and not the links that they share are most of SAP's traffic,
# and a thread's neighbours fill a GPU's 32-byte loads.
_EFFICIENT_BATCH = 8


@dataclass(frozen=True)
class SolvePlan:
    box: Box
    settings: SolverSettings
    block: Dims | None  # None: BiCGStab
    lanes: int
    bounds: tuple[int, ...]  # of the ranks' slices, as in a `Split`
    solves_to_come: int = 0  # with this set-up, over all boundaries
    #: What the caller keeps on the device while it solves. None stands for a whole source.
    extra_bytes: int | None = None
    #: What the caller could use beyond that to save time, and what it has been granted.
    optional_bytes: int = 0
    spare_bytes: int = 0

    @property
    def slices(self) -> int:
        """The most that a rank holds."""
        return max(stop - start for start, stop in itertools.pairwise(self.bounds))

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
        """The largest rank's peak on the host, beside the links, the modes and the results."""
        return max(peak.host for peak in self._peaks)

    @property
    def device_bytes(self) -> int:
        """The largest rank's peak, with a solution in double precision."""
        return max(peak.device for peak in self._peaks)

    @property
    def cpu_bytes(self) -> int:
        """The peak of their sum, where host and device are one memory."""
        return max(map(sum, self._peaks))

    @property
    def _peaks(self) -> list[Footprint]:
        memory = SolverMemory(self.dims, self.slices, self.block, self.modes, self.lanes)
        extra = 2 * memory.field if self.extra_bytes is None else self.extra_bytes
        return memory.peaks(self.recipe, len(self.box.solves), extra + self.spare_bytes)


def plan_for(
    box: Box,
    settings: SolverSettings,
    lanes: int,
    *,
    solves_to_come: int = 0,
    action: QuarkAction | None = None,
    ranks: int | Sequence[int] = 1,
) -> SolvePlan:
    """The blocks suit the anisotropy of the `action`, if one is given.

    `ranks` is the number that share the lattice, or the bounds of their slices.
    """
    block = None
    if settings.method == "deflated":
        if settings.block:
            check_block(box.dims, settings.block)
        block = settings.block or choose_block(
            box.dims, 1 / action.spatial_hopping if action else 1
        )
    if isinstance(ranks, int):
        ranks = even_bounds(box.slices, ranks, block[3] if block else 1)
    return SolvePlan(box, settings, block, lanes, tuple(ranks), solves_to_come)


def widest_plan(
    free: int,
    choices: Sequence[int],
    settings: SolverSettings,
    sources: int,
    plan: Callable[[int], SolvePlan],
) -> SolvePlan:
    """The widest batch that fits in `free` bytes and that `sources` right-hand sides can fill.

    Unless the user sets the batch, it also gets its optional memory as far as that fits, and is
    narrowed if it can then have all of it.
    """
    widest = next((lanes for lanes in choices if lanes >= sources), choices[-1])
    widths = [settings.batch] if settings.batch else [n for n in BATCHES[::-1] if n <= widest]
    usable, candidates = int(USABLE_MEMORY * free), [plan(lanes) for lanes in widths]
    if fitting := [each for each in candidates if each.device_bytes <= usable]:
        if settings.batch:
            return fitting[0]
        wide = (each for each in fitting if each.lanes >= _EFFICIENT_BATCH)
        best = next((p for p in wide if p.device_bytes + p.optional_bytes <= usable), fitting[0])
        return replace(best, spare_bytes=min(usable - best.device_bytes, best.optional_bytes))
    candidate = candidates[-1]
    remedies = ["lower solver.batch"] if candidate.lanes > BATCHES[0] else []
    remedies += ['set solver.method = "bicgstab"'] if candidate.block else []
    raise DeviceMemoryError(
        f"solving on {format_extents(candidate.dims)} with {candidate.lanes} right-hand sides at "
        f"once needs {candidate.device_bytes / USABLE_MEMORY / 1e9:.1f} GB, and the device has "
        f"{free / 1e9:.1f} GB free. To fit, "
        f"{', or '.join([*remedies, 'share the lattice among more devices with --split'])}."
    )
