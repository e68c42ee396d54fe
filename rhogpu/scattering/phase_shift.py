"""From lab-frame energies to phase shifts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.kinematics import Dispersion, Frame, Kinematics
from rhogpu.scattering.quantisation import box_function


@dataclass(frozen=True)
class PhaseShifts:
    """Each array is (..., level), and NaN where it does not exist."""

    cm_energy: RealArray
    gamma: RealArray
    p_squared: RealArray
    q2: RealArray
    q_cot_delta: RealArray
    """q^(2l+1) cot(delta) for the frame's partial wave l. It is real below threshold too."""
    delta: RealArray
    """Degrees in [0, 180), above threshold."""
    free_levels_below: RealArray

    @property
    def s(self) -> RealArray:
        return self.cm_energy**2


def phase_shifts(
    frames: Sequence[Frame],
    energies: ArrayLike,
    m_pi: ArrayLike,
    length: float | RealArray,
    dispersion: Dispersion = "continuum",
) -> PhaseShifts:
    """`energies` is (..., level) with one frame a level. `m_pi` is one number, or (...).

    `length` is the box's L xi. It broadcasts against the energies.
    """
    box = Kinematics(length, dispersion)
    energies, m_pi = np.broadcast_arrays(np.asarray(energies, float), np.asarray(m_pi)[..., None])
    if energies.shape[-1] != len(frames):
        raise RhoError(f"{len(frames)} frames for {energies.shape[-1]} levels: give one for each")
    cm_energy = box.cm_energy(np.reshape([frame.d for frame in frames], (-1, 3)), energies)
    p_squared = box.p_squared(cm_energy, m_pi)
    q2 = p_squared / box.momentum_unit**2
    cot, below = np.empty_like(q2), np.empty_like(q2)
    with np.errstate(invalid="ignore", divide="ignore"):
        gamma = energies / cm_energy
        power = np.sqrt(q2) ** np.array([2 * frame.wave + 1 for frame in frames])
    for frame in set(frames):
        own = [index for index, other in enumerate(frames) if other == frame]
        cot[..., own], below[..., own] = box_function(frame, q2[..., own], gamma[..., own])
    delta = np.degrees(np.arctan2(power, cot)) % 180
    return PhaseShifts(cm_energy, gamma, p_squared, q2, cot, delta, below)
