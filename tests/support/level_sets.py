"""Levels from a known resonance."""

import numpy as np

from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.forms import RESONANCE_AND_S_WAVE
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import amplitude_spectrum, predicted_spectrum
from rhogpu.statistics.resampling import make_resampling

G, MASS, M_PI, EXTENT = 5.6, 0.485, 0.1673, 16
PAPER_FRAMES = [Frame((0, 0, 0), "T1u"), Frame((0, 0, 1), "A1"), Frame((1, 1, 0), "A1")]
TEN_FRAMES = PAPER_FRAMES + [
    Frame(d, irrep)
    for d, irreps in {
        (0, 0, 1): ["E"],
        (1, 1, 0): ["B1", "B2"],
        (1, 1, 1): ["A1", "E"],
        (0, 0, 2): ["A1", "E"],
    }.items()
    for irrep in irreps
]
M_KAON = 0.36
KPI_FRAMES = [Frame.lowest(f.d, f.irrep) for f in [Frame((0, 0, 0), "A1g", 0), *TEN_FRAMES]]


def elastic_levels(frames, g=G, mass=MASS, m_pi=M_PI, extent=EXTENT):
    """A frame, an energy and a number for each level safely below 4 m_pi."""
    rows = [
        (frame, energy, number)
        for frame in frames
        for number, energy in enumerate(predicted_spectrum(frame, g, mass, m_pi, extent, 6))
        if energy**2 - (2 * np.pi / extent) ** 2 * np.dot(frame.d, frame.d) < (3.9 * m_pi) ** 2
    ]
    frames, energies, numbers = zip(*rows, strict=True)
    return list(frames), np.array(energies), np.array(numbers)


def ensemble(frames, energies, seed, configurations=280, method="jackknife", error=0.003, **extra):
    """Each configuration's levels and m_pi scatter about the truth, half of it in common."""
    rng = np.random.default_rng(seed)
    errors = np.append(np.full(len(energies), error), error / 2)
    noise = rng.normal(size=(configurations, len(errors))) + rng.normal(size=(configurations, 1))
    data = np.append(energies, M_PI) + noise * errors * np.sqrt(configurations / 2)
    resampling = make_resampling(configurations, method, samples=200)
    rows = resampling.means(data)
    return Levels(
        frames, rows[:, :-1], rows[:, -1], EXTENT, resampling.scale, resampling.bins, **extra
    )


def kaon_pion_levels(values, m_kaon=M_KAON, m_pi=M_PI, extent=24, highest=0.72, frames=KPI_FRAMES):
    """Frames and energies up to this E_cm, for the parameters of RESONANCE_AND_S_WAVE."""
    box = Kinematics(extent, m_other=m_kaon)
    amplitude = Amplitude.of(RESONANCE_AND_S_WAVE, [*values, m_pi], box)
    rows = [
        (frame, energy)
        for frame in frames
        for energy in amplitude_spectrum(frame, amplitude, 7)
        if box.cm_energy(frame.d, energy) < highest
    ]
    return [frame for frame, _ in rows], np.array([energy for _, energy in rows])
