"""Which measured levels cannot enter the fit."""

from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.harmonics import HIGHEST_WAVE
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.matching import RANGE_IN_ERRORS, towers
from rhogpu.scattering.phase_shift import shifts_in
from rhogpu.scattering.spectrum import lowest_energy


@dataclass(frozen=True)
class Exclusion:
    reason: str
    #: The user asked for it, or knows the rule: it needs no warning.
    expected: bool = False


def exclusions(
    levels: Levels, dispersion: Dispersion, waves: tuple[int, ...] | None = None
) -> list[Exclusion | None]:
    """For each level, why it cannot be fitted with these waves or its frame's own, or None."""
    m_pi, errors = levels.m_pi[0], levels.energy_errors
    box = levels.box(dispersion, np.arange(len(errors)))
    shifts = shifts_in(box, levels.frames, levels.energies[0], m_pi, waves)
    first: dict[tuple[Frame, float, float], int] = {}

    def reason(index: int, frame: Frame) -> Exclusion | None:
        energy, extent = levels.energies[0, index], levels.extents[index]
        wanted = None if levels.use is None else levels.use[index]
        if shifts.cm_energy[index] > levels.cut and not wanted:
            return Exclusion(f"above {levels.cut_name}", expected=True)
        if np.isnan(shifts.size[index]):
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
    margins = RANGE_IN_ERRORS * np.outer([-1, 1], np.hypot(errors, _free_errors(levels)))
    ends = shifts_in(box, levels.frames, levels.energies[0] + margins, m_pi, waves)
    energies, (low, high) = levels.energies[0], ends.free_levels_below
    low = np.nan_to_num(low)
    for (frame, _), own in towers(levels.frames, levels.extents).items():
        rows = frame.condition(waves).rows
        room = "the wave has room for one" if len(rows) == 1 else "the waves have no room for both"
        strong = sum(ell <= 1 for ell in rows)
        usable = sorted((i for i in own if not found[i]), key=lambda i: energies[i])
        while run := _crowded_run(usable, low, high, strong):
            pairs = [[a, b] for a, b in pairwise(run) if high[[a, b]].min() > low[[a, b]].max()]
            if pairs:
                pair = min(pairs, key=lambda pair: np.ptp(energies[pair]))
                twin, surplus = sorted(pair, key=lambda i: shifts.size[i])
                why = f"shares a free level with {levels.label(twin)}, and {room}"
            else:
                ranges, own_box = (energies + margins)[:, run], levels.box(dispersion, own[0])
                hidden = _free_states(frame, own_box, ranges, m_pi) > (high - low)[run]
                if not hidden.any():
                    break
                surplus = max(compress(run, hidden), key=lambda i: shifts.size[i])
                why = "it is one level too many, and lies on a free state of a higher wave"
            usable.remove(surplus)
            found[surplus] = Exclusion(why)
    return found


def _free_errors(levels: Levels) -> RealArray:
    """At most those of a free level E: dE/dm <= 1, and -xi dE/dxi <= E - (m1 + m2)^2 / E."""
    energies = np.maximum(levels.energies[0], levels.threshold)
    slope = (energies - levels.threshold**2 / energies) / levels.anisotropy.value
    return np.asarray(np.hypot(levels.m_pi_error + levels.m_other_error, slope * levels.xi_error))


def _free_states(frame: Frame, box: Kinematics, ranges: RealArray, m_pi: float) -> RealArray:
    """How many lie in each of `ranges` (2, level), with every wave that the two mesons can have."""
    every = range(HIGHEST_WAVE + 1)
    waves = tuple(every[frame.wave :: 2] if box.m_other is None else every)
    below = shifts_in(box, [frame] * ranges.shape[1], ranges, m_pi, waves).free_levels_below
    return np.asarray(below[1] - below[0])


def _crowded_run(ascending: list[int], low: RealArray, high: RealArray, strong: int) -> list[int]:
    """The shortest run of levels that no amplitude can give, or none.

    One partial wave has a level between each two free ones, so n free levels allow n + 1, or one
    more for each further `strong` wave. Other states are of higher waves, and barely move from a
    free level. `low` and `high` count the free levels below the ends of each level's range.
    """
    for length in range(2, len(ascending) + 1):
        for start in range(len(ascending) - length + 1):
            run = ascending[start : start + length]
            if length > high[run].max() - low[run].min() + strong:
                return run
    return []
