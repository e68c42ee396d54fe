"""Averages over a gauge field (t, z, y, x, mu, 3, 3), normalised to 1 for unit links.

These run on the host, one time slice at a time, so that checking a file needs no compiler and
little memory beside the field. With open boundaries, absent links and plaquettes count as zero, as
they do in the files' headers.
"""

from itertools import combinations
from typing import Literal, TypeAlias

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.lattice.geometry import has_open_boundaries

#: Of a gauge field, in time.
GaugeBoundary: TypeAlias = Literal["periodic", "open"]

PLANES = tuple(combinations(range(4), 2))
TEMPORAL = np.array([nu == 3 for _, nu in PLANES])
_SITES_IN_CACHE = 1024


def plaquette(links: ComplexArray) -> float:
    """The mean of Re tr U_mu(x) U_nu(x + mu) U_mu(x + nu)^+ U_nu(x)^+ / 3."""
    return float(plane_plaquettes(links).mean())


def plane_plaquettes(links: ComplexArray, slices: range | None = None) -> RealArray:
    """The plaquette in each of PLANES, from the sites of these time slices or of all."""
    slices = range(-1, len(links) - 1) if slices is None else slices
    sums = np.zeros(len(PLANES))
    thickness = max(_SITES_IN_CACHE // (links.shape[2] * links.shape[3]), 1)
    later = _matrices_first(links[slices[0]])
    for time_slice in (links[(t + 1) % len(links)] for t in slices):
        now, later = later, _matrices_first(time_slice)
        for plane, (mu, nu) in enumerate(PLANES):
            nu_ahead = np.roll(now[nu], -1, axis=-1 - mu)
            mu_ahead = later[mu] if nu == 3 else np.roll(now[mu], -1, axis=-1 - nu)
            for start in range(0, len(time_slice), thickness):
                z = np.s_[:, :, start : start + thickness]
                one, other = _product(now[mu][z], nu_ahead[z]), _product(now[nu][z], mu_ahead[z])
                sums[plane] += np.vdot(other, one).real
    return sums / (len(slices) * links[:1].size // 12)


def existing_plaquettes(boundary: GaugeBoundary, slices: int) -> RealArray:
    """The fraction of the sites that have a plaquette, in each of PLANES."""
    return np.asarray(1 - TEMPORAL * (boundary == "open") / slices)


def boundary_of(links: ComplexArray) -> GaugeBoundary:
    return "open" if len(links) > 1 and has_open_boundaries(links) else "periodic"


def link_trace(links: ComplexArray) -> float:
    """The mean of Re tr U / 3."""
    return float(np.diagonal(links.real, axis1=-2, axis2=-1).mean())


def unitarity_violation(links: ComplexArray) -> float:
    """The largest entry of abs(U U^+ - 1), absent links apart. NaN or infinite if a link is."""
    worst = []
    absent = len(links) - 1 if boundary_of(links) == "open" else None
    with np.errstate(over="ignore", invalid="ignore"):
        for t, time_slice in enumerate(links):
            for u in _matrices_first(time_slice)[: 3 if t == absent else 4]:
                worst += [
                    np.abs((u[i] * u[j].conj()).sum(axis=0) - (i == j)).max()
                    for i in range(3)
                    for j in range(i + 1)
                ]
    return float(np.max(worst))


def _matrices_first(time_slice: ComplexArray) -> ComplexArray:
    """(mu, 3, 3, z, y, x): NumPy is several times faster along sites than on 3x3 matrices."""
    return np.ascontiguousarray(time_slice.transpose(3, 4, 5, 0, 1, 2))


def _product(a: ComplexArray, b: ComplexArray) -> ComplexArray:
    result: ComplexArray = a[:, 0, None] * b[0]
    result += a[:, 1, None] * b[1]
    result += a[:, 2, None] * b[2]
    return result
