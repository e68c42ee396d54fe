"""Each frame's free levels and those that the fit predicts, beside the measured ones."""

from dataclasses import replace

import numpy as np

from rhogpu.analysis.scattering_results import FrameSpectrum, FreeLevel, PredictedLevel
from rhogpu.arrays import RealArray
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.fit import AmplitudeFit
from rhogpu.scattering.kinematics import Dispersion, Frame, Kinematics
from rhogpu.scattering.levels import NUDGE, XI, Levels
from rhogpu.scattering.matching import towers
from rhogpu.scattering.spectrum import MOST_LEVELS, amplitude_spectrum, free_energies, solve_levels


def frame_spectra(
    levels: Levels, dispersion: Dispersion, fit: AmplitudeFit | None
) -> list[FrameSpectrum]:
    """Each goes up to the first level above 4 m_pi and all that was measured."""
    spectra, m_pi = [], levels.m_pi[0]
    for (frame, extent), own in towers(levels.frames, levels.extents).items():
        box, length = levels.box(dispersion, own[0]), levels.lengths[own[0]]
        threshold = box.lab_energy(frame.d, levels.inelastic_threshold)
        highest = np.nanmax([threshold, *levels.energies[0, own]])
        count = 1 + int(np.sum(free_energies(frame, m_pi, length, MOST_LEVELS - 1) < highest))
        free = free_energies(frame, m_pi, length, count, dispersion)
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


def _predicted(
    fit: AmplitudeFit, frame: Frame, box: Kinematics, own: list[int], count: int
) -> list[PredictedLevel]:
    # The fit has its own xi. E_cm follows from the input's, as that of a measured level does.
    fitted_box = replace(box, anisotropy=fit.parameters[0, XI])
    energies, errors = _with_errors(fit, frame, fitted_box, count)
    matched = set(fit.numbers[np.isin(fit.fitted, own)].tolist())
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
    fit: AmplitudeFit, frame: Frame, box: Kinematics, count: int
) -> tuple[RealArray, RealArray]:
    """Lab energies, and their errors from one shift along each axis of the covariance."""
    centre, axes = fit.parameters[0], np.linalg.qr(fit.deviations).R
    energies = amplitude_spectrum(frame, Amplitude.of(fit.form, centre[:XI], box), count)
    nudged = Amplitude.fitted(fit.form, centre + NUDGE * axes, box)
    start = np.tile(energies, (len(axes), 1))
    moved, _, _ = solve_levels([frame] * count, np.arange(count), start, nudged)
    return energies, np.linalg.norm(moved - energies, axis=0) / NUDGE
