"""The finite-volume spectrum that an amplitude predicts: the roots of counter.py."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.counter import level_counter
from rhogpu.scattering.forms import EFFECTIVE_RANGE, THRESHOLD_EXPANSION
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.phase_shift import PhaseShifts, shifts_in

MOST_LEVELS = 24
#: The relative step of a numerical derivative.
DIFFERENCE = 2e-7
# A level is found once Newton's step is this small a part of its energy.
_SETTLED = 2e-8
# A counter that rises by this many turns within a derivative's step is too curved for its slope.
_STEEP = 0.01
_GRID_POINTS = 120
_MOST_STEPS = 45
# The lowest MOST_LEVELS free levels lie within this |r|.
_FREE_RADIUS = 8


def lowest_energy(frame: Frame, m_pi: float, box: Kinematics) -> float:
    """The lab energy below which no level is sought: the heavier mass, or a boost near 5."""
    heavier = np.maximum(m_pi, box.second_mass(m_pi)).item()
    cm_energy = max(heavier, float(box.momentum_unit * np.linalg.norm(frame.d)) / 5)
    return float(box.lab_energy(frame.d, cm_energy))


def tabulate(
    frame: Frame, m_pi: float, box: Kinematics, highest: float, waves: tuple[int, ...]
) -> tuple[RealArray, PhaseShifts]:
    """A grid of lab energies up to `highest`, and the quantisation condition on it (energy, 1)."""
    ends = box.cm_energy(frame.d, [lowest_energy(frame, m_pi, box), highest])
    grid = box.lab_energy(frame.d, np.linspace(ends[0], ends[1], _GRID_POINTS))
    return grid, shifts_in(box, [frame], grid[:, None], m_pi, waves)


def crossings(
    grid: RealArray, shifts: PhaseShifts, amplitude: Amplitude, wanted: NDArray[np.int64]
) -> RealArray:
    """Levels (number, amplitude) interpolated in a table of `tabulate`. NaN where off the grid."""
    # In one wave, the counters of all levels are that of level 0, less their number.
    one_wave = len(shifts.blocks[0].rows) == 1
    numbers, goal = (np.zeros(1), wanted[:, None]) if one_wave else (wanted, 0)
    counter = level_counter(shifts, amplitude, numbers[:, None, None]).swapaxes(0, 1)
    # The counter can fall far below threshold, and where a phase drops faster than causality
    # allows. Both are a formula out of its range, so the roots nearest to threshold count.
    below, beyond = np.split(counter, [np.count_nonzero(shifts.q2 < 0)])
    below = np.fmin.accumulate(np.concatenate([beyond[:1], below[::-1]]))[len(beyond[:1]) :]
    rising = np.concatenate([below[::-1], np.fmax.accumulate(beyond)])
    above = np.count_nonzero(rising < goal, axis=0)
    index = np.clip(above, 1, len(grid) - 1)
    low, high = (np.take_along_axis(rising, i[None], axis=0)[0] - goal for i in (index - 1, index))
    with np.errstate(invalid="ignore", divide="ignore"):
        levels = grid[index - 1] - low / (high - low) * (grid[index] - grid[index - 1])
    return np.where(above == index, levels, np.nan)


@dataclass(frozen=True)
class Roots:
    """Each array is (..., level)."""

    #: In the lab frame, and NaN where none was found.
    energies: RealArray
    #: Of the counter.
    slope: RealArray
    #: The counter jumps here, or nearly so: the level is caught between two free ones.
    steep: NDArray[np.bool_]


def solve_levels(
    frames: Sequence[Frame], numbers: NDArray[np.int64], start: RealArray, amplitude: Amplitude
) -> Roots:
    """The levels `numbers`, by Newton's method within a bracket."""
    energies, slopes = np.array(start, float), np.empty(start.shape)
    found = np.zeros(start.shape, bool)
    # For each level: the bracket's ends, the free levels below each, and the last step.
    state = np.multiply.outer([-np.inf, np.inf, 0, 0, np.inf], np.ones(start.shape))
    open_levels = np.arange(len(frames))
    for _ in range(_MOST_STEPS):
        own = ..., open_levels
        at, (low, high, free_low, free_high, last_step) = energies[own], state[own]
        part = amplitude.for_levels(open_levels)
        pair = np.multiply.outer([1, 1 + DIFFERENCE], at)
        their_frames = [frames[index] for index in open_levels.tolist()]
        shifts = shifts_in(part.box, their_frames, pair, part.m_pi, part.form.waves)
        value, beside = level_counter(shifts, part, numbers[open_levels])
        slope, reach = (beside - value) / (at * DIFFERENCE), part.box.momentum_unit / 8
        low, free_low = np.where(value < 0, [at, shifts.free_levels_below[0]], [low, free_low])
        high, free_high = np.where(value < 0, [high, free_high], [at, shifts.free_levels_below[0]])
        with np.errstate(invalid="ignore", divide="ignore"):
            step = np.where(slope > 0, -value / slope, -np.sign(value) * reach).clip(-reach, reach)
            steep = beside - value > _STEEP
            step = np.where(steep, np.sign(step) * np.maximum(abs(step), at * DIFFERENCE), step)
            settled = np.abs(step) < _SETTLED * at
            # Two free levels that coincide hold a level between them, where the counter jumps.
            caught = (high - low < _SETTLED * at) & ((free_high > free_low) | steep) & ~settled
            slow = (at + step < low) | (at + step > high) | (abs(step) > last_step / 2) | caught
            step = np.where(slow & ~settled & (high - low < np.inf), (low + high) / 2 - at, step)
        done = found[own]
        energies[own], found[own] = np.where(done, at, at + step), done | settled | caught
        slopes[own] = np.where(done, slopes[own], np.where(caught, np.inf, slope))
        state[own] = low, high, free_low, free_high, np.abs(step)
        ended = (found[own] | np.isnan(step)).reshape(-1, len(open_levels)).all(axis=0)
        if not (open_levels := open_levels[~ended]).size:
            break
    energies = np.where(found, energies, np.nan)
    return Roots(energies, slopes, slopes * energies * DIFFERENCE > _STEEP)


def amplitude_spectrum(frame: Frame, amplitude: Amplitude, count: int, first: int = 0) -> RealArray:
    """The lab energies of levels `first` to `count` - 1 in one box. NaN for one that it lacks."""
    box, m_pi, numbers = amplitude.box, amplitude.m_pi.item(), np.arange(first, count)
    waves = amplitude.form.waves
    # A negative phase pushes a level up, but never past the next free one.
    highest = free_levels(frame, m_pi, box, count, waves)[-1] + box.momentum_unit / 4
    grid, shifts = tabulate(frame, m_pi, box, highest, waves)
    start = crossings(grid, shifts, amplitude, numbers)[:, 0]
    return solve_levels([frame] * len(numbers), numbers, start, amplitude).energies


def predicted_spectrum(
    frame: Frame,
    g: float,
    mass: float,
    m_pi: float,
    length: float,
    count: int,
    dispersion: Dispersion = "continuum",
) -> RealArray:
    """That of the effective-range formula for two pions, in a box whose L xi is `length`."""
    if frame.wave != 1 or not min(g, mass, m_pi, length, count) > 0:
        raise RhoError("a spectrum needs a p-wave frame and positive g, masses, length and count")
    amplitude = Amplitude.of(EFFECTIVE_RANGE, [g, mass, m_pi], Kinematics(length, dispersion))
    return amplitude_spectrum(frame, amplitude, count)


def free_energies(
    frame: Frame,
    m_pi: float,
    length: float,
    count: int,
    dispersion: Dispersion = "continuum",
    m_other: float | None = None,
) -> RealArray:
    """The lowest `count` energies of two free mesons that couple to the frame's wave.

    With a second mass, exchanging the two momenta gives another level. For the lattice relation
    they are the poles of its quantisation condition.
    """
    box = Kinematics(length, dispersion, m_other=m_other)
    energies = free_levels(frame, m_pi, box, count, (frame.wave,))[:-1]
    if dispersion == "continuum":
        return energies
    free = Amplitude.of(THRESHOLD_EXPANSION.in_wave(frame.wave), [0, 0, m_pi], box)
    return solve_levels([frame] * count, np.arange(count), energies, free).energies


def free_levels(
    frame: Frame, m_pi: float, box: Kinematics, count: int, waves: tuple[int, ...]
) -> RealArray:
    """`count` + 1 in the continuum, each once for every state that the waves can tell apart."""
    if count > MOST_LEVELS:
        raise RhoError(f"at most {MOST_LEVELS} levels of one irrep can be predicted")
    table = frame.condition(waves).shells(_FREE_RADIUS, 2, None if box.m_other is None else (0, 2))
    along = table.along[:, None]
    first, second = (
        np.sqrt(np.square(mass) + box.momentum_unit**2 * (table.across + momentum**2))
        for mass, momentum in (
            (box.second_mass(m_pi), along),
            (m_pi, np.linalg.norm(frame.d) - along),
        )
    )
    return np.sort(np.repeat(first + second, table.states.ravel()))[: count + 1]
