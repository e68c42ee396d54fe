"""Each level's phase shift with its errors, for the p and s waves alike."""

import numpy as np

from rhogpu.analysis.scattering_results import LevelShift, Wave
from rhogpu.arrays import RealArray
from rhogpu.scattering.exclusion import exclusions
from rhogpu.scattering.fit import AmplitudeFit
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.levels import M_OTHER, M_PI, NUDGE, XI, Levels
from rhogpu.scattering.phase_shift import PhaseShifts, shifts_in
from rhogpu.statistics.estimate import Estimate


def nudged_shifts(
    levels: Levels, dispersion: Dispersion, waves: tuple[int, ...]
) -> tuple[PhaseShifts, RealArray]:
    """Phase shifts on the levels' rows, then on one more row for each systematic error.

    Also gives p/q (row, level).
    """
    data = np.vstack([levels.data, levels.data[0] + NUDGE * levels.systematic_shifts])
    m_other = data[:, [M_OTHER]] if levels.m_other else None
    box = Kinematics(np.outer(data[:, XI], levels.extents), dispersion, m_other=m_other)
    energies = data[:, : len(levels.frames)]
    return shifts_in(box, levels.frames, energies, data[:, [M_PI]], waves), box.momentum_unit


def estimate(levels: Levels, values: RealArray) -> Estimate:
    """Of a function of `nudged_shifts`."""
    with np.errstate(over="ignore"):  # cot(delta) on a free level
        return Estimate(float(values[0]), float(levels.total_error(values)))


def wave_of(
    levels: Levels, dispersion: Dispersion, spacing: Estimate | None, no_fit_reason: str | None
) -> Wave:
    other = levels.m_other
    return Wave(
        L=np.nan if levels.several_boxes else levels.extents[0].item(),
        m_pi=Estimate(float(levels.m_pi[0]), levels.m_pi_error),
        m_other=Estimate(other.value, levels.m_other_error) if other else Estimate(),
        anisotropy=Estimate(levels.anisotropy.value, levels.xi_error),
        dispersion=dispersion,
        spacing=spacing,
        max_energy=levels.cut,
        no_fit_reason=no_fit_reason,
        warnings=[],
    )


def level_shifts(
    levels: Levels,
    dispersion: Dispersion,
    waves: tuple[int, ...],
    shifts: PhaseShifts,
    fit: AmplitudeFit | None,
) -> list[LevelShift]:
    """The p wave's delta lies in [0, 180) degrees, and the s wave's in (-90, 90]."""
    above = np.where(shifts.q2[0] >= 0, 1.0, np.nan)
    # A sample below threshold has no phase; one across 180 degrees belongs next to the others.
    delta = np.where(shifts.q2 < 0, 0, shifts.delta)
    delta = above * (delta[0] + (delta - delta[0] + 90) % 180 - 90)
    delta -= 180 * ((delta[0] > 90) & [frame.wave == 0 for frame in levels.frames])
    p_star = above * np.sqrt(np.maximum(shifts.p_squared, 0))
    errors = levels.energy_errors
    predicted = dict(zip(fit.fitted.tolist(), fit.predicted.tolist(), strict=True)) if fit else {}
    return [
        LevelShift(
            label=levels.label(index),
            L=levels.extents[index].item(),
            d=frame.d,
            irrep=frame.irrep,
            polarisation=frame.polarisation,
            waves=frame.condition(waves).rows,
            energy=float(levels.energies[0, index]),
            error=float(errors[index]),
            gamma=float(shifts.gamma[0, index]),
            q2=float(shifts.q2[0, index]),
            e_cm=estimate(levels, shifts.cm_energy[:, index]),
            s=estimate(levels, shifts.cm_energy[:, index] ** 2),
            p_star=estimate(levels, p_star[:, index]),
            p_star_squared=estimate(levels, shifts.p_squared[:, index]),
            delta=estimate(levels, delta[:, index]),
            elastic=bool(shifts.cm_energy[0, index] <= levels.inelastic_threshold),
            in_fit=index in predicted,
            predicted=predicted.get(index),
            excluded=exclusion.reason if exclusion else None,
        )
        for index, (frame, exclusion) in enumerate(
            zip(levels.frames, exclusions(levels, dispersion, waves), strict=True)
        )
    ]
