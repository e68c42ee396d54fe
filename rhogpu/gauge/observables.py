"""Averages over a gauge field (t, z, y, x, mu, 3, 3), normalised to 1 for unit links.

These run on the host, one time slice at a time, so that checking a file needs no compiler and
little memory beside the field.
"""

from itertools import combinations

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray

PLANES = tuple(combinations(range(4), 2))
_SITES_IN_CACHE = 1024


def plaquette(links: ComplexArray) -> float:
    """The mean of Re tr U_mu(x) U_nu(x + mu) U_mu(x + nu)^+ U_nu(x)^+ / 3."""
    return float(plane_plaquettes(links).mean())


def plane_plaquettes(links: ComplexArray) -> RealArray:
    """The plaquette in each of PLANES."""
    sums = np.zeros(len(PLANES))
    thickness = max(_SITES_IN_CACHE // (links.shape[2] * links.shape[3]), 1)
    later = _matrices_first(links[-1])
    for time_slice in links:
        now, later = later, _matrices_first(time_slice)
        for plane, (mu, nu) in enumerate(PLANES):
            nu_ahead = np.roll(now[nu], -1, axis=-1 - mu)
            mu_ahead = later[mu] if nu == 3 else np.roll(now[mu], -1, axis=-1 - nu)
            for start in range(0, len(time_slice), thickness):
                z = np.s_[:, :, start : start + thickness]
                one, other = _product(now[mu][z], nu_ahead[z]), _product(now[nu][z], mu_ahead[z])
                sums[plane] += np.vdot(other, one).real
    return sums / (links.size // 12)


def link_trace(links: ComplexArray) -> float:
    """The mean of Re tr U / 3."""
    return float(np.diagonal(links.real, axis1=-2, axis2=-1).mean())


def unitarity_violation(links: ComplexArray) -> float:
    """The largest entry of abs(U U^+ - 1). It is NaN or infinite if a link is."""
    worst = []
    with np.errstate(over="ignore", invalid="ignore"):
        for time_slice in links:
            for u in _matrices_first(time_slice):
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
