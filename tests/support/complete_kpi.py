"""The whole K-pi basis in a large box: nine irreps, dense levels, and pairs that have no operator.

The free pairs and the bare K* are turned into the levels by a rotation, which mixes near ones most.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.stored import stored_matrix
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.spectrum import MOST_LEVELS, amplitude_spectrum, free_levels
from rhogpu.storage.correlator_file import CorrelatorSet
from support.synthetic_correlators import noisy_matrix
from support.synthetic_kpi import MASSES, Physics, reflection_signs

_WIDTHS = {"n": 64}
# The correlators have the pairs up to this multiple of the operators' highest energy.
_BEYOND_THE_BASIS = 1.15
_EXCITED = 20


@dataclass(frozen=True)
class LargeBox(Physics):
    """With antiperiodic quarks."""

    slices: int = 64
    #: max_energy of [operators], and of [analysis]
    basis_energy: float = 0.56
    cut: float | None = None

    def levels(self, name):
        return _levels(self, name)

    def draw(self, seed, configs=280, names=None):
        """By default, every channel that the two scattering fits use."""
        rng, basis = np.random.default_rng(seed), _basis(self, self.basis_energy)
        fitted = (name for name in basis if name.startswith("kpi1") or "_A1" in name)
        matrices = {}
        for name in names or (*MASSES, *fitted):
            matrix, states = basis[name], _kaon_pion if name.startswith("kpi") else _meson
            energies, overlaps, noise, growth = states(rng, self, name)
            noisy = (
                noise,
                growth,
                self.slices,
                reflection_signs(matrix),
                np.exp(-0.3 * self.m_kstar),
            )
            data = noisy_matrix(rng, energies, overlaps, configs, self.slices, *noisy)
            matrices[name] = replace(matrix, data=data + 0j)
        dims = [self.extent] * 3 + [self.slices]
        parameters = {"dims": dims, "boundary": "antiperiodic", "widths": _WIDTHS}
        return CorrelatorSet(tuple(f"cfg.{i}" for i in range(configs)), matrices, parameters)


#: The families of benchmarks/closure.py. In the second, the K* lies far above m_K + 2 m_pi.
BOXES = {
    "kpi-32": LargeBox(32, 0.132, 0.195, 5.5, 0.35, (0.35, -0.12)),
    "kpi-48": LargeBox(48, 0.0803, 0.2886, 5.6, 0.517, (0.2, -0.06), 96, 0.62, 0.56),
}


@functools.cache
def _basis(box, max_energy):
    masses = {"pion_mass": box.m_pi, "kaon_mass": box.m_kaon}
    settings = OperatorSettings(basis="kpi", max_energy=max_energy, **masses)
    return {c.name: stored_matrix(c, None) for c in channels(settings, _WIDTHS, (box.extent,) * 4)}


def _free_pairs(box, name):
    """(pair, meson): their energies. Those that have an operator come first."""
    return box.pair_energies(_basis(box, _BEYOND_THE_BASIS * box.basis_energy)[name])[:MOST_LEVELS]


def _bare_levels(box, name):
    matrix = _basis(box, box.basis_energy)[name]
    kstar = [box.energy(box.m_kstar, matrix.momentum)] * ("O1n" in matrix.operators)
    return np.append(_free_pairs(box, name).sum(axis=1), kstar)


@functools.cache
def _levels(box, name):
    """Degenerate pairs that outnumber the irrep's fitted waves stay at their free energy."""
    matrix = _basis(box, box.basis_energy)[name]
    frame, amplitude = Frame.lowest(matrix.momentum, matrix.irrep), box.amplitude(matrix.isospin)
    visible = list(free_levels(frame, box.m_pi, amplitude.box, MOST_LEVELS, amplitude.form.waves))
    unmoved = []
    for energy in _free_pairs(box, name).sum(axis=1):
        if np.isclose(energy, visible[0], 1e-9, 0):
            visible.pop(0)
        else:
            unmoved.append(energy)
    count = len(_bare_levels(box, name)) - len(unmoved)
    return np.sort(np.append(amplitude_spectrum(frame, amplitude, count), unmoved))


def _meson(rng, box, name):
    mass = box.m_pi if name.startswith("pion") else box.m_kaon
    energies = mass + np.append(0, box.m_kstar * (1.1 + 0.4 * np.arange(6)))
    overlaps = np.hstack([np.ones((2, 1)), 0.5 * rng.standard_normal((2, 6))])
    return energies, overlaps, 0.05, 0.6 * (mass - box.m_pi)


def _kaon_pion(rng, box, name):
    matrix, free = _basis(box, box.basis_energy)[name], _free_pairs(box, name)
    levels, scale = box.levels(name), box.m_kstar
    strength = 0.03 if matrix.isospin == 0.5 else 0.009
    angles = strength * rng.standard_normal((len(levels),) * 2)
    angles = np.triu(angles / np.hypot((levels[:, None] - levels) / scale, 0.05), 1)
    states = expm(angles - angles.T)[_bare_levels(box, name).round(9).argsort().argsort()]
    vectors, scalars, pairs = (sum(name[0] == kind for name in matrix.operators) for kind in "OSP")

    def random(size, rows, columns):
        return size * rng.standard_normal((rows, columns))

    singles = vectors + scalars
    low = [states[-1] + random(0.05, vectors, len(levels)), random(0.3, scalars, len(levels))]
    thermal = np.vstack([random(0.05, singles, len(free)), 1j * np.eye(pairs, len(free))])
    overlaps = [
        np.vstack([*low, 1j * states[:pairs]]),
        np.vstack([random(0.35, singles, _EXCITED), 1j * random(0.12, pairs, _EXCITED)]),
        thermal * np.exp(-free.min(axis=1) * box.slices / 2),
    ]
    excited = box.energy(scale * (1.65 + 0.12 * np.arange(_EXCITED)), matrix.momentum)
    growth = 0.05 * scale + 0.4 * max(levels[0] - box.m_kaon - box.m_pi, 0)
    energies = np.concatenate([levels, excited, np.ptp(free, axis=1)])
    return energies, np.hstack(overlaps), 0.03, growth
