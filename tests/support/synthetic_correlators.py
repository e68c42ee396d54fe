"""Correlators with known energies and noise like a lattice's."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from rhogpu.operators.channel import make_channel
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.stored import migrated, stored_matrix
from rhogpu.operators.symmetry import project
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.spectrum import free_energies, predicted_spectrum
from rhogpu.storage.correlator_file import CorrelatorMatrix, CorrelatorSet, Profile
from support.sampling import over_sources

# The paper's ensemble and resonance.
G, M_RHO, M_PI, EXTENT, SLICES = 5.61, 0.4846, 0.1673, 16, 32
# The correlation of the noise between neighbouring slices.
_MEMORY = 0.8
PAPER_FRAMES = {
    "rho/000": Frame((0, 0, 0), "T1u"),
    "rho/001": Frame((0, 0, 1), "A1"),
    "rho/110": Frame((1, 1, 0), "A1"),
}
TEN_FRAMES = PAPER_FRAMES | {
    f"rho/{''.join(map(str, d))}_{irrep}": Frame(d, irrep)
    for d, irreps in [
        ((0, 0, 1), ["E"]),
        ((1, 1, 0), ["B1", "B2"]),
        ((1, 1, 1), ["A1", "E"]),
        ((0, 0, 2), ["A1", "E"]),
    ]
    for irrep in irreps
}


@dataclass(frozen=True)
class Study:
    """How a lattice samples the paper's physics. The constants above are in units of a_s."""

    #: a_s / a_t
    anisotropy: float = 1.0
    #: With any, the lattice is open and its bulk has `slices`. They count from the bulk's start.
    sources: tuple[int, ...] = ()
    #: Whether the configurations are drawn with a bias, which their weights undo.
    reweighted: bool = False
    #: Of the quarks, on a lattice that is not open.
    boundary: str = "p+a"

    @property
    def slices(self):
        return 2 * round(SLICES * self.anisotropy / 2)

    @property
    def period(self):
        return None if self.sources else self.slices * (2 if self.boundary == "p+a" else 1)

    @property
    def parameters(self):
        """Those of correlators.h5. The bare anisotropy is a quarter above the true one."""
        bare = {"xi0": 1.25 * self.anisotropy, "nu": 1.265} if self.anisotropy != 1 else {}
        if self.sources:
            margin = self.slices // 2
            times = [margin + start for start in self.sources]
            box = {"dims": [EXTENT] * 3 + [2 * self.slices], "boundary": "open", "margin": margin}
            return box | {"source_times": times} | bare
        box = {"dims": [EXTENT] * 3 + [self.slices], "boundary": self.boundary}
        return box | {"source_times": "all"} | bare

    def measure(self, rng, energies, overlaps, configs, noise, growth, signs=None):
        """A noisy matrix. One with `signs` has the backward states too."""
        if self.sources:
            one, noise = replace(self, sources=()), noise * np.sqrt(len(self.sources))
            return over_sources(
                lambda: one.measure(rng, energies, overlaps, configs, noise, growth), self.sources
            )
        step, period = 1 / self.anisotropy, signs and self.period
        return noisy_matrix(
            rng,
            step * energies,
            overlaps,
            configs,
            self.slices,
            noise,
            step * growth,
            period,
            signs,
            _MEMORY**step,
        )


PAPER = Study()
#: The families of benchmarks/closure.py.
STUDIES = {
    "paper": PAPER,
    "anisotropic": Study(anisotropy=3.444),
    "open": Study(sources=(2, 10, 18, 26)),
    "reweighted": Study(reweighted=True),
}


def chain(rng, shape, correlation, axis=1):
    """Unit Gaussian noise whose neighbours along `axis` have this correlation."""
    noise = np.moveaxis(rng.standard_normal(shape), axis, 0)
    noise[1:] *= np.sqrt(1 - correlation**2)
    for step in range(1, len(noise)):
        noise[step] += correlation * noise[step - 1]
    return np.moveaxis(noise, 0, axis)


def exact_matrix(energies, overlaps, times, period=None, signs=1):
    """Sum over states of Z Z^+ exp(-E t). `signs` are the operators' under time reflection."""
    overlaps = np.asarray(overlaps)

    def direction(z, distance):
        return (z * np.exp(-np.outer(distance, energies))[:, None]) @ z.conj().T

    matrix = direction(overlaps, times)
    if period:
        matrix = matrix + direction(overlaps * np.reshape(signs, (-1, 1)), period - times)
    return matrix


def noisy_matrix(
    rng,
    energies,
    overlaps,
    configs=100,
    slices=20,
    noise=0.02,
    growth=0.1,
    period=None,
    signs=1,
    memory=_MEMORY,
):
    """(config, t, i, j), with relative noise exp(growth t) that is correlated in t.

    It follows the operators' own covariance, as on a lattice, where similar operators
    fluctuate together.
    """
    times = np.arange(slices)
    exact = exact_matrix(energies, overlaps, times, period, signs)
    sizes = np.sqrt(np.einsum("tii->ti", exact).real)
    values, vectors = np.linalg.eigh(exact / sizes[:, :, None] / sizes[:, None])
    root = (vectors * np.sqrt(values.clip(0) + 1e-3)[:, None]) @ vectors.conj().mT
    root = sizes[:, :, None] * root
    shape = (configs, slices, len(overlaps), len(overlaps))
    fluctuation = chain(rng, shape, memory)
    if np.iscomplexobj(overlaps):
        fluctuation = fluctuation + 1j * chain(rng, shape, memory)
    distance = np.minimum(times, period - times) if period else times
    size = noise * np.exp(growth * distance)[:, None, None]
    return exact + size * (root @ fluctuation @ root.conj().mT)


def quark_overlaps(rng, low, excited, structures):
    """Three widths of each Dirac structure: the wider, the less of the excited states."""
    structure = rng.standard_normal((structures, len(excited)))
    ground = np.outer(rng.uniform(0.4, 1, structures), low)
    ground = ground * (1 + 0.1 * rng.standard_normal(ground.shape))
    rows = [
        np.hstack([ground, share * (structure + 0.3 * rng.standard_normal(structure.shape))])
        for share in (0.6, 0.45, 0.3)
    ]
    return np.vstack(rows) * 10 ** rng.uniform(-1, 1, (3 * structures, 1))


@functools.cache
def true_levels(frame, count):
    return predicted_spectrum(frame, G, M_RHO, M_PI, EXTENT, count)


def _rho(rng, frame, configs, study):
    """Two levels that mix qbar-q with pi-pi, two more pi-pi levels, and 20 excited states."""
    low = true_levels(frame, 4)
    momentum = 2 * np.pi / EXTENT * np.linalg.norm(frame.d)
    excited = np.hypot(1.05 + 0.07 * np.arange(20), momentum)
    # First-order mixing: a level is the more qbar-q, the nearer it lies to the bare rho.
    quark = 0.05 / np.hypot(low - np.hypot(M_RHO, momentum), 0.05) * [1, 1, 0.5, 0.5]
    free = free_energies(frame, M_PI, EXTENT, 1)[0]
    pair = np.copysign(0.04 / np.hypot(low - free, 0.04), low - free) * [1, 1, 0.5, 0.5]
    pair = np.append(pair, 0.15 * rng.standard_normal(len(excited)))
    overlaps = np.vstack([quark_overlaps(rng, quark, excited, 5), 1j * pair])
    data = study.measure(rng, np.append(low, excited), overlaps, configs, 0.05, 0.2)
    names = (*(f"O{k}{width}" for width in "nmw" for k in range(1, 6)), "O6n")
    return CorrelatorMatrix(data, names, frame.d, frame.irrep, frame.polarisation, 1)


def _pion(rng, d, configs, study):
    momentum = 2 * np.pi / EXTENT * np.linalg.norm(d)
    energies = np.hypot(np.append(M_PI, 0.85 + 0.2 * np.arange(8)), momentum)
    overlaps = quark_overlaps(rng, [1.0], energies[1:], 2)
    growth = 0.03 + (energies[0] - M_PI) / 2
    data = study.measure(rng, energies, overlaps, configs, 0.1, growth, [1, -1] * 3)
    names = tuple(f"O{k}{width}" for width in "nmw" for k in (1, 2))
    return CorrelatorMatrix(data, names, d, "", (0, 0, 0), 1)


def isospin_two(rng, energy, d=(0, 0, 0), configs=280, period=SLICES):
    """Two pions, and the thermal term of one going each way round the lattice."""
    times = np.arange(SLICES)
    overlaps = np.array([[1.0, 0.2, 0.3], [0.1, 1.0, 0.4]])
    energies = [energy, energy + 0.55, 1.5]
    data = noisy_matrix(rng, energies, overlaps, configs, SLICES, 0.02, 0.02, period)
    moving = np.hypot(M_PI, 2 * np.pi / EXTENT * np.linalg.norm(d))
    thermal = np.exp(-moving * times - M_PI * (period - times))
    thermal += np.exp(-M_PI * times - moving * (period - times))
    data[:, :, 0, 0] += thermal * (1 + 0.02 * rng.standard_normal((configs, 1)))
    return measured(data, P0=pion_pair(2, (0, 0, 0), d), P1=project(pion_pair(2, (1, 0, 0), d)))


def pion_pair(isospin, first, total, width=96):
    second = np.subtract(total, first)
    return two_mesons(meson("g5", width, first), meson("g5", width, second), isospin)


def measured(data, **operators):
    """The matrix that a run stores for a user's channel of these operators."""
    return stored_matrix(make_channel("a/b", operators, (EXTENT,) * 3), data.astype(complex))


def synthetic_ensemble(seed, configs=280, frames=PAPER_FRAMES, moving_pions=True, study=PAPER):
    """The paper's 16x16 and 6x6 matrices with P+A quarks. Each seed has its own overlaps."""
    rng = np.random.default_rng(seed)
    channels = {"pion/000": _pion(rng, (0, 0, 0), configs, study)}
    channels |= {name: _rho(rng, frame, configs, study) for name, frame in frames.items()}
    if moving_pions:
        channels["pion/001"] = _pion(rng, (0, 0, 1), configs, study)
        channels["pion/110"] = _pion(rng, (1, 1, 0), configs, study)
    distance = np.arange(9.0)
    psi = np.exp(-((distance / np.array([[2.0], [2.4], [3.0]])) ** 2))
    parameters = study.parameters | {"kappa": 0.1283, "csw": 1.0}
    named = CorrelatorSet(
        tuple(f"cfg.{index}" for index in range(configs)),
        channels,
        parameters | {"widths": {"n": 96, "m": 64, "w": 32}},
        Profile(distance, psi * (1 + 0.01 * rng.standard_normal((configs, 3, 9))), (96, 64, 32)),
        format_version=1,
    )
    return migrated(named)
