"""Correlators with no shortcut: dense matrices, and Wick's theorem by permutations.

An operator here is a list of (weight, [(antiquark flavour, quark flavour, X)]), where X(t) is a
dense matrix on (spin, mode).
"""

import itertools
from functools import cache

import numpy as np
from scipy.sparse.linalg import splu

from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import plan_contractions
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.gamma import GAMMA
from rhogpu.dirac.reference import covariant_shift, dirac_matrix, laplacian_matrix


class Configuration:
    """Modes from dense diagonalisation, and antiperiodic perambulators from a direct solve."""

    def __init__(self, links, modes):
        self.links, self.modes = links, modes
        self.dims = links.shape[3::-1]
        self.slices = slices = len(links)
        values, vectors = np.linalg.eigh([laplacian_matrix(u).toarray() for u in links])
        self.eigenvalues, self.basis = values[:, :modes], vectors[..., :modes]
        self.eigenvectors = self.basis.mT.reshape(slices, modes, *links.shape[1:4], 3)
        basis = self.basis.reshape(slices, -1, 3, modes)
        sources = np.einsum("txcm,tu,ab->txacubm", basis, np.eye(slices), np.eye(4))
        sources = sources.reshape(-1, slices * 4 * modes)
        solver = splu(dirac_matrix(links, QuarkAction(0.12), antiperiodic=True).tocsc())
        #: (sink t, spin and mode, source t, spin and mode)
        self.tau = (sources.conj().T @ solver.solve(sources)).reshape((slices, 4 * modes) * 2)

    def perambulator(self, source_time, sink_time=slice(None)):
        tau = self.tau[:, :, source_time].reshape(self.slices, 4, self.modes, 4, self.modes)
        return tau.swapaxes(2, 3)[sink_time]

    def correlators(self, backend, channels, source_times=None, **options):
        """The product's own."""
        plan = plan_contractions(channels, self.dims, **options)
        times = range(self.slices) if source_times is None else source_times
        inputs = self.links, self.eigenvalues, self.eigenvectors, self.perambulator
        return correlators(backend, plan, *inputs, times)

    def plane_wave(self, momentum):
        z, y, x = np.indices(self.links.shape[1:4])
        angle = sum(p * r / n for p, r, n in zip(momentum, (x, y, z), self.dims, strict=False))
        return np.diag(np.repeat(np.exp(2j * np.pi * angle).ravel(), 3))

    def matrix(self, terms, modes, sigma=np.inf):
        """X(t), where terms(N) lists (spin matrix, matrix on sites and colours) for derivatives N."""
        matrices = []
        for t in range(self.slices):
            shifts = [covariant_shift(self.links[t], axis).toarray() for axis in range(3)]
            weights = np.exp(-(self.eigenvalues[t] ** 2) / (2 * sigma**2))
            basis = self.basis[t] * weights * (np.arange(self.modes) < modes)
            parts = terms([shift - shift.conj().T for shift in shifts])
            matrices.append(sum(np.kron(g, basis.conj().T @ f @ basis) for g, f in parts))
        return np.array(matrices)

    def brute_force(self, operators, source_times=None):
        """(t, i, j) = <O_i(t0 + t) O_j(t0)^+>, averaged over t0."""
        sources = np.array(range(self.slices) if source_times is None else source_times)
        sinks = (sources + np.arange(self.slices)[:, None]) % self.slices
        sources = np.broadcast_to(sources, sinks.shape)
        gt = np.kron(GAMMA[3], np.eye(self.modes))
        result = np.zeros((self.slices, len(operators), len(operators)), complex)
        for (i, sink), (j, source) in itertools.product(enumerate(operators), repeat=2):
            for (a, first), (b, second) in itertools.product(sink, source):
                bilinears = [(bar, quark, x, sinks) for bar, quark, x in first]
                bilinears += [
                    (quark, bar, gt @ x.conj().mT @ gt, sources) for bar, quark, x in second
                ]
                result[:, i, j] += a * np.conj(b) * self._wick(bilinears).mean(axis=1)
        return result

    def _wick(self, bilinears):
        antiquarks, quarks, matrices, times = zip(*bilinears, strict=True)

        @cache
        def line(k, m):
            return matrices[k][times[k]] @ self.tau[times[k], :, times[m]]

        total = np.zeros(times[0].shape, complex)
        for following in itertools.permutations(range(len(bilinears))):
            if any(quarks[k] != antiquarks[m] for k, m in enumerate(following)):
                continue
            value, left = 1, set(following)
            while left:
                k, product = min(left), np.eye(4 * self.modes)
                while k in left:
                    left.remove(k)
                    product, k = product @ line(k, following[k]), following[k]
                value = -value * np.trace(product, axis1=-2, axis2=-1)
            total += value
        return total


def neutral(matrix, isospin=1):
    """(ubar X u -+ dbar X d) / sqrt 2"""
    return [(0.5**0.5, [("u", "u", matrix)]), ((-1) ** isospin * 0.5**0.5, [("d", "d", matrix)])]


def times(first, second, weight=1):
    return [(weight * a * b, x + y) for a, x in first for b, y in second]


def pair(first, second, isospin, weight=1):
    """Two isovector mesons, coupled to I3 = 0."""
    weights = {0: (1, 1, 1), 1: (1, -1, 0), 2: (-1, -1, 2)}[isospin]
    charged, flipped, both_neutral = weight * np.array(weights) / np.linalg.norm(weights)
    return [
        (charged, [("d", "u", first), ("u", "d", second)]),
        (flipped, [("u", "d", first), ("d", "u", second)]),
        *(times(neutral(first), neutral(second), both_neutral) if both_neutral else []),
    ]


def deviation(found, expected):
    """The largest difference, in units of |C_ij| + sqrt(|C_ii C_jj|)."""
    assert found.shape == expected.shape
    size = np.sqrt(np.abs(np.einsum("tii->ti", expected)))
    scale = np.abs(expected) + size[:, :, None] * size[:, None, :]
    return (np.abs(found - expected) / np.maximum(scale, 1e-300)).max()
