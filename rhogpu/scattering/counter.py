"""The quantisation condition as a continuous, rising function of the energy for each level.

With S = diag(exp(2 i delta)), a level lies where an eigenphase of S (B - i)/(B + i) passes through
zero. The sum of these phases is known with its whole turns: it is that of the delta and of the
-arccot of B's eigenvalues, and one turn for each free state below. That numbers the passages, so
solving for level n = 0, 1, ... can neither skip a level nor find one twice, however close two lie.

In one partial wave, level n lies below the free level n for a positive phase, as a resonance has,
and above it for a negative one. A bound state under a negative phase is level -1.
"""

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.phase_shift import Block, PhaseShifts


def level_counter(shifts: PhaseShifts, amplitude: Amplitude, numbers: ArrayLike) -> RealArray:
    """(..., level), in turns: negative below the level of each number, and positive above it.

    The three broadcast, so that the shifts of one level serve many amplitudes or numbers.
    """
    ratios = {}
    for wave in amplitude.waves:
        numerator, denominator = wave.ratio(shifts.cm_energy)
        ratios[wave.form.family.wave] = numerator, denominator * wave.box.momentum_unit**wave.power
    if len(shifts.blocks) == 1:
        return _counter(shifts.blocks[0], shifts.free_levels_below, ratios, numbers)
    below, wanted, *parts = np.broadcast_arrays(
        shifts.free_levels_below, numbers, *(part for ratio in ratios.values() for part in ratio)
    )
    counter = np.empty(below.shape)
    for block in shifts.blocks:
        own = ..., block.columns
        theirs = {ell: (parts[2 * i][own], parts[2 * i + 1][own]) for i, ell in enumerate(ratios)}
        counter[own] = _counter(block, below[own], theirs, wanted[own])
    return counter


def _counter(
    block: Block,
    below: RealArray,
    ratios: dict[int, tuple[RealArray, RealArray]],
    numbers: ArrayLike,
) -> RealArray:
    """`ratios` has N and D of q^(2l+1) cot(delta) = N/D for each l."""
    deltas = [
        np.arctan2(block.scales[..., row] * ratios[ell][1], ratios[ell][0])
        for row, ell in enumerate(block.rows)
    ]
    total: RealArray = below + (block.angle + sum(deltas)) / np.pi
    if (size := len(deltas)) == 1:
        return np.asarray(total - np.asarray(numbers))
    scattering = np.exp(2j * np.nan_to_num(np.stack(np.broadcast_arrays(*deltas), axis=-1)))
    phases = np.angle(_eigenvalues(scattering[..., None] * block.unitary)) / (2 * np.pi)
    phases = np.sort(phases % 1, axis=-1)
    # The least phase is that of the highest level below this energy, and so on, turn after turn.
    highest = np.rint(total - phases.sum(axis=-1)) + size - 1
    turns, place = np.divmod(highest - np.asarray(numbers), size)
    return np.asarray(turns + sum(phases[..., row] * (place == row) for row in range(size)))


def _eigenvalues(matrices: ComplexArray) -> ComplexArray:
    """LAPACK takes ten times longer than the formula for the many 2x2 matrices of a scan."""
    if matrices.shape[-1] > 2:
        return np.asarray(np.linalg.eigvals(matrices), complex)
    a, b, c, d = (matrices[..., i, j] for i, j in np.ndindex(2, 2))
    root = np.sqrt((a - d) ** 2 + 4 * b * c)
    return np.stack([a + d + root, a + d - root], axis=-1) / 2
