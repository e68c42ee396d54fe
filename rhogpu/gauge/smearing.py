"""Link smearing: nHYP (links in U(3)), HYP (links in SU(3)) and stout.

With open boundaries the absent links stay zero. The staples through them drop out, and the others
keep their weights.

A step of any kind sees only the next slice on each side. So some slices are smeared as a periodic
lattice in which two ghosts follow them: the slice after the last, and the one before the first.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from rhogpu.arguments import items, one_of, real_number, refusal, whole_number
from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import as_links, neighbour_table
from rhogpu.parallel.split import Split, whole

if TYPE_CHECKING:  # a run file holds a Smearing, and is read where there is no backend
    from rhogpu.backend.base import Backend, DeviceArray

SmearingKind: TypeAlias = Literal["nhyp", "hyp", "stout", "none"]

#: The thin links and two levels of 12 matrices a site are held at once.
HYP_FIELDS = 7


@dataclass(frozen=True)
class Smearing:
    kind: SmearingKind = "nhyp"
    #: HYP's weights, outermost level first.
    alpha: tuple[float, float, float] = (0.75, 0.6, 0.3)
    stout_steps: int = 1
    stout_rho: float = 0.1
    #: Smear only spatial links, with only spatial staples.
    stout_spatial: bool = False

    def __post_init__(self) -> None:
        one_of("smearing", self.kind, get_args(SmearingKind))
        alpha = [real_number("each alpha", weight) for weight in items("alpha", self.alpha, 3)]
        if not all(0 <= weight <= 1 for weight in alpha):
            raise RhoError(f"alpha must be three numbers from 0 to 1, not {alpha}")
        whole_number("stout_steps", self.stout_steps, 0)
        if not isinstance(self.stout_spatial, int | np.bool_ | np.integer):
            raise refusal("stout_spatial", "True or False", self.stout_spatial)
        if not 0 <= real_number("stout_rho", self.stout_rho) <= 1:
            raise RhoError(f"stout_rho must be from 0 to 1, not {self.stout_rho}")


def smear(
    backend: "Backend", links: ComplexArray, smearing: Smearing, split: Split | None = None
) -> ComplexArray:
    """The smeared field (t, z, y, x, mu, 3, 3), or a rank's slices. `links` is left as it is."""
    links = as_links(links)
    if not all(np.isfinite(time_slice).all() for time_slice in links):
        raise RhoError("the links to be smeared hold NaN or infinity")
    if smearing.kind == "none":
        return links
    method = _stout if smearing.kind == "stout" else _hyp_in_slabs
    return method(backend, links, smearing, split or whole(len(links)))


def _stout(
    backend: "Backend", links: ComplexArray, smearing: Smearing, split: Split
) -> ComplexArray:
    step = backend.kernel("stout", "stout_step", np.float64)
    own, directions = len(links), 3 if smearing.stout_spatial else 4
    has_ghosts = directions == 4 and not split.is_whole
    field, smeared = (
        backend.empty((own + 2 * has_ghosts, *links.shape[1:]), np.complex128) for _ in range(2)
    )
    neighbours = backend.upload(neighbour_table(field.shape[3::-1]))
    _upload(backend, field, [*links])
    for _ in range(smearing.stout_steps):
        if has_ghosts:
            edges = (backend.download(field[t]) for t in (0, own - 1))
            _upload(backend, field[own:], split.ghosts(*edges)[::-1])
        step(links.size // 9, smeared, field, neighbours, directions, smearing.stout_rho)
        field, smeared = smeared, field
    del smeared
    return backend.download(field[:own])


def _hyp_in_slabs(
    backend: "Backend", links: ComplexArray, smearing: Smearing, split: Split
) -> ComplexArray:
    before, after = split.ghosts(links[0], links[-1])
    padded, own = [*links, after, before], len(links)
    room = backend.free_memory() // 4 // (HYP_FIELDS * links[0].nbytes)
    has_ghosts = room < own or not split.is_whole
    thickness = max(room - 2, 1) if has_ghosts else own
    smeared = np.empty_like(links, order="C")
    for start in range(0, own, thickness):
        stop = min(start + thickness, own)
        slab = padded[start:stop] + [padded[stop], padded[start - 1]] * has_ghosts
        _hyp(backend, slab, smearing, smeared[start:stop])
    return smeared


def _hyp(
    backend: "Backend", slab: Sequence[ComplexArray], smearing: Smearing, smeared: ComplexArray
) -> None:
    """Fill `smeared` with the first slices of `slab`."""
    block = backend.kernel("hyp", "hyp_level", np.float64)
    special = int(smearing.kind == "hyp")
    below = thin = backend.empty((len(slab), *slab[0].shape), np.complex128)
    _upload(backend, thin, slab)
    neighbours = backend.upload(neighbour_table(thin.shape[3::-1]))
    for level, alpha in enumerate(reversed(smearing.alpha), start=1):
        shape = smeared.shape if level == 3 else (*thin.shape[:4], 12, 3, 3)
        out = backend.empty(shape, np.complex128)
        block(out.size // 9, out, thin, below, neighbours, level, alpha, special)
        below = out
    for t in range(len(smeared)):
        smeared[t] = backend.download(below[t])


def _upload(backend: "Backend", field: "DeviceArray", slices: Sequence[ComplexArray]) -> None:
    """Into the first slices of `field`, one at a time, so that the host makes no copy of all."""
    for t, time_slice in enumerate(slices):
        backend.copy(field[t], backend.upload(time_slice))
