"""The s-wave phase shift and scattering length: p cot(delta) = 1/a + r p^2/2.

The sign is that of particle physics: a < 0 for a repulsive interaction such as I = 2.
"""

import numpy as np
from scipy.special import chdtrc

from rhogpu.analysis.scattering_results import ScatteringLength, SWave, SWaveLevel, in_fm
from rhogpu.analysis.shift_results import estimate, level_shifts, nudged_shifts, pion_mass
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError, warn
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.levels import NUDGE, Levels
from rhogpu.statistics.estimate import Estimate


def s_wave_summary(
    levels: Levels, dispersion: Dispersion = "continuum", spacing: Estimate | None = None
) -> SWave:
    """Phase shifts in (-90, 90] degrees, and the scattering length. `spacing` is in fm."""
    if any(frame.wave != 0 for frame in levels.frames):
        raise RhoError("the scattering length takes s-wave levels only")
    box = Kinematics(levels.extent, dispersion)
    shifts = nudged_shifts(levels, box)
    # Unlike its inverse, tan(delta)/p stays smooth when a level is close to a free one.
    tangent = 1 / (shifts.q_cot_delta * box.momentum_unit)
    rows = [
        SWaveLevel(
            **vars(level),
            p_cot_delta=estimate(levels, 1 / tangent[:, index]),
            tan_delta_over_p=estimate(levels, tangent[:, index]),
        )
        for index, level in enumerate(level_shifts(levels, box, shifts))
    ]
    fitted = [index for index, row in enumerate(rows) if row.excluded is None]
    fit, reason, messages = None, None, []
    try:
        fit = _fit(levels, tangent[:, fitted], shifts.p_squared[:, fitted], spacing)
        if fit.p is not None and fit.p < 0.01:
            messages.append(
                f"the scattering-length fit is poor (chi^2/dof = {fit.chi2:.1f}/{fit.dof})"
            )
    except RhoError as fault:
        reason = str(fault)
        messages.append(f"no scattering length: {fault}")
    for message in messages:
        warn(message)
    return SWave(levels.extent, pion_mass(levels), dispersion, spacing, reason, messages, rows, fit)


def _fit(
    levels: Levels, tangent: RealArray, p_squared: RealArray, spacing: Estimate | None
) -> ScatteringLength:
    """Fits tan(delta)/p = a/(1 + b p^2), b = a r/2. One level gives a alone, with b = 0."""
    count, rows = tangent.shape[1], len(levels.m_pi)
    if count == 0:
        raise RhoError("there is no usable level below 4 m_pi")
    if not np.isfinite(tangent).all():
        raise RhoError("a level has no phase shift on some samples")
    length, curvature, chi2 = tangent[:, 0], None, 0.0
    if count > 1:
        length, curvature, chi2 = _effective_range(levels, tangent, p_squared)
    m_pi = np.append(levels.m_pi, np.full(len(tangent) - rows, levels.m_pi[0]))
    m_pi[-1] += NUDGE * levels.extra_errors[-1]
    dof, a = max(count - 2, 0), estimate(levels, length)
    return ScatteringLength(
        a=a,
        a_m_pi=estimate(levels, length * m_pi),
        effective_range=Estimate()
        if curvature is None
        else estimate(levels, 2 * curvature / length),
        levels=count,
        chi2=chi2,
        dof=dof,
        p=float(chdtrc(dof, chi2)) if dof else None,
        fm=in_fm(a, spacing),
    )


def _effective_range(
    levels: Levels, tangent: RealArray, p_squared: RealArray
) -> tuple[RealArray, RealArray, float]:
    """Gauss-Newton, with the covariance of the residual itself, as p^2 varies with tan(delta)."""
    rows = len(levels.m_pi)
    lowest = np.argmin(np.abs(p_squared[0]))
    parameters = np.column_stack([tangent[:, lowest], np.zeros(len(tangent))])
    for _ in range(100):
        length, curvature = parameters.T[..., None]
        moving = tangent - length[0] / (1 + curvature[0] * p_squared)
        nudges = (moving[rows:] - moving[0]) / NUDGE
        covariance = levels.covariance(moving[:rows])[0] + nudges.T @ nudges
        denominator = 1 + curvature * p_squared
        jacobian = np.stack([1 / denominator, -length * p_squared / denominator**2], axis=-1)
        try:
            whitener = np.linalg.inv(np.linalg.cholesky(covariance))
            residual = whitener @ (tangent - length / denominator)[..., None]
            step = np.linalg.pinv(whitener @ jacobian) @ residual
        except np.linalg.LinAlgError:
            break
        if np.abs(whitener @ jacobian @ step).max() < 1e-7:
            return length[:, 0], curvature[:, 0], float(np.sum(residual[0] ** 2))
        parameters = parameters + step[..., 0]
    raise RhoError("the effective-range fit did not converge")
