"""The finite-volume spectrum that an amplitude predicts.

The level counter is the quantisation condition as a continuous, rising function of the energy,
which equals n at level n = 0, 1, ... Solving for its whole values can neither skip a level nor
find one twice. Level n lies below the free level n for a positive phase, as a resonance has, and
above it for a negative one. A bound state under a negative phase is level -1.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.forms import EFFECTIVE_RANGE, THRESHOLD_EXPANSION
from rhogpu.scattering.kinematics import Dispersion, Frame, Kinematics
from rhogpu.scattering.phase_shift import PhaseShifts, phase_shifts
from rhogpu.scattering.quantisation import shells

MOST_LEVELS = 24
#: The relative step of a numerical derivative.
DIFFERENCE = 2e-7
# A level is found once Newton's step is this small a part of its energy.
_SETTLED = 2e-8
_GRID_POINTS = 120
_MOST_STEPS = 45


def level_counter(shifts: PhaseShifts, amplitude: Amplitude) -> RealArray:
    scale = (np.abs(shifts.q2) + 0.25) ** (
        amplitude.power / 2
    )  # any positive one has the same roots
    counter = shifts.free_levels_below + np.arctan(shifts.q_cot_delta / scale) / np.pi - 0.5
    numerator, denominator = amplitude.ratio(shifts.cm_energy)
    scale = scale * amplitude.box.momentum_unit**amplitude.power
    return np.asarray(counter + np.arctan2(scale * denominator, numerator) / np.pi)


def lowest_energy(frame: Frame, m_pi: float, box: Kinematics) -> float:
    """The lab energy below which no level is sought: half the threshold, or a boost near 5."""
    cm_energy = max(m_pi, float(box.momentum_unit * np.linalg.norm(frame.d)) / 5)
    return float(box.lab_energy(frame.d, cm_energy))


def tabulate(
    frame: Frame, m_pi: float, box: Kinematics, highest: float
) -> tuple[RealArray, PhaseShifts]:
    """A grid of lab energies up to `highest`, and the quantisation condition on it (energy, 1)."""
    ends = box.cm_energy(frame.d, [lowest_energy(frame, m_pi, box), highest])
    grid = box.lab_energy(frame.d, np.linspace(ends[0], ends[1], _GRID_POINTS))
    return grid, phase_shifts([frame], grid[:, None], m_pi, box.length, box.dispersion)


def crossings(
    grid: RealArray, shifts: PhaseShifts, amplitude: Amplitude, wanted: NDArray[np.int64]
) -> RealArray:
    """Levels (number, amplitude) interpolated in a table of `tabulate`. NaN where off the grid."""
    # The counter can fall far below threshold, and where a phase drops faster than causality
    # allows. Both are a formula out of its range, so the roots nearest to threshold count.
    below, beyond = np.split(level_counter(shifts, amplitude), [np.count_nonzero(shifts.q2 < 0)])
    below = np.fmin.accumulate(np.concatenate([beyond[:1], below[::-1]]))[len(beyond[:1]) :]
    rising = np.concatenate([below[::-1], np.fmax.accumulate(beyond)])
    numbers = wanted[:, None]
    above = np.count_nonzero(rising[:, None] < numbers, axis=0)
    index = np.clip(above, 1, len(grid) - 1)
    low, high = (np.take_along_axis(rising, i, axis=0) for i in (index - 1, index))
    with np.errstate(invalid="ignore", divide="ignore"):
        levels = grid[index - 1] + (numbers - low) / (high - low) * (grid[index] - grid[index - 1])
    return np.where(above == index, levels, np.nan)


def solve_levels(
    frames: Sequence[Frame],
    numbers: NDArray[np.int64],
    start: RealArray,
    amplitude: Amplitude,
) -> tuple[RealArray, PhaseShifts, RealArray]:
    """Lab energies (..., level) of the levels `numbers`, by Newton's method within a bracket.

    Also gives the quantisation condition and the counter's slope there. NaN where none is found.
    """
    box = amplitude.box
    m_pi = np.broadcast_to(amplitude.m_pi, start.shape)[..., 0]

    def miss(energies: RealArray) -> tuple[RealArray, PhaseShifts]:
        shifts = phase_shifts(frames, energies, m_pi, box.length, box.dispersion)
        return level_counter(shifts, amplitude) - numbers, shifts

    energies, reach = start, box.momentum_unit / 8
    low, high = np.full(start.shape, -np.inf), np.full(start.shape, np.inf)
    last_step = high
    for _ in range(_MOST_STEPS):
        value, shifts = miss(energies)
        slope = (miss(energies * (1 + DIFFERENCE))[0] - value) / (energies * DIFFERENCE)
        low, high = np.where(value < 0, energies, low), np.where(value < 0, high, energies)
        with np.errstate(invalid="ignore", divide="ignore"):
            step = np.where(slope > 0, -value / slope, -np.sign(value) * reach).clip(-reach, reach)
            found = np.abs(step) < _SETTLED * energies
            slow = (energies + step < low) | (energies + step > high) | (abs(step) > last_step / 2)
            step = np.where(
                slow & ~found & (high - low < np.inf), (low + high) / 2 - energies, step
            )
        energies, last_step = energies + step, np.abs(step)
        if np.all(found | np.isnan(step)):
            break
    return np.where(found, energies, np.nan), shifts, slope


def amplitude_spectrum(frame: Frame, amplitude: Amplitude, count: int) -> RealArray:
    """The lab energies of levels 0 to `count` - 1 in one box. NaN for one that it lacks."""
    box, m_pi, numbers = amplitude.box, amplitude.m_pi.item(), np.arange(count)
    highest = free_energies(frame, m_pi, float(box.length), count)[-1] + box.momentum_unit / 4
    grid, shifts = tabulate(frame, m_pi, box, highest)
    start = crossings(grid, shifts, amplitude, numbers)[:, 0]
    return solve_levels([frame] * count, numbers, start, amplitude)[0]


def predicted_spectrum(
    frame: Frame,
    g: float,
    mass: float,
    m_pi: float,
    length: float,
    count: int,
    dispersion: Dispersion = "continuum",
) -> RealArray:
    """That of the effective-range formula, in a box whose L xi is `length`."""
    if frame.wave != 1 or not min(g, mass, m_pi, length, count) > 0:
        raise RhoError("a spectrum needs a p-wave frame and positive g, masses, length and count")
    amplitude = Amplitude.of(EFFECTIVE_RANGE, [g, mass, m_pi], Kinematics(length, dispersion))
    return amplitude_spectrum(frame, amplitude, count)


def free_energies(
    frame: Frame, m_pi: float, length: float, count: int, dispersion: Dispersion = "continuum"
) -> RealArray:
    """The lowest `count` distinct energies of two free pions that couple to the frame's wave.

    For the lattice relation they are the poles of its quantisation condition.
    """
    if count > MOST_LEVELS:
        raise RhoError(f"at most {MOST_LEVELS} levels of one irrep can be predicted")
    unit = Kinematics(length).momentum_unit
    table = shells(frame, 8, 2.0)
    half_d = np.linalg.norm(frame.d) / 2
    one_pion = [
        np.sqrt(m_pi**2 + unit**2 * (table.across + (np.sqrt(table.along) + sign * half_d) ** 2))
        for sign in (1, -1)
    ]
    energies: RealArray = np.sort(one_pion[0] + one_pion[1])[:count]
    if dispersion == "continuum":
        return energies
    free = Amplitude.of(THRESHOLD_EXPANSION, [0, 0, m_pi], Kinematics(length, dispersion))
    return solve_levels([frame] * count, np.arange(count), energies, free)[0]
