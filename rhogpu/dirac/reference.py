"""The Wilson-clover operator as its formula reads, to check the kernels against.

    D = 1/(2 kappa) - 1/2 sum_mu [(1 - g_mu) T_mu + (1 + g_mu) T_mu^+]
        - c_sw/2 sum_{mu<nu} g_mu g_nu (Q_munu - Q_munu^+)/8

with the covariant shift (T_mu psi)(x) = U_mu(x) psi(x + mu).
"""

from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from rhogpu.arrays import ComplexArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.lattice.geometry import neighbour_table
from rhogpu.operators.gammas import GAMMA

SparseMatrix: TypeAlias = Any


def covariant_shift(links: ComplexArray, mu: int) -> SparseMatrix:
    """T_mu on (site, colour), for the links of a lattice or of one time slice."""
    ahead = neighbour_table(links.shape[:-3][::-1])[:, 2 * mu]
    blocks = links[..., mu, :, :].reshape(-1, 3, 3)
    return sparse.bsr_array((blocks, ahead, np.arange(len(ahead) + 1))).tocsr()


def dirac_matrix(links: ComplexArray, action: QuarkAction, antiperiodic: bool) -> SparseMatrix:
    """D on the index (t, z, y, x, spin, colour)."""
    hopping_links = links.copy()
    if antiperiodic:
        hopping_links[-1, ..., 3, :, :] *= -1
    one = np.eye(4)
    size = links.size // 12
    matrix = sparse.eye_array(4 * size) / (2 * action.kappa)
    for mu in range(4):
        shift = covariant_shift(hopping_links, mu)
        matrix -= sparse.kron(one - GAMMA[mu], shift) / 2
        matrix -= sparse.kron(one + GAMMA[mu], shift.conj().T) / 2
    for mu, nu in combinations(range(4), 2):
        a, b = covariant_shift(links, mu), covariant_shift(links, nu)
        sides = [a, b, a.conj().T, b.conj().T] * 2
        leaves: SparseMatrix = sum(
            sides[i] @ sides[i + 1] @ sides[i + 2] @ sides[i + 3] for i in range(4)
        )
        matrix -= action.csw / 16 * sparse.kron(GAMMA[mu] @ GAMMA[nu], leaves - leaves.conj().T)
    order = np.arange(4 * size).reshape(4, -1, 3).swapaxes(0, 1).ravel()
    return sparse.csr_array(matrix)[order][:, order]


def laplacian_matrix(slice_links: ComplexArray) -> SparseMatrix:
    """6 - (spatial hopping) on the index (z, y, x, colour)."""
    hopping: SparseMatrix = sum(covariant_shift(slice_links, axis) for axis in range(3))
    return 6 * sparse.eye_array(slice_links.size // 12) - hopping - hopping.conj().T
