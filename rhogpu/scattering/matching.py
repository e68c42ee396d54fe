"""Which measured levels enter the fit, and which predicted level each one is."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.kinematics import Frame, Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.phase_shift import phase_shifts
from rhogpu.scattering.spectrum import crossings, level_counter, lowest_energy, tabulate

_COUPLINGS = np.geomspace(1, 16, 9)
_MASSES = 48


@dataclass(frozen=True)
class Exclusion:
    reason: str
    #: The user asked for it, or knows the rule: it needs no warning.
    expected: bool = False


def exclusions(levels: Levels, box: Kinematics) -> list[Exclusion | None]:
    """For each level, why it cannot be fitted, or None."""
    shifts = phase_shifts(
        levels.frames, levels.energies[0], levels.m_pi[0], box.extent, box.dispersion
    )
    m_pi, errors = levels.m_pi[0], levels.error(levels.energies)
    first: dict[tuple[Frame, float], int] = {}

    def reason(index: int, frame: Frame) -> Exclusion | None:
        energy = levels.energies[0, index]
        if shifts.cm_energy[index] > 4 * m_pi:
            return Exclusion("above 4 m_pi", expected=True)
        if np.isnan(shifts.q_cot_delta[index]):
            return Exclusion("no phase shift at this energy and momentum")
        if energy <= lowest_energy(frame, m_pi, box):
            return Exclusion("far below threshold")
        if levels.use is not None and not levels.use[index]:
            return Exclusion("left out by the analysis", expected=True)
        if not errors[index] > 0:
            return Exclusion("no error")
        if first.setdefault((frame, energy), index) != index:
            return Exclusion(f"repeats {levels.label(first[frame, energy])}")
        return None

    return [reason(index, frame) for index, frame in enumerate(levels.frames)]


class Matcher:
    """Pairs measured with predicted levels, one to one within each frame and in order."""

    def __init__(
        self,
        frames: Sequence[Frame],
        energies: RealArray,
        errors: RealArray,
        m_pi: float,
        box: Kinematics,
    ) -> None:
        self._energies, self._m_pi, self._box = energies, np.array(m_pi), box
        self._cm_energies = box.cm_energy([frame.d for frame in frames], energies)
        # The tabulated predictions are coarse, and must not be held to the data's precision.
        self._errors = np.hypot(errors, self._cm_energies.max() / 200)
        self._members = {
            frame: np.array(sorted(own, key=lambda index: energies[index]))
            for frame in dict.fromkeys(frames)
            for own in [[index for index, other in enumerate(frames) if other == frame]]
        }
        self._tables = {
            frame: tabulate(frame, m_pi, box, energies[own].max() + box.momentum_unit / 2)
            for frame, own in self._members.items()
        }

    def scan(self, barrier: bool) -> Amplitude:
        """The amplitude, of a coarse grid, whose levels lie nearest to the measured ones."""
        masses = np.linspace(0.8 * self._cm_energies.min(), 1.3 * self._cm_energies.max(), _MASSES)
        g, mass = (axis.ravel() for axis in np.meshgrid(_COUPLINGS, masses))
        trials = Amplitude(g, mass, self._m_pi, self._box, barrier)
        chi2 = sum(self._costs(frame, trials)[1].min(axis=1).sum(axis=0) for frame in self._members)
        best = np.argmin(chi2)
        return Amplitude(g[best], mass[best], self._m_pi, self._box, barrier)

    def match(self, amplitude: Amplitude) -> tuple[NDArray[np.int64], RealArray]:
        """The number of each level's prediction, from 0, and roughly its energy."""
        numbers, energies = np.empty(len(self._energies), np.int64), np.empty_like(self._energies)
        for frame, own in self._members.items():
            predicted, costs = self._costs(frame, amplitude)
            chosen = np.sort(linear_sum_assignment(costs[..., 0])[1])
            if len(chosen) < len(own) or np.isnan(predicted[chosen]).any():
                raise RhoError(
                    f"{frame.label} has {len(own)} measured level(s), but one resonance and two "
                    f"pions give only {np.isfinite(predicted).sum()} near those energies"
                )
            numbers[own], energies[own] = chosen, predicted[chosen, 0]
        return numbers, energies

    def _costs(self, frame: Frame, amplitude: Amplitude) -> tuple[RealArray, RealArray]:
        """Predictions (predicted, trial), and squared pulls (measured, predicted, trial)."""
        grid, shifts = self._tables[frame]
        count = int(np.nanmax(shifts.free_levels_below)) + 1
        predicted = crossings(grid, level_counter(shifts, amplitude), count)
        own = self._members[frame][:, None, None]
        pulls = (self._energies[own] - predicted) / self._errors[own]
        return predicted, np.nan_to_num(pulls**2, nan=1e9)
