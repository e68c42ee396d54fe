"""Signs that readable gauge fields are not what a run takes them for."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.gauge.formats import GaugeScan
from rhogpu.gauge.observables import TEMPORAL

# Thin links have plaquettes up to 0.75 (DBW2 action). The Wilson action needs beta > 10 for 0.8,
# where any lattice is smaller than a proton. One HYP step gives about 0.9.
_SMOOTHEST_THIN = 0.8
# Far above the rounding of single precision, and far below the phases that nHYP leaves.
_PHASE_OF_U3 = 1e-4
# The plaquette's variance is (dP/d beta) / (6 V). For the Wilson action, the slope falls from 0.3
# at beta = 5.5 to 0.1 at beta = 6.2.
_USUAL_SLOPE = 0.2
# That estimate counts as much as this many fields' own scatter.
_WEIGHT_OF_USUAL = 4
# In standard deviations of one field. The farthest of 100,000 lies at 4.5.
_FAR = 6
_MOST_GROUPS = 8
# The asymmetry is about log(xi). A short time extent or an open boundary causes about 0.01.
_LEAST_ASYMMETRY = 0.03
# 1 - plaquette of thin links.
_USUAL_ACTION = 0.4
_ROUNDING = 1e-5


def largest_phase(links: ComplexArray) -> float:
    """Of the determinants of these (..., 3, 3). Absent links have none."""
    determinants = np.linalg.det(links)
    return float(np.abs(np.angle(determinants[determinants != 0])).max(initial=0))


def plaquette_asymmetry(scan: GaugeScan) -> float:
    """log[(1 - spatial plaquette) / (1 - temporal)], away from open boundaries."""
    slices = len(plaquettes := scan.slice_plaquettes)
    if scan.gauge.boundary == "open":
        plaquettes = plaquettes[slices // 3 : max(2 * slices // 3, 1)]
    spatial, temporal = plaquettes[:, ~TEMPORAL].mean(), plaquettes[:, TEMPORAL].mean()
    return math.log(max(1 - spatial, _ROUNDING) / max(1 - temporal, _ROUNDING))


def sign_of_anisotropy(asymmetries: Sequence[float], sites: int) -> int:
    """1 if these fields are clearly finer in time than in space, -1 if coarser, and otherwise 0."""
    mean = float(np.mean(asymmetries))
    error = math.sqrt(2 * _USUAL_SLOPE / (3 * sites * len(asymmetries))) / _USUAL_ACTION
    return int(np.sign(mean)) if abs(mean) > max(_LEAST_ASYMMETRY, _FAR * error) else 0


def sign_of_smearing(plaquette: float, phase: float) -> str | None:
    if phase > _PHASE_OF_U3:
        return f"its links are in U(3), as after nHYP, and its plaquette is {plaquette:.3f}"
    if _SMOOTHEST_THIN < plaquette < 1 - 1e-9:  # smearing leaves a free field as it is
        return f"its plaquette is {plaquette:.3f}, and unsmeared links stay below {_SMOOTHEST_THIN}"
    return None


def plaquette_groups(plaquettes: Sequence[float], sites: int) -> list[list[int]]:
    """The indices of fields that belong together, the largest group first.

    The sorted values are cut at their widest gaps, as often as leaves each group far from the
    next. Unlike a cut around the median, that also finds two couplings in equal numbers.
    """
    order = np.argsort(plaquettes)
    values = np.asarray(plaquettes)[order]
    widest = 1 + np.argsort(-np.diff(values))
    usual = _WEIGHT_OF_USUAL * _USUAL_SLOPE / (6 * sites)
    for count in range(min(_MOST_GROUPS, len(values)), 1, -1):
        cuts = np.sort(widest[: count - 1])
        groups = np.split(values, cuts)
        scatter = sum(len(group) * group.var() for group in groups)
        deviation = math.sqrt((scatter + usual) / (len(values) - count + _WEIGHT_OF_USUAL))
        if all(b.mean() - a.mean() > _FAR * deviation for a, b in itertools.pairwise(groups)):
            parts = sorted(sorted(part.tolist()) for part in np.split(order, cuts))
            return sorted(parts, key=len, reverse=True)
    return [list(range(len(values)))]
