"""Averages over a gauge field (t, z, y, x, mu, 3, 3), normalised to 1 for unit links.

These run on the host, one time slice at a time, so that checking a file needs no compiler and
little memory beside the field. With open boundaries, absent links and plaquettes count as zero, as
they do in the files' headers. On a split, a rank gives its slices and gets the field's result.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.lattice.geometry import has_open_boundaries
from rhogpu.parallel.split import Split, whole

#: Of a gauge field, in time.
GaugeBoundary: TypeAlias = Literal["periodic", "open"]

PLANES = tuple(combinations(range(4), 2))
TEMPORAL = np.array([nu == 3 for _, nu in PLANES])
_SITES_IN_CACHE = 1024


def plaquette(links: ComplexArray, split: Split | None = None) -> float:
    """The mean of Re tr U_mu(x) U_nu(x + mu) U_mu(x + nu)^+ U_nu(x)^+ / 3."""
    split = split or whole(len(links))
    later = [*links[1:], split.ghosts(links[0], links[:0])[1]]
    mine = [slice_plaquettes(*pair) for pair in zip(links, later, strict=True)]
    return float(np.concatenate(split.group.gather(mine)).mean(axis=0).mean())


def plane_plaquettes(links: ComplexArray, slices: range | None = None) -> RealArray:
    """The plaquette in each of PLANES, from the sites of these time slices or of all."""
    slices = range(len(links)) if slices is None else slices
    each = [slice_plaquettes(links[t], links[(t + 1) % len(links)]) for t in slices]
    return np.asarray(np.mean(each, axis=0))


def slice_plaquettes(links: ComplexArray, later: ComplexArray) -> RealArray:
    """In each of PLANES, from the sites of one slice. The next one's time links are not read."""
    sums = np.zeros(len(PLANES))
    thickness = max(_SITES_IN_CACHE // (links.shape[1] * links.shape[2]), 1)
    now = _matrices_first(links)
    for plane, (mu, nu) in enumerate(PLANES):
        nu_ahead = np.roll(now[nu], -1, axis=-1 - mu)
        if nu == 3:
            mu_ahead = _matrices_first(later[..., mu : mu + 1, :, :])[0]
        else:
            mu_ahead = np.roll(now[mu], -1, axis=-1 - nu)
        for start in range(0, len(links), thickness):
            z = np.s_[:, :, start : start + thickness]
            one, other = _product(now[mu][z], nu_ahead[z]), _product(now[nu][z], mu_ahead[z])
            sums[plane] += np.vdot(other, one).real
    return sums / (links.size // 12)


def existing_plaquettes(boundary: GaugeBoundary, slices: int) -> RealArray:
    """The fraction of the sites that have a plaquette, in each of PLANES."""
    return np.asarray(1 - TEMPORAL * (boundary == "open") / slices)


def boundary_of(links: ComplexArray, split: Split | None = None) -> GaugeBoundary:
    split = split or whole(len(links))
    is_open = split.group.gather(has_open_boundaries(links))[-1]
    return "open" if split.bounds[-1] > 1 and is_open else "periodic"


def link_trace(links: ComplexArray) -> float:
    """The mean of Re tr U / 3."""
    return float(np.diagonal(links.real, axis1=-2, axis2=-1).mean())


def unitarity_violation(links: ComplexArray) -> float:
    """The largest entry of abs(U U^+ - 1), absent links apart. NaN or infinite if a link is."""
    with np.errstate(over="ignore", invalid="ignore"):
        return largest_violation([slice_violations(part) for part in links], boundary_of(links))


def slice_violations(links: ComplexArray) -> RealArray:
    """The largest entry of abs(U U^+ - 1) on one slice, for each direction."""
    entries = [(i, j) for i in range(3) for j in range(i + 1)]
    worst = [
        [np.abs((u[i] * u[j].conj()).sum(axis=0) - (i == j)).max() for i, j in entries]
        for u in _matrices_first(links)
    ]
    return np.asarray(np.max(worst, axis=1))


def largest_violation(violations: Sequence[RealArray], boundary: GaugeBoundary) -> float:
    """From those of every slice."""
    return float(np.ravel(violations)[: -1 if boundary == "open" else None].max())


def _matrices_first(time_slice: ComplexArray) -> ComplexArray:
    """(mu, 3, 3, z, y, x): NumPy is several times faster along sites than on 3x3 matrices."""
    return np.ascontiguousarray(time_slice.transpose(3, 4, 5, 0, 1, 2))


def _product(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    result: ComplexArray = a[:, 0, None] * b[0]
    result += a[:, 1, None] * b[1]
    result += a[:, 2, None] * b[2]
    return result
