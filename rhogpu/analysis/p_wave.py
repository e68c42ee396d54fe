"""All p-wave results as one JSON-ready dictionary. docs/phase-shifts.md gives its keys."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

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
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.kinematics import Box, Dispersion, Frame
from rhogpu.scattering.levels import NUDGE, Levels
from rhogpu.scattering.resonance import Resonance, fit_resonance
from rhogpu.scattering.spectrum import (
    MOST_LEVELS,
    free_energies,
    predicted_spectrum,
    solve_levels,
)

HBAR_C = 197.3269804  # MeV fm
Spacing = tuple[float, float] | None
_POOR_FIT = 0.01
_CURVE_POINTS = 160


def scattering_summary(
    levels: Levels, dispersion: Dispersion = "continuum", spacing: Spacing = None
) -> Json:
    """Phase shifts, the resonance and its variations. `spacing` is (fm, error)."""
    box = Box(levels.extent, dispersion)
    shifts = nudged_shifts(levels, box)
    line = shifts.q_cot_delta * box.momentum_unit**3 / shifts.cm_energy
    further = {"q3_cot_delta": shifts.q_cot_delta, "p3_cot_delta_over_sqrt_s": line}
    rows = [
        row | {"in_fit": False, "number": None, "predicted": None}
        for row in level_rows(levels, box, shifts, further)
    ]
    fit, reason = _try_fit(levels, box, barrier=False)
    if fit:
        for index, number, energy in zip(
            fit.resonance.fitted, fit.resonance.numbers, fit.resonance.predicted, strict=True
        ):
            rows[index] |= {"in_fit": True, "number": int(number) + 1, "predicted": plain(energy)}
    section: Json = header(levels, box) | {
        "spacing": spacing and {"value": spacing[0], "error": spacing[1]},
        "levels": rows,
        "resonance": fit and fit.describe(spacing),
        "no_fit_reason": reason,
        "variations": _variations(levels, box, spacing) if fit else [],
        "curves": fit and fit.curves(shifts.cm_energy[0, fit.resonance.fitted]),
        "spectrum": [_spectrum(f, levels, box, rows, fit) for f in dict.fromkeys(levels.frames)],
    }
    section["warnings"] = _warnings(section, fit)
    for message in section["warnings"]:
        warn(message)
    return section


@dataclass(frozen=True)
class _Fit:
    """A resonance, and its amplitude on the levels' rows followed by the nudged ones."""

    levels: Levels
    resonance: Resonance
    amplitude: Amplitude

    def measure(self, name: str, values: RealArray) -> Json:
        error = total_error(self.levels, values)
        return {name: plain(values[0] + 0 * error), f"{name}_error": plain(error)}

    def describe(self, spacing: Spacing) -> Json:
        fit, pole = self.resonance, self.amplitude.pole()[:, 0]
        energies = {
            "mass": self.amplitude.mass[:, 0],
            "width": self.amplitude.width()[:, 0],
            "pole_mass": pole.real,
            "pole_width": -2 * pole.imag,
        }
        g, mass, _ = self.levels.deviations(fit.parameters).T
        covariance = g @ mass + fit.systematic_shifts[:, 0] @ fit.systematic_shifts[:, 1]
        result = self.measure("g", self.amplitude.g[:, 0])
        for name, values in energies.items():
            result |= self.measure(name, values)
        return result | {
            "g_statistical": plain(np.linalg.norm(g)),
            "g_systematic": fit.systematics[0],
            "mass_statistical": plain(np.linalg.norm(mass)),
            "mass_systematic": fit.systematics[1],
            "correlation": plain(covariance / (fit.errors[0] * fit.errors[1])),
            "chi2": fit.chi2,
            "dof": fit.dof,
            "p": plain(chdtrc(fit.dof, fit.chi2)) if fit.dof else None,
            "covariance_shrinkage": fit.shrinkage,
            "mev": spacing and {name: _in_mev(result, name, spacing) for name in energies},
        }

    def curves(self, fitted: RealArray) -> Json:
        m_pi, mass = self.levels.m_pi[0], self.resonance.mass[0]
        lowest = min(2 * m_pi, 0.98 * fitted.min())
        highest = min(4 * m_pi, 1.15 * max(fitted.max(), mass))
        cm_energy = np.linspace(lowest, max(highest, 1.02 * fitted.max()), _CURVE_POINTS)
        return (
            {"s": plain(cm_energy**2)}
            | self.measure("delta", self.amplitude.delta(cm_energy))
            | self.measure("p3_cot_delta_over_sqrt_s", self.amplitude.effective_range(cm_energy))
        )

    def spectrum(self, frame: Frame, count: int) -> tuple[RealArray, RealArray]:
        """Lab energies, and their errors from three shifts with the parameters' covariance."""
        box, centre = self.amplitude.box, self.resonance.parameters[0]
        g, mass, m_pi = centre
        energies = predicted_spectrum(frame, g, mass, m_pi, box.extent, count, box.dispersion)
        deviations = self.levels.deviations(self.resonance.parameters)
        axes = np.linalg.qr(np.vstack([deviations, self.resonance.systematic_shifts])).R
        g, mass, m_pi = (centre + NUDGE * axes).T[..., None]
        start = np.tile(energies, (len(axes), 1))
        moved, _, _ = solve_levels(
            [frame] * count, np.arange(count), start, Amplitude(g, mass, m_pi, box)
        )
        return energies, np.linalg.norm(moved - energies, axis=0) / NUDGE


def _try_fit(levels: Levels, box: Box, barrier: bool) -> tuple[_Fit | None, str | None]:
    try:
        fit = fit_resonance(levels, box.dispersion, barrier)
    except RhoError as fault:
        return None, str(fault)
    rows = np.vstack([fit.parameters, fit.parameters[0] + NUDGE * fit.systematic_shifts])
    g, mass, m_pi = rows.T[..., None]
    return _Fit(levels, fit, Amplitude(g, mass, m_pi, box, barrier)), None


def _in_mev(result: Json, name: str, spacing: tuple[float, float]) -> Json | None:
    if result[name] is None:
        return None
    value = result[name] * HBAR_C / spacing[0]
    return {
        "value": value,
        "error": result[f"{name}_error"] * HBAR_C / spacing[0],
        "scale_error": value * spacing[1] / spacing[0],
    }


def _variations(levels: Levels, box: Box, spacing: Spacing) -> list[Json]:
    other = Box(box.extent, "lattice" if box.dispersion == "continuum" else "continuum")
    variations = []
    for name, own_box, barrier in (
        (f"{other.dispersion} dispersion relation", other, False),
        ("Blatt-Weisskopf barrier", box, True),
    ):
        fit, reason = _try_fit(levels, own_box, barrier)
        variations.append(
            {
                "name": name,
                "dispersion": own_box.dispersion,
                "barrier": barrier,
                "resonance": fit and fit.describe(spacing),
                "no_fit_reason": reason,
            }
        )
    return variations


def _spectrum(frame: Frame, levels: Levels, box: Box, rows: list[Json], fit: _Fit | None) -> Json:
    """One frame's free and predicted levels, up to the first above all that was measured."""
    own = [row for row, other in zip(rows, levels.frames, strict=True) if other == frame]
    m_pi = levels.m_pi[0]
    highest = max([box.lab_energy(frame.d, 4 * m_pi), *(row["energy"] or 0 for row in own)])
    count = 1 + int(np.sum(free_energies(frame, m_pi, box.extent, MOST_LEVELS - 1) < highest))
    free = free_energies(frame, m_pi, box.extent, count, box.dispersion)
    predicted, errors = fit.spectrum(frame, count) if fit else (np.empty(0), np.empty(0))
    matched = {row["number"] for row in own if row["in_fit"]}
    return {
        "d": list(frame.d),
        "irrep": frame.irrep,
        "label": frame.label,
        "free": [
            {"energy": plain(energy), "e_cm": plain(box.cm_energy(frame.d, energy))}
            for energy in free[np.isfinite(free)]
        ],
        "predicted": [
            {
                "number": number,
                "energy": plain(energy),
                "error": plain(error),
                "e_cm": plain(box.cm_energy(frame.d, energy)),
                "matched": number in matched,
                "missing": number not in matched and number < max(matched, default=0),
            }
            for number, (energy, error) in enumerate(zip(predicted, errors, strict=True), 1)
            if np.isfinite(energy)
        ],
    }


def _warnings(section: Json, fit: _Fit | None) -> list[str]:
    messages = [
        f"{row['label']} is not in the resonance fit: {row['excluded']}"
        for row in section["levels"]
        if row["excluded"] not in (None, "above 4 m_pi", "left out by the analysis")
    ]
    if fit is None:
        return [*messages, f"no resonance fit: {section['no_fit_reason']}"]
    result = section["resonance"]
    if result["dof"] == 0:
        messages.append("two levels fix g and m_rho exactly, so nothing tests the resonance form")
    elif result["p"] < _POOR_FIT:
        messages.append(
            f"the resonance fit is poor (chi^2/dof = {result['chi2']:.1f}/{result['dof']}, "
            f"p = {result['p']:.1g}): its errors understate the uncertainty"
        )
    if result["mass"] < 2 * section["m_pi"]:
        messages.append("m_rho lies below 2 m_pi: the rho is stable here, and has no width")
    elif result["mass"] > 4 * section["m_pi"]:
        messages.append("m_rho lies above 4 m_pi, beyond the fitted levels: it is extrapolated")
    if fit.resonance.shrinkage:
        messages.append(
            f"too few samples for the covariance of {len(fit.resonance.fitted)} levels: their "
            f"correlations were shrunk by {fit.resonance.shrinkage:.0%} in the resonance fit"
        )
    if fit.resonance.linearised:
        messages.append("the resonance fit failed on some samples: its errors are linear estimates")
    return messages + [
        f"{frame['label']}: the fit predicts a level at aE = {level['energy']:.4f}, below a "
        "measured one, that was not measured. Is an operator missing?"
        for frame in section["spectrum"]
        for level in frame["predicted"]
        if level["missing"]
    ]
