"""The generalised eigenvalue problem C(t) v = lambda(t) C(t0) v, from t0 into the noise."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.spectrum.pruning import variances
from rhogpu.statistics.resampling import Resampling

# An eigenvalue within this many errors of zero mostly repels the others by its noise.
_CLEAR = 4.0
# With a smaller squared overlap with its last eigenvector, a state is still turning past another.
_SETTLED = 0.8


@dataclass(frozen=True)
class States:
    """In the order of their eigenvalues at the latest times at which those are known."""

    #: (1 + samples, t, state): lambda(t), times the state's C(t0) so that t0 is a measured point
    correlators: RealArray
    #: (t, direction, state): the full ensemble's eigenvectors, in the pruned basis
    paths: ComplexArray
    #: (1 + samples, direction, state): each sample's own eigenvectors at the pivot
    vectors: ComplexArray
    #: Indices into t.
    t0: int
    pivot: int
    #: For each state, the last index at which it stands clear of the noise.
    ends: NDArray[np.intp]

    def settled(self, state: int) -> int:
        """The index after which the state no longer turns, within the first half of its life."""
        path = self.paths[self.t0 : (self.t0 + self.ends[state]) // 2, :, state]
        turning = np.abs(path @ self.paths[-1, :, state].conj()) ** 2 < _SETTLED
        return self.t0 + int(np.flatnonzero(turning).max(initial=-1)) + 1

    def energies(self) -> RealArray:
        """Rough ones, from t0 and the pivot."""
        ratios = self.correlators[0, self.pivot] / self.correlators[0, self.t0]
        return np.asarray(-np.log(np.abs(ratios) + 1e-300) / (self.pivot - self.t0))


def solve_states(
    matrices: ComplexArray,
    t0: int,
    pivot: int,
    resampling: Resampling,
    *,
    early_order: bool = False,
) -> States:
    """`matrices` (1 + samples, t, i, j) are in a basis where the full ensemble's C(t0) is 1.

    Each time is diagonalised among the lowest states that all still stand clear of the noise.
    The others keep their last eigenvectors. The samples' eigenvalues follow to first order.
    `early_order` sorts the states at the pivot, for a matrix in which one of them runs backward.
    """
    size, count = matrices.shape[2], matrices.shape[1]
    at_pivot = _sample_vectors(matrices[:, t0], matrices[:, pivot])
    paths, ends = np.empty((count, size, size), matrices.dtype), np.full(size, t0)
    vectors, alive = at_pivot[0].copy(), np.arange(size)
    for t in range(t0 + 1, count):
        between = vectors[:, alive].conj().T @ matrices[:, t] @ vectors[:, alive]
        sizes, noise = between[0].diagonal().real, np.triu(variances(between, resampling))
        while not np.all(sizes > _CLEAR * np.sqrt(noise.sum(axis=1))):
            alive, sizes, noise = alive[:-1], sizes[:-1], noise[:-1, :-1]
        rotation = np.linalg.eigh(between[0, : len(alive), : len(alive)])[1][:, ::-1]
        vectors[:, alive], ends[alive] = vectors[:, alive] @ rotation, t
        paths[t] = vectors
    for t in range(count - 2, t0, -1):  # eigenvalues that cross keep their eigenvectors
        paths[t] = paths[t][:, match(np.abs(paths[t + 1].conj().T @ paths[t])[None] ** 2)[0]]
    paths[: t0 + 1] = paths[t0 + 1]
    if early_order:
        order = match(np.abs(at_pivot[:1].conj().mT @ paths[pivot]) ** 2)[0]
        paths, ends = paths[..., order], ends[order]

    def along(path: ComplexArray, matrix: ComplexArray) -> RealArray:
        return np.asarray((path.conj() * (matrix @ path)).sum(axis=1).real)

    values = [
        along(paths[t], matrices[:, t]) / along(paths[t], matrices[:, t0]) for t in range(count)
    ]
    correlators = np.stack(values, axis=1) * along(paths[pivot], matrices[:, t0])[:, None]
    followed = match(np.abs(paths[pivot].conj().T @ at_pivot) ** 2)
    own = np.take_along_axis(at_pivot, followed[:, None], axis=2)
    return States(correlators, paths, own, t0, pivot, ends)


def _sample_vectors(metric: ComplexArray, later: ComplexArray) -> ComplexArray:
    values, rotation = np.linalg.eigh(metric)
    root = (rotation / np.sqrt(values[:, None])) @ rotation.conj().mT
    return np.asarray(root @ np.linalg.eigh(root @ later @ root)[1][..., ::-1])


def match(overlaps: RealArray) -> NDArray[np.intp]:
    """For (..., reference, candidate), the one-to-one choice of largest total overlap."""
    choice: NDArray[np.intp] = overlaps.argmax(axis=-1)
    clashes = (np.diff(np.sort(choice, axis=-1), axis=-1) == 0).any(axis=-1)
    for index in map(tuple, np.argwhere(clashes)):
        choice[index] = linear_sum_assignment(overlaps[index], maximize=True)[1]
    return choice
