"""Link smearing: nHYP (links in U(3)), HYP (links in SU(3)) and stout.

With open boundaries the absent links stay zero. The staples through them drop out, and the others
keep their weights.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias, get_args

import numpy as np

from rhogpu.arguments import items, one_of, real_number, refusal, whole_number
from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError
from rhogpu.lattice.geometry import LINK_BYTES, Dims, as_links, dims_of, neighbour_table

if TYPE_CHECKING:  # a run file holds a Smearing, and is read where there is no backend
    from rhogpu.backend import Backend

SmearingKind: TypeAlias = Literal["nhyp", "hyp", "stout", "none"]

# The thin links and two levels of 12 matrices a site are held at once.
_HYP_FIELDS = 7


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


def least_device_bytes(smearing: Smearing, dims: Dims) -> int:
    """HYP takes more where it can, up to a quarter of what is free."""
    field = (LINK_BYTES + 32) * math.prod(dims)  # with its neighbours
    if smearing.kind in ("none", "stout"):
        return 2 * field * (smearing.kind == "stout")
    return _HYP_FIELDS * 3 * field // dims[3]


def smear(backend: "Backend", links: ComplexArray, smearing: Smearing) -> ComplexArray:
    """The smeared field (t, z, y, x, mu, 3, 3). `links` is left as it is."""
    links = as_links(links)
    if not all(np.isfinite(time_slice).all() for time_slice in links):
        raise RhoError("the links to be smeared hold NaN or infinity")
    if smearing.kind == "none":
        return links
    if smearing.kind == "stout":
        return _stout(backend, links, smearing)
    return _hyp_in_slabs(backend, links, smearing)


def _stout(backend: "Backend", links: ComplexArray, smearing: Smearing) -> ComplexArray:
    step = backend.kernel("stout", "stout_step", np.float64)
    neighbours = backend.upload(neighbour_table(dims_of(links)))
    directions = 3 if smearing.stout_spatial else 4
    field = backend.upload(links)
    for _ in range(smearing.stout_steps):
        smeared = backend.empty(links.shape, np.complex128)
        step(links.size // 9, smeared, field, neighbours, directions, smearing.stout_rho)
        field = smeared
    return backend.download(field)


def _hyp_in_slabs(backend: "Backend", links: ComplexArray, smearing: Smearing) -> ComplexArray:
    """A HYP link sees only the time slices next to its own, so a large field is done in parts."""
    slices = backend.free_memory() // 4 // (_HYP_FIELDS * links[0].nbytes)
    if slices >= len(links):
        return _hyp(backend, links, smearing)
    thickness = max(slices - 2, 1)
    smeared = np.empty_like(links, order="C")
    for start in range(0, len(links), thickness):
        stop = min(start + thickness, len(links))
        slab = links[np.arange(start - 1, stop + 1) % len(links)]
        smeared[start:stop] = _hyp(backend, slab, smearing)[1:-1]
    return smeared


def _hyp(backend: "Backend", links: ComplexArray, smearing: Smearing) -> ComplexArray:
    block = backend.kernel("hyp", "hyp_level", np.float64)
    neighbours = backend.upload(neighbour_table(dims_of(links)))
    special = int(smearing.kind == "hyp")
    below = thin = backend.upload(links)
    for level, alpha in enumerate(reversed(smearing.alpha), start=1):
        shape = (*links.shape[:4], 4 if level == 3 else 12)
        out = backend.empty((*shape, 3, 3), np.complex128)
        block(math.prod(shape), out, thin, below, neighbours, level, alpha, special)
        below = out
    return backend.download(below)
