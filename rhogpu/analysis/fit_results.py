"""What the fit of any amplitude gives: quantities with their errors, its pole, and warnings."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rhogpu.analysis.scattering_results import Band, LevelShift, Pole, PoleKind
from rhogpu.arrays import RealArray
from rhogpu.errors import Notice, RhoError, condense, warn
from rhogpu.scattering.amplitude import Amplitude, Form
from rhogpu.scattering.exclusion import exclusions
from rhogpu.scattering.fit import POOR_FIT, AmplitudeFit, fit_amplitude
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import Levels
from rhogpu.statistics.estimate import Estimate

CURVE_POINTS = 160


def try_fit(
    levels: Levels, form: Form, dispersion: Dispersion, near: RealArray | None = None
) -> tuple[AmplitudeFit | None, str | None]:
    """The fit, or why there is none."""
    try:
        return fit_amplitude(levels, form, dispersion, near), None
    except RhoError as fault:
        return None, str(fault)


def measure(fit: AmplitudeFit, values: RealArray) -> Estimate:
    """Of a function of `fit.amplitude`. What does not exist on some sample has no value."""
    found = band(fit, values.ravel())
    return Estimate(float(found.value), float(found.error))


def band(fit: AmplitudeFit, values: RealArray) -> Band:
    with np.errstate(invalid="ignore"):
        error = fit.error(values)
        return Band(values[0] + 0 * error, error)


def nearest_pole(
    fit: AmplitudeFit,
    amplitude: Amplitude,
    highest: float = np.inf,
    factor: float | RealArray = 1.0,
) -> Pole | None:
    """Of one wave of the fit: the one nearest to threshold with a mass up to `highest`.

    It must lie above the heavier meson, where levels end too. Its mass and width are multiplied by
    `factor`, which may differ between the amplitude's rows.
    """
    momenta = amplitude.poles()
    with np.errstate(invalid="ignore"):
        energies = amplitude.box.cm_energy_at(momenta, amplitude.m_pi)
    heavier = np.maximum(amplitude.m_pi, amplitude.box.second_mass(amplitude.m_pi))
    within = (heavier[0] < energies[0].real) & (energies[0].real < highest)
    if not within.any():
        return None
    p = min(momenta[0, within], key=abs)
    same = np.argmin(np.nan_to_num(np.abs(momenta - p), nan=np.inf), axis=1)
    energy = energies[np.arange(len(same)), same] * np.ravel(factor)
    kind: PoleKind = "resonance" if p.real else "bound state" if p.imag > 0 else "virtual state"
    pole = Pole(kind, measure(fit, energy.real), measure(fit, 2 * np.abs(energy.imag)))
    return pole if pole.mass else None


def level_notices(
    levels: Levels,
    dispersion: Dispersion,
    waves: tuple[int, ...],
    rows: Sequence[LevelShift],
    name: str,
) -> Iterator[Notice]:
    """`name` is that of the fit."""
    yield from (Notice(None, note) for note in levels.notes)
    for row, exclusion in zip(rows, exclusions(levels, dispersion, waves), strict=True):
        if exclusion and not exclusion.expected:
            yield Notice(None, f"{row.label} is not in the {name}: {exclusion.reason}")
    if inelastic := sum(row.in_fit and not row.elastic for row in rows):
        yield Notice(
            None,
            f"the {name} has {inelastic} level(s) above {levels.names.inelastic}, and neglects "
            f"their coupling to {levels.names.beyond}",
        )


def fit_notices(fit: AmplitudeFit, name: str) -> Iterator[Notice]:
    if fit.p_value is not None and fit.p_value < POOR_FIT:
        yield Notice(
            None,
            f"the {name} is poor (chi^2/dof = {fit.chi2:.1f}/{fit.dof}, p = {fit.p_value:.1g}): "
            "its errors understate the uncertainty",
        )
    if fit.shrinkage:
        yield Notice(
            None,
            f"too few samples for the covariance of {len(fit.fitted)} levels: their correlations "
            f"were shrunk by {fit.shrinkage:.0%} in the {name}",
        )
    if fit.linearised:
        yield Notice(None, f"the {name} failed on some samples: its errors are linear estimates")


def announced(notices: Iterable[Notice]) -> list[str]:
    messages = condense(notices)
    for message in messages:
        warn(message)
    return messages
