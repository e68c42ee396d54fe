"""The JSON-ready description of each level, shared by the p and s waves."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.arrays import RealArray
from rhogpu.scattering.kinematics import Box
from rhogpu.scattering.levels import NUDGE, Levels
from rhogpu.scattering.matching import exclusions
from rhogpu.scattering.phase_shift import PhaseShifts, phase_shifts

Json = dict[str, Any]


def plain(values: ArrayLike) -> Any:
    """A float or nested lists of floats, with None for what is not finite."""
    array = np.asarray(values, float)
    if array.ndim:
        return [plain(entry) for entry in array]
    return float(array) if math.isfinite(array) else None


def nudged_shifts(levels: Levels, box: Box) -> PhaseShifts:
    """Phase shifts on the levels' rows, then on one more row for each systematic error."""
    data = np.vstack([levels.data, levels.data[0] + NUDGE * np.diag(levels.extra_errors)])
    return phase_shifts(levels.frames, data[:, :-1], data[:, -1], box.extent, box.dispersion)


def total_error(levels: Levels, values: RealArray) -> RealArray:
    """Of a function of the levels' rows followed by the nudged ones."""
    rows = len(levels.m_pi)
    systematic = np.linalg.norm(values[rows:] - values[0], axis=0) / NUDGE
    return np.asarray(np.hypot(levels.error(values[:rows]), systematic))


def header(levels: Levels, box: Box) -> Json:
    return {
        "L": levels.extent,
        "m_pi": plain(levels.m_pi[0]),
        "m_pi_error": plain(np.hypot(levels.error(levels.m_pi), levels.extra_errors[-1])),
        "dispersion": box.dispersion,
    }


def level_rows(
    levels: Levels, box: Box, shifts: PhaseShifts, further: dict[str, RealArray]
) -> list[Json]:
    """`further` are more quantities on the rows of `shifts`, to be given with their errors."""
    above = np.where(shifts.q2[0] >= 0, 1.0, np.nan)
    # A sample below threshold has no phase; one across 180 degrees belongs next to the others.
    delta = np.where(shifts.q2 < 0, 0, shifts.delta)
    delta = delta[0] + (delta - delta[0] + 90) % 180 - 90
    quantities = {
        "e_cm": shifts.cm_energy,
        "s": shifts.s,
        "p_star": above * np.sqrt(np.maximum(shifts.p_squared, 0)),
        "p_star_squared": shifts.p_squared,
        "delta": above * delta,
    } | further
    columns = {
        "energy": levels.energies[0],
        "error": np.hypot(levels.error(levels.energies), levels.extra_errors[:-1]),
        "gamma": shifts.gamma[0],
        "q2": shifts.q2[0],
    }
    for name, values in quantities.items():
        columns[name], columns[f"{name}_error"] = values[0], total_error(levels, values)
    return [
        {
            "label": levels.label(index),
            "d": list(frame.d),
            "irrep": frame.irrep,
            "polarisation": frame.polarisation and list(frame.polarisation),
            **{name: plain(column[index]) for name, column in columns.items()},
            "elastic": bool(shifts.cm_energy[0, index] <= 4 * levels.m_pi[0]),
            "excluded": reason,
        }
        for index, (frame, reason) in enumerate(
            zip(levels.frames, exclusions(levels, box), strict=True)
        )
    ]
