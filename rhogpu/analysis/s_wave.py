"""The s-wave phase shift and scattering length: p cot(delta) = 1/a + r p^2/2.

The sign is that of particle physics: a < 0 for a repulsive interaction such as I = 2.
"""

import numpy as np
from scipy.special import chdtrc

from rhogpu.analysis.p_wave import Spacing
from rhogpu.analysis.shift_results import (
    Json,
    header,
    level_rows,
    nudged_shifts,
    plain,
    total_error,
)
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError, warn
from rhogpu.scattering.kinematics import Box, Dispersion
from rhogpu.scattering.levels import NUDGE, Levels


def s_wave_summary(
    levels: Levels, dispersion: Dispersion = "continuum", spacing: Spacing = None
) -> Json:
    """Phase shifts in (-90, 90] degrees, and the scattering length. `spacing` is (fm, error)."""
    if any(frame.wave != 0 for frame in levels.frames):
        raise RhoError("the scattering length takes s-wave levels only")
    box = Box(levels.extent, dispersion)
    shifts = nudged_shifts(levels, box)
    # Unlike its inverse, tan(delta)/p stays smooth when a level is close to a free one.
    tangent = 1 / (shifts.q_cot_delta * box.momentum_unit)
    further = {"p_cot_delta": 1 / tangent, "tan_delta_over_p": tangent}
    rows = level_rows(levels, box, shifts, further)
    for row in rows:
        if row["delta"] is not None and row["delta"] > 90:
            row["delta"] -= 180
    fitted = [index for index, row in enumerate(rows) if row["excluded"] is None]
    section: Json = header(levels, box) | {
        "spacing": spacing and {"value": spacing[0], "error": spacing[1]},
        "levels": rows,
        "scattering_length": None,
        "no_fit_reason": None,
        "warnings": [],
    }
    try:
        fit = _fit(levels, tangent[:, fitted], shifts.p_squared[:, fitted], spacing)
        section["scattering_length"] = fit
        if fit["p"] is not None and fit["p"] < 0.01:
            section["warnings"].append(
                f"the scattering-length fit is poor (chi^2/dof = {fit['chi2']:.1f}/{fit['dof']})"
            )
    except RhoError as fault:
        section["no_fit_reason"] = str(fault)
        section["warnings"].append(f"no scattering length: {fault}")
    for message in section["warnings"]:
        warn(message)
    return section


def _fit(levels: Levels, tangent: RealArray, p_squared: RealArray, spacing: Spacing) -> Json:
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
    quantities = {"a": length, "a_m_pi": length * m_pi}
    if curvature is not None:
        quantities["effective_range"] = 2 * curvature / length
    dof = max(count - 2, 0)
    result: Json = {"effective_range": None, "effective_range_error": None}
    for name, values in quantities.items():
        result |= {name: plain(values[0]), f"{name}_error": plain(total_error(levels, values))}
    return result | {
        "levels": count,
        "chi2": chi2,
        "dof": dof,
        "p": plain(chdtrc(dof, chi2)) if dof else None,
        "fm": spacing
        and {
            "value": result["a"] * spacing[0],
            "error": result["a_error"] * spacing[0],
            "scale_error": abs(result["a"]) * spacing[1],
        },
    }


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
