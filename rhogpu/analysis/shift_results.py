"""Each level's phase shift with its errors, for the p and s waves alike."""

import numpy as np

from rhogpu.analysis.scattering_results import LevelShift
from rhogpu.arrays import RealArray
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.levels import NUDGE, Levels
from rhogpu.scattering.matching import exclusions
from rhogpu.scattering.phase_shift import PhaseShifts, phase_shifts
from rhogpu.statistics.estimate import Estimate


def nudged_shifts(levels: Levels, box: Kinematics) -> PhaseShifts:
    """Phase shifts on the levels' rows, then on one more row for each systematic error."""
    data = np.vstack([levels.data, levels.data[0] + NUDGE * np.diag(levels.extra_errors)])
    return phase_shifts(levels.frames, data[:, :-1], data[:, -1], box.extent, box.dispersion)


def total_error(levels: Levels, values: RealArray) -> RealArray:
    """Of a function of the levels' rows followed by the nudged ones."""
    rows = len(levels.m_pi)
    systematic = np.linalg.norm(values[rows:] - values[0], axis=0) / NUDGE
    return np.asarray(np.hypot(levels.error(values[:rows]), systematic))


def estimate(levels: Levels, values: RealArray) -> Estimate:
    return Estimate(float(values[0]), float(total_error(levels, values)))


def pion_mass(levels: Levels) -> Estimate:
    error = np.hypot(levels.error(levels.m_pi), levels.extra_errors[-1])
    return Estimate(float(levels.m_pi[0]), float(error))


def level_shifts(levels: Levels, box: Kinematics, shifts: PhaseShifts) -> list[LevelShift]:
    """The p wave's delta lies in [0, 180) degrees, and the s wave's in (-90, 90]."""
    above = np.where(shifts.q2[0] >= 0, 1.0, np.nan)
    # A sample below threshold has no phase; one across 180 degrees belongs next to the others.
    delta = np.where(shifts.q2 < 0, 0, shifts.delta)
    delta = above * (delta[0] + (delta - delta[0] + 90) % 180 - 90)
    delta -= 180 * ((delta[0] > 90) & [frame.wave == 0 for frame in levels.frames])
    p_star = above * np.sqrt(np.maximum(shifts.p_squared, 0))
    errors = np.hypot(levels.error(levels.energies), levels.extra_errors[:-1])
    return [
        LevelShift(
            label=levels.label(index),
            d=frame.d,
            irrep=frame.irrep,
            polarisation=frame.polarisation,
            energy=float(levels.energies[0, index]),
            error=float(errors[index]),
            gamma=float(shifts.gamma[0, index]),
            q2=float(shifts.q2[0, index]),
            e_cm=estimate(levels, shifts.cm_energy[:, index]),
            s=estimate(levels, shifts.cm_energy[:, index] ** 2),
            p_star=estimate(levels, p_star[:, index]),
            p_star_squared=estimate(levels, shifts.p_squared[:, index]),
            delta=estimate(levels, delta[:, index]),
            elastic=bool(shifts.cm_energy[0, index] <= 4 * levels.m_pi[0]),
            excluded=exclusion.reason if exclusion else None,
        )
        for index, (frame, exclusion) in enumerate(
            zip(levels.frames, exclusions(levels, box), strict=True)
        )
    ]
