"""The generalised eigenvalue problem C(t) v = lambda(t) C(t0) v, in every sample."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from rhogpu.arrays import ComplexArray, RealArray


@dataclass(frozen=True)
class States:
    """The GEVP's solution at one early time, by falling eigenvalue, for each sample."""

    #: (1 + samples, t, state, state): C(t) between the states. It is 1 at t0.
    matrices: ComplexArray
    #: (1 + samples, direction, state): the eigenvectors in the pruned basis
    vectors: ComplexArray
    #: (1 + samples, state): each sample's C(t0) along the full ensemble's eigenvectors
    norms: RealArray
    #: Indices into t.
    t0: int
    pivot: int


def solve_states(matrices: ComplexArray, t0: int, pivot: int) -> States:
    """`matrices` (1 + samples, t, i, j) are in a basis where the full ensemble's C(t0) is 1."""
    values, rotation = np.linalg.eigh(matrices[:, t0])
    root = (rotation / np.sqrt(values[:, None])) @ rotation.conj().mT
    vectors = root @ np.linalg.eigh(root @ matrices[:, pivot] @ root)[1][..., ::-1]
    between = vectors.conj().mT[:, None] @ matrices @ vectors[:, None]
    norms = (vectors[0].conj() * (matrices[:, t0] @ vectors[0])).sum(axis=1).real
    return States(between, vectors, norms, t0, pivot)


def principal_correlator(states: States, level: int, size: int) -> RealArray:
    """lambda(t) of one level (1 + samples, t), from the GEVP among the `size` lowest states.

    Eigenvalues are sorted by size just after t0, and elsewhere by overlap with the eigenvectors at
    the pivot. Each sample then follows the full ensemble's eigenvectors at the same time.
    The result is scaled by the state's C(t0), which makes t0 a measured point like any other.
    """
    values, rotation = np.linalg.eigh(states.matrices[..., :size, :size])
    values, rotation = values[..., ::-1], rotation[..., ::-1]
    order = match(np.abs(rotation[0]) ** 2)
    order[states.t0 : states.pivot + 1] = np.arange(size)
    vectors = states.vectors[:, None, :, :size] @ rotation
    reference = np.take_along_axis(vectors[0], order[:, None, :], axis=2)
    followed = match(np.abs(reference.conj().mT @ vectors) ** 2)[..., level, None]
    correlator = np.take_along_axis(values, followed, axis=2)[..., 0]
    return np.asarray(correlator * states.norms[:, level, None])


def match(overlaps: RealArray) -> NDArray[np.intp]:
    """For (..., reference, candidate), the one-to-one choice of largest total overlap."""
    choice: NDArray[np.intp] = overlaps.argmax(axis=-1)
    clashes = (np.diff(np.sort(choice, axis=-1), axis=-1) == 0).any(axis=-1)
    for index in map(tuple, np.argwhere(clashes)):
        choice[index] = linear_sum_assignment(overlaps[index], maximize=True)[1]
    return choice
