"""Correlators of operators that a test types in, with every quark line from a direct solve.

An operator here is a list of (weight, [(antiquark flavour, quark flavour, X)]), where X(t) is a
dense matrix on (spin, mode).
"""

import numpy as np
from scipy.sparse.linalg import splu

from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.contraction.reference import expectation
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import covariant_shift, dirac_matrix, laplacian_matrix
from rhogpu.lattice.box import Box


class Configuration:
    """Modes from dense diagonalisation, and antiperiodic perambulators from a direct solve.

    With `strange_kappa`, `strange` is the same field with that quark.
    """

    def __init__(self, links, modes, kappa=0.12, strange_kappa=None):
        self.strange = strange_kappa and Configuration(links, modes, strange_kappa)
        self.links, self.modes = links, modes
        self.dims = links.shape[3::-1]
        self.slices = slices = len(links)
        values, vectors = np.linalg.eigh([laplacian_matrix(u).toarray() for u in links])
        self.eigenvalues, self.basis = values[:, :modes], vectors[..., :modes]
        self.eigenvectors = self.basis.mT.reshape(slices, modes, *links.shape[1:4], 3)
        basis = self.basis.reshape(slices, -1, 3, modes)
        sources = np.einsum("txcm,tu,ab->txacubm", basis, np.eye(slices), np.eye(4))
        sources = sources.reshape(-1, slices * 4 * modes)
        solver = splu(dirac_matrix(links, QuarkAction(kappa), antiperiodic=True).tocsc())
        #: (sink t, spin and mode, source t, spin and mode)
        self.tau = (sources.conj().T @ solver.solve(sources)).reshape((slices, 4 * modes) * 2)

    def perambulator(self, source_time, sink_time=slice(None)):
        tau = self.tau[:, :, source_time].reshape(self.slices, 4, self.modes, 4, self.modes)
        return tau.swapaxes(2, 3)[sink_time]

    @property
    def inputs(self):
        return self.links, self.eigenvalues, self.eigenvectors, self.perambulator

    def correlators(self, backend, channels, source_times=None, **options):
        """The product's own."""
        plan = plan_contractions(channels, Box(self.dims), **options)
        times = range(self.slices) if source_times is None else source_times
        lines = [QuarkLine(quark.perambulator, times, name) for name, quark in self._quarks.items()]
        return correlators(backend, plan, *self.inputs[:3], lines)

    @property
    def _quarks(self):
        return {"light": self} | ({"strange": self.strange} if self.strange else {})

    def plane_wave(self, momentum):
        z, y, x = np.indices(self.links.shape[1:4])
        angle = sum(p * r / n for p, r, n in zip(momentum, (x, y, z), self.dims, strict=False))
        return np.diag(np.repeat(np.exp(2j * np.pi * angle).ravel(), 3))

    def matrix(self, terms, modes, sigma=np.inf):
        """X(t), where terms(derivatives) lists (spin matrix, matrix on sites and colours)."""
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
        lines = [
            [[quark.tau[to, :, start] for start in (sinks, sources)] for to in (sinks, sources)]
            for quark in self._quarks.values()
        ]

        def at(operator, times):
            return [(w, [(bar, quark, x[times]) for bar, quark, x in term]) for w, term in operator]

        entries = [
            [expectation(at(a, sinks), at(b, sources), *lines).mean(axis=1) for b in operators]
            for a in operators
        ]
        return np.moveaxis(entries, 2, 0)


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
