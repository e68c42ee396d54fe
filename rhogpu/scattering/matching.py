"""Which predicted level each measured one is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.amplitude import Amplitude, Form
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.phase_shift import PhaseShifts
from rhogpu.scattering.spectrum import crossings, tabulate

#: A level may lie anywhere within this many errors.
RANGE_IN_ERRORS = 3


@dataclass(frozen=True)
class _Tower:
    """The measured levels of one frame in one box, and the quantisation condition around them."""

    frame: Frame
    box: Kinematics
    #: Ascending in energy.
    members: NDArray[np.int64]
    grid: RealArray
    shifts: PhaseShifts


class Matcher:
    """Pairs measured with predicted levels in each frame and box: one to one, in any sure order."""

    def __init__(
        self,
        form: Form,
        frames: Sequence[Frame],
        energies: RealArray,
        errors: RealArray,
        m_pi: float,
        box: Kinematics,
    ) -> None:
        self._form, self._energies, self._m_pi = form, energies, np.array(m_pi)
        cm_energies = box.cm_energy([frame.d for frame in frames], energies)
        # The tabulated predictions are coarse, and must not be held to the data's precision.
        self._own_errors, self._errors = errors, np.hypot(errors, cm_energies.max() / 200)
        self._towers = []
        for (frame, extent), own in towers(frames, box.extent).items():
            own_box = replace(box, extent=extent)
            highest = energies[own].max() + own_box.momentum_unit / 2
            members = np.array(own)[np.argsort(energies[own], kind="stable")]
            table = tabulate(frame, m_pi, own_box, highest, form.waves)
            self._towers.append(_Tower(frame, own_box, members, *table))

    def scan(self, trials: RealArray) -> RealArray:
        """Of `trials` (parameter, trial), the one whose levels lie nearest to the measured ones."""
        chi2 = sum(self._costs(tower, trials)[2].min(axis=1).sum(axis=0) for tower in self._towers)
        return trials[:, np.argmin(chi2)]

    def match(self, values: RealArray) -> tuple[NDArray[np.int64], RealArray]:
        """The number of each level's prediction, and roughly its energy."""
        numbers, energies = np.empty(len(self._energies), np.int64), np.empty_like(self._energies)
        for tower in self._towers:
            own = tower.members
            candidates, predicted, costs = self._costs(tower, values[:, None])
            chosen = linear_sum_assignment(costs[..., 0])[1]
            if len(chosen) < len(own) or np.isnan(predicted[chosen]).any():
                raise RhoError(
                    f"{tower.frame.label} has {len(own)} measured level(s), but the "
                    f"{self._form.name} gives only {np.isfinite(predicted).sum()} near them"
                )
            if np.any(self._surely_below(own) & (chosen[:, None] > chosen)):
                chosen = np.sort(chosen)
            numbers[own], energies[own] = candidates[chosen], predicted[chosen, 0]
        return numbers, energies

    def _surely_below(self, members: NDArray[np.int64]) -> NDArray[np.bool_]:
        """(a, b). A vague level has no order with the precise ones that its range holds."""
        energies, errors = self._energies[members], self._own_errors[members]
        return np.triu(
            energies - energies[:, None] >= RANGE_IN_ERRORS * abs(errors - errors[:, None]), 1
        )

    def _costs(
        self, tower: _Tower, trials: RealArray
    ) -> tuple[NDArray[np.int64], RealArray, RealArray]:
        """Numbers, their energies (number, trial), and squared pulls (measured, number, trial)."""
        amplitude = Amplitude.with_values(self._form, list(trials), self._m_pi, tower.box)
        rows = len(tower.shifts.blocks[0].rows)
        numbers = np.arange(-rows, int(np.nanmax(tower.shifts.free_levels_below)) + rows)
        predicted = crossings(tower.grid, tower.shifts, amplitude, numbers)
        own = tower.members[:, None, None]
        pulls = (self._energies[own] - predicted) / self._errors[own]
        return numbers, predicted, np.nan_to_num(pulls**2, nan=1e9)


def towers(
    frames: Sequence[Frame], extents: float | RealArray
) -> dict[tuple[Frame, float], list[int]]:
    """The indices of the levels of each frame and box."""
    found: dict[tuple[Frame, float], list[int]] = {}
    for index, extent in enumerate(np.broadcast_to(extents, len(frames)).tolist()):
        found.setdefault((frames[index], extent), []).append(index)
    return found
