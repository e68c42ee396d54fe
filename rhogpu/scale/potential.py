"""The static potential from Wilson loops, and the Sommer parameter from the potential.

W(r, t) = c(r) exp(-V(r) t)
V(r) = A + B / r + sigma r + C ([1/r] - 1/r)
r0^2 V'(r0) = 1.65 for the first three terms, so r0^2 = (1.65 + B) / sigma

With anisotropy, r is in units of a_s and V in units of 1 / a_t, so 1.65 becomes 1.65 / xi.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scale.lattice_coulomb import lattice_coulomb
from rhogpu.statistics.linear_fit import LinearFit, linear_fit
from rhogpu.statistics.resampling import Resampling

PARAMETERS = ("A", "B", "sigma", "C")
_SOMMER_FORCE = 1.65
_LEAST_SIGNAL_TO_NOISE = 3
_FARTHEST_EXTRAPOLATION = 2


@dataclass(frozen=True)
class StaticEnergy:
    times: range
    fit: LinearFit

    @property
    def values(self) -> RealArray:
        return self.fit.parameters[:, 1]


@dataclass(frozen=True)
class PotentialFit:
    distances: list[int]
    fit: LinearFit
    #: r0 / a_s, resampled.
    r0: RealArray
    #: d r0 / d xi
    slope: float


def static_energies(
    loops: RealArray, times: range, resampling: Resampling
) -> dict[int, StaticEnergy]:
    """V by distance, from resampled W (1 + samples, r - 1, t - 1).

    Each fit ends where its loops sink into noise. A distance left with one time is left out.
    """
    clear = (loops[0] > _LEAST_SIGNAL_TO_NOISE * resampling.error(loops)) & (loops > 0).all(axis=0)
    energies = {}
    for r in range(1, loops.shape[1] + 1):
        stop = next((t for t in times if not clear[r - 1, t - 1]), times.stop)
        usable = range(times.start, stop, times.step)
        if len(usable) >= 2:
            t = np.array(usable)
            design = np.column_stack([np.ones(len(t)), -t])
            fit = linear_fit(design, np.log(loops[:, r - 1, t - 1]), resampling)
            energies[r] = StaticEnergy(usable, fit)
    return energies


def fit_potential(
    energies: Mapping[int, StaticEnergy],
    distances: range,
    alpha: Sequence[float] | None,
    resampling: Resampling,
    xi: RealArray,
) -> PotentialFit:
    """With the Coulomb correction for the HYP weights `alpha`, or without it (C = 0) for None.

    `xi` is resampled too, or has one entry.
    """
    used = [r for r in distances if r in energies]
    parameters = 3 if alpha is None else 4
    if len(used) < parameters:
        raise RhoError(
            f"its {parameters} parameters need as many distances, and {len(used)} of r = "
            f"{distances[0]} to {distances[-1]} have loops that stand clear of the noise"
        )
    r = np.array(used, float)
    columns = [np.ones_like(r), 1 / r, r]
    if alpha is not None:
        columns.append(lattice_coulomb(used, alpha) - 1 / r)
    values = np.column_stack([energies[distance].values for distance in used])
    fit = linear_fit(np.column_stack(columns), values, resampling)
    force, tension = _SOMMER_FORCE / xi + fit.parameters[:, 1], fit.parameters[:, 2]
    for name, x in (("the string tension", tension), ("1.65 + B", force)):
        if x.min() <= 0 or x[0] < _LEAST_SIGNAL_TO_NOISE * resampling.error(x):
            raise RhoError(f"{name} is not clearly positive, so the potential fixes no r0")
    r0 = np.sqrt(force / tension)
    if r0[0] > _FARTHEST_EXTRAPOLATION * used[-1]:
        raise RhoError(
            f"the potential is too flat: r0 lies far beyond the last distance, {used[-1]}"
        )
    return PotentialFit(used, fit, r0, -_SOMMER_FORCE / (2 * r0[0] * tension[0] * xi[0] ** 2))
