"""The correlators of `basis = "kpi"`, with a known K* and known s waves, and thermal terms."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import newton

from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.stored import stored_matrix
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.forms import RESONANCE_AND_S_WAVE, THRESHOLD_EXPANSION
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.spectrum import amplitude_spectrum, free_energies
from rhogpu.storage.correlator_file import CorrelatorSet
from support.synthetic_correlators import EXTENT, M_PI, PAPER, Study, quark_overlaps

G, M_KSTAR, M_K = 5.7, 0.56, 0.3466
#: a0 m_pi, by isospin.
LENGTHS = {0.5: 0.4, 1.5: -0.15}
WIDTHS = {"n": 96, "m": 64, "w": 32}
MASSES = ("pion/000", "kaon/000")
#: The channels of isospin 1/2 that have a level below m_K + 2 m_pi.
KSTAR = (*MASSES, *(f"kpi1/{name}" for name in ("000_A1g", "000_T1u", "001_A1", "001_E", "110_A1")))
REPULSIVE = (*MASSES, "kpi3/000_A1g", "kpi3/001_A1")
#: The families of benchmarks/closure.py. Without P+A, thermal terms are as large as the signal.
STUDIES = {"kpi": PAPER, "kpi-thermal": Study(boundary="antiperiodic")}


@dataclass(frozen=True)
class Physics:
    """What is put in. The defaults are those of the paper's lattice."""

    extent: int = EXTENT
    m_pi: float = M_PI
    m_kaon: float = M_K
    g: float = G
    m_kstar: float = M_KSTAR
    lengths: tuple[float, float] = tuple(LENGTHS.values())

    def levels(self, name):
        return true_levels(name)

    def amplitude(self, isospin):
        box = Kinematics(self.extent, m_other=self.m_kaon)
        s_wave = [self.lengths[isospin == 1.5], 0.0, self.m_pi]
        if isospin == 1.5:
            return Amplitude.of(THRESHOLD_EXPANSION, s_wave, box)
        return Amplitude.of(RESONANCE_AND_S_WAVE, [self.g, self.m_kstar, *s_wave], box)

    def pole(self):
        """The sqrt(s) at which p^3 cot(delta) = i p^3."""
        total, difference = self.m_kaon + self.m_pi, self.m_kaon - self.m_pi

        def inverse_amplitude(e):
            p = np.sqrt((e**2 - total**2) * (e**2 - difference**2)) / (2 * e)
            return 6 * np.pi / self.g**2 * e * (self.m_kstar**2 - e**2) - 1j * p**3

        return newton(inverse_amplitude, self.m_kstar - 0.001j)

    def energy(self, mass, d):
        return np.hypot(mass, 2 * np.pi / self.extent * np.linalg.norm(d))

    def pair_energies(self, matrix):
        """(operator, meson), of the K-pi operators."""
        contents = [matrix.contents[operator] for operator in matrix.operators]
        pairs = [content.products[0] for content in contents if content.is_kaon_pion]
        return np.array(
            [
                [self.energy(self.m_kaon, kaon.momentum), self.energy(self.m_pi, pion.momentum)]
                for kaon, pion in pairs
            ]
        )


PHYSICS = Physics()


@functools.cache
def _basis():
    return {c.name: c for c in channels(OperatorSettings(basis="kpi"), WIDTHS, (EXTENT,) * 4)}


@functools.cache
def empty_matrix(name):
    return stored_matrix(_basis()[name], None)


@functools.cache
def true_levels(name, count=4):
    matrix = empty_matrix(name)
    frame = Frame.lowest(matrix.momentum, matrix.irrep)
    if matrix.isospin == 1.5 and frame.wave:
        return free_energies(frame, M_PI, EXTENT, count, m_other=M_K)
    return amplitude_spectrum(frame, PHYSICS.amplitude(matrix.isospin), count)


def reflection_signs(matrix):
    return [matrix.contents[name].time_reflection for name in matrix.operators]


def _meson(rng, name, configs, study):
    matrix, mass = empty_matrix(name), M_PI if name.startswith("pion") else M_K
    energies = PHYSICS.energy(mass + np.append(0, 0.7 + 0.2 * np.arange(8)), matrix.momentum)
    overlaps = quark_overlaps(rng, [1.0], energies[1:], 2)
    growth = 0.03 + (energies[0] - mass) / 2
    return study.measure(rng, energies, overlaps, configs, 0.1, growth, reflection_signs(matrix))


def _kaon_pion(rng, name, configs, study):
    """A level for each pair and for the K*, two more, and the thermal terms.

    Each wave adds 20 excited states, so that no basis has as many operators as there are states.
    """
    matrix = empty_matrix(name)
    free = PHYSICS.pair_energies(matrix)
    vectors = sum(operator.startswith("O") for operator in matrix.operators)
    reached = len(free) + bool(vectors)
    low, weights = true_levels(name, reached + 2), np.array([1] * reached + [0.5, 0.5])
    waves = 1 + (matrix.irrep == "A1")
    excited = PHYSICS.energy(1.15 + 0.07 * np.arange(20 * waves) / waves, matrix.momentum)
    # First-order mixing: an operator reaches a level the better, the nearer it lies to its own.
    rows = {}
    if vectors:
        resonant = 0.05 / np.hypot(low - PHYSICS.energy(M_KSTAR, matrix.momentum), 0.05)
        rows["O"] = iter(quark_overlaps(rng, resonant * weights, excited, 5))
    rows["S"] = iter(quark_overlaps(rng, 0.5 * weights, excited, 3))
    shifts = low - free.sum(axis=1)[:, None]
    near = np.copysign(0.04 / np.hypot(shifts, 0.04), shifts) * weights
    far = 0.15 * rng.standard_normal((len(free), len(excited)))
    rows["P"] = iter(1j * np.hstack([near, far]))
    overlaps = np.array([next(rows[operator[0]]) for operator in matrix.operators])
    energies = np.append(low, excited)
    if study.period:
        # With its mirror image, a thermal term is a state whose energy is the mesons' difference.
        couplings = 0.1 * overlaps[:, :1] * rng.standard_normal((len(overlaps), len(free)))
        couplings[-len(free) :] = 1j * np.eye(len(free))
        damping = np.exp(-free.min(axis=1) * study.period / study.anisotropy / 2)
        overlaps = np.hstack([overlaps, couplings * damping])
        energies = np.append(energies, np.ptp(free, axis=1))
    growth = 0.2 if vectors else 0.05 + (low[0] - M_K - M_PI) / 2
    return study.measure(rng, energies, overlaps, configs, 0.05, growth, reflection_signs(matrix))


def synthetic_kpi(seed, configs=280, names=KSTAR, study=PAPER):
    rng, matrices = np.random.default_rng(seed), {}
    for name in dict.fromkeys(names):
        draw = _kaon_pion if name.startswith("kpi") else _meson
        matrices[name] = replace(empty_matrix(name), data=draw(rng, name, configs, study) + 0j)
    parameters = study.parameters | {"kappa": 0.1283, "strange_kappa": 0.1261, "widths": WIDTHS}
    return CorrelatorSet(tuple(f"cfg.{index}" for index in range(configs)), matrices, parameters)
