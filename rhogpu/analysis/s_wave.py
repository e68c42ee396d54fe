"""The s-wave phase shift and scattering length: p cot(delta) = 1/a + r p^2/2.

The sign is that of particle physics: a < 0 for a repulsive interaction such as I = 2.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc

from rhogpu.analysis.scattering_results import ScatteringLength, SWave, SWaveLevel, in_fm
from rhogpu.analysis.shift_results import estimate, level_shifts, nudged_shifts, pion_mass
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError, warn
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.levels import NUDGE, Levels
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.least_squares import minimise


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
    """As p^2 varies with tan(delta), the covariance is the residual's, at the last fit."""
    rows = len(levels.m_pi)
    lowest = np.argmin(np.abs(p_squared[0]))
    parameters = np.column_stack([tangent[:, lowest], np.zeros(len(tangent))])

    def model(at: RealArray, which: NDArray[np.intp]) -> tuple[RealArray, RealArray]:
        length, curvature = at.T[..., None]
        denominator = 1 + curvature * p_squared[which]
        jacobian = np.stack([1 / denominator, -length * p_squared[which] / denominator**2], -1)
        return (tangent[which] - length / denominator) @ whitener.T, whitener @ jacobian

    for _ in range(100):
        moving = tangent - parameters[0, 0] / (1 + parameters[0, 1] * p_squared)
        nudges = (moving[rows:] - moving[0]) / NUDGE
        covariance = levels.covariance(moving[:rows])[0] + nudges.T @ nudges
        try:
            whitener = np.linalg.inv(np.linalg.cholesky(covariance))
        except np.linalg.LinAlgError:
            break
        found = minimise(model, parameters, tolerance=1e-14)
        if found.converged.all() and np.array_equal(found.parameters, parameters):
            return parameters[:, 0], parameters[:, 1], float(found.chi2[0])
        parameters = found.parameters
    raise RhoError("the effective-range fit did not converge")
