"""Which measured levels cannot enter the fit."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.scattering.kinematics import Dispersion, Frame
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.matching import towers
from rhogpu.scattering.phase_shift import phase_shifts
from rhogpu.scattering.spectrum import lowest_energy

# A level may lie anywhere within this many errors, of its own and of the free energies.
_ERRORS = 3


@dataclass(frozen=True)
class Exclusion:
    reason: str
    #: The user asked for it, or knows the rule: it needs no warning.
    expected: bool = False


def exclusions(levels: Levels, dispersion: Dispersion) -> list[Exclusion | None]:
    """For each level, why it cannot be fitted, or None."""
    m_pi, errors = levels.m_pi[0], levels.energy_errors
    shifts = phase_shifts(levels.frames, levels.energies[0], m_pi, levels.lengths, dispersion)
    first: dict[tuple[Frame, float, float], int] = {}

    def reason(index: int, frame: Frame) -> Exclusion | None:
        energy, extent = levels.energies[0, index], levels.extents[index]
        wanted = None if levels.use is None else levels.use[index]
        if shifts.cm_energy[index] > levels.cut and not wanted:
            return Exclusion(f"above {levels.cut_name}", expected=True)
        if np.isnan(shifts.q_cot_delta[index]):
            return Exclusion("no phase shift at this energy and momentum")
        if energy <= lowest_energy(frame, m_pi, levels.box(dispersion, index)):
            return Exclusion("far below threshold")
        if wanted is not None and not wanted:
            return Exclusion("left out by the analysis", expected=True)
        if not errors[index] > 0:
            return Exclusion("no error")
        if (original := first.setdefault((frame, extent, energy), index)) != index:
            return Exclusion(f"repeats {levels.label(original)}")
        return None

    found = [reason(index, frame) for index, frame in enumerate(levels.frames)]
    margins = _ERRORS * np.outer([-1, 1], np.hypot(errors, _free_errors(levels)))
    ends = phase_shifts(
        levels.frames, levels.energies[0] + margins, m_pi, levels.lengths, dispersion
    )
    for own in towers(levels.frames, levels.extents).values():
        usable = sorted((i for i in own if not found[i]), key=lambda i: levels.energies[0, i])
        while pair := _crowded_pair(usable, ends.free_levels_below, levels.energies[0]):
            twin, surplus = sorted(pair, key=lambda i: abs(shifts.q_cot_delta[i]))
            usable.remove(surplus)
            found[surplus] = Exclusion(
                f"shares a free level with {levels.label(twin)}, and the wave has room for one"
            )
    return found


def _free_errors(levels: Levels) -> RealArray:
    """At most those of a free level E: dE/dm_pi <= 2, and -xi dE/dxi <= E - 4 m_pi^2 / E."""
    energies = np.maximum(levels.energies[0], 2 * levels.m_pi[0])
    slope = (energies - 4 * levels.m_pi[0] ** 2 / energies) / levels.anisotropy.value
    return np.asarray(np.hypot(2 * levels.m_pi_error, slope * levels.xi_error))


def _crowded_pair(
    ascending: list[int], free_below: RealArray, energies: RealArray
) -> tuple[int, int] | None:
    """Two neighbours on one free level, in the shortest run of levels that no amplitude can give.

    One partial wave has a level between each two free ones, so n free levels allow n + 1. Further
    states are of higher waves, and barely move from a free level. `free_below` (2, level) counts
    the free levels below each end of a level's range.
    """
    low, high = np.nan_to_num(free_below[0]), free_below[1]
    for length in range(2, len(ascending) + 1):
        for start in range(len(ascending) - length + 1):
            run = ascending[start : start + length]
            if length > high[run].max() - low[run].min() + 1:
                pairs = [
                    (a, b) for a, b in pairwise(run) if min(high[a], high[b]) > max(low[a], low[b])
                ]
                return min(pairs, key=lambda pair: np.ptp(energies[list(pair)]), default=None)
    return None
