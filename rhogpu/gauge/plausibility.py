"""Signs that readable gauge fields are not what a run takes them for."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from rhogpu.arrays import ComplexArray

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


def largest_phase(links: ComplexArray) -> float:
    """Of the determinants of these (..., 3, 3)."""
    return float(np.abs(np.angle(np.linalg.det(links))).max())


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
