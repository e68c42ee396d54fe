"""Each frame's free levels and those that the fit predicts, beside the measured ones."""

from dataclasses import replace

import numpy as np

from rhogpu.analysis.scattering_results import FrameSpectrum, FreeLevel, PredictedLevel
from rhogpu.arrays import RealArray
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.fit import AmplitudeFit
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.levels import M_OTHER, M_PI, NUDGE, XI, Levels
from rhogpu.scattering.matching import towers
from rhogpu.scattering.spectrum import MOST_LEVELS, amplitude_spectrum, free_energies, solve_levels


def frame_spectra(
    levels: Levels, dispersion: Dispersion, fit: AmplitudeFit | None
) -> list[FrameSpectrum]:
    """Each goes up to the first level above the inelastic threshold and all that was measured."""
    spectra, m_pi = [], levels.m_pi[0]
    m_other = levels.m_other.value if levels.m_other else None
    for (frame, extent), own in towers(levels.frames, levels.extents).items():
        box, length = levels.box(dispersion, own[0]), levels.lengths[own[0]]
        threshold = box.lab_energy(frame.d, levels.inelastic_threshold)
        highest = np.nanmax([threshold, *levels.energies[0, own]])
        free = free_energies(frame, m_pi, length, MOST_LEVELS - 1, m_other=m_other)
        count = 1 + int(np.sum(free < highest))
        free = free_energies(frame, m_pi, length, count, dispersion, m_other)
        spectra.append(
            FrameSpectrum(
                L=extent,
                d=frame.d,
                irrep=frame.irrep,
                label=frame.label + f", L = {extent:g}" * levels.several_boxes,
                free=[
                    FreeLevel(e, float(box.cm_energy(frame.d, e))) for e in free[~np.isnan(free)]
                ],
                predicted=_predicted(fit, frame, box, own, count) if fit else [],
            )
        )
    return spectra


def places(fit: AmplitudeFit) -> dict[int, int]:
    """For each fitted level, its place in its frame's predicted spectrum, from 1."""
    numbers = dict(zip(fit.fitted.tolist(), fit.numbers.tolist(), strict=True))
    return {
        index: numbers[index] - _first_number(fit, own) + 1
        for own in towers(fit.levels.frames, fit.levels.extents).values()
        for index in own
        if index in numbers
    }


def _first_number(fit: AmplitudeFit, own: list[int]) -> int:
    """0, unless a measured level is a bound state of the s wave."""
    return int(fit.numbers[np.isin(fit.fitted, own)].min(initial=0))


def _predicted(
    fit: AmplitudeFit, frame: Frame, box: Kinematics, own: list[int], count: int
) -> list[PredictedLevel]:
    first = _first_number(fit, own)
    matched = set((fit.numbers[np.isin(fit.fitted, own)] - first).tolist())
    # A second wave can bring one more level under each free one.
    count += len(frame.condition(fit.form.waves).rows) - 1
    count = min(max(count, max(matched, default=0) + first + 1), MOST_LEVELS)
    # The fit has its own xi. E_cm follows from the input's, as that of a measured level does.
    energies, errors = _with_errors(fit, frame, box, first, count)
    # A level that was measured, though not fitted, accounts for the prediction nearest to it.
    seen = matched | {
        int(np.argmin(np.nan_to_num(np.abs(energies - energy), nan=np.inf)))
        for energy in fit.levels.energies[0, np.setdiff1d(own, fit.fitted)]
    }
    return [
        PredictedLevel(
            number + 1,
            energy,
            error,
            float(box.cm_energy(frame.d, energy)),
            matched=number in matched,
            missing=number not in seen and number < max(matched, default=0),
        )
        for number, (energy, error) in enumerate(zip(energies, errors, strict=True))
        if np.isfinite(energy)
    ]


def _with_errors(
    fit: AmplitudeFit, frame: Frame, box: Kinematics, first: int, count: int
) -> tuple[RealArray, RealArray]:
    """Lab energies, and their errors from one shift along each axis of the covariance."""
    centre, axes = fit.parameters[0], np.linalg.qr(fit.deviations).R
    m_other = None if box.m_other is None else centre[M_OTHER]
    box = replace(box, anisotropy=centre[XI], m_other=m_other)
    amplitude = Amplitude.of(fit.form, centre[[*range(len(fit.form.parameters)), M_PI]], box)
    energies = amplitude_spectrum(frame, amplitude, count, first)
    nudged = Amplitude.fitted(fit.form, centre + NUDGE * axes, box)
    start = np.tile(energies, (len(axes), 1))
    moved = solve_levels([frame] * len(energies), np.arange(first, count), start, nudged).energies
    return energies, np.linalg.norm(moved - energies, axis=0) / NUDGE
