"""The Wilson-clover operator as its formula reads, to check the kernels against.

    D = A - 1/2 H_t - nu/(2 xi0) sum_i H_i        H_mu = (1 - g_mu) T_mu + (1 + g_mu) T_mu^+
    A = c(t) + X, or c(t) exp(X / M)              X = -sum_{mu<nu} c_munu g_mu g_nu (Q - Q^+)/16

with the covariant shift (T_mu psi)(x) = U_mu(x) psi(x + mu). docs/conventions.md has the rest.
"""

from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
from scipy import linalg, sparse

from rhogpu.arrays import ComplexArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.lattice.geometry import has_open_boundaries, neighbour_table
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
    hopping = clover = sparse.csr_array((4 * size, 4 * size))
    for mu in range(4):
        shift = covariant_shift(hopping_links, mu) * (1 if mu == 3 else action.nu / action.xi0)
        hopping = hopping - sparse.kron(one - GAMMA[mu], shift) / 2
        hopping = hopping - sparse.kron(one + GAMMA[mu], shift.conj().T) / 2
    for mu, nu in combinations(range(4), 2):
        a, b = covariant_shift(links, mu), covariant_shift(links, nu)
        sides = [a, b, a.conj().T, b.conj().T] * 2
        leaves: SparseMatrix = sum(
            sides[i] @ sides[i + 1] @ sides[i + 2] @ sides[i + 3] for i in range(4)
        )
        csw = action.temporal_csw if nu == 3 else action.csw / action.xi0
        clover = clover - csw / 16 * sparse.kron(GAMMA[mu] @ GAMMA[nu], leaves - leaves.conj().T)
    order = np.arange(4 * size).reshape(4, -1, 3).swapaxes(0, 1).ravel()
    hopping, clover = (sparse.csr_array(term)[order][:, order] for term in (hopping, clover))

    free, last = action.mass + 1 + 3 * action.nu / action.xi0, len(links) - 1
    times = np.repeat(np.arange(len(links)), 4 * size // len(links))
    diagonal = sparse.diags_array(np.full(len(times), free))
    if has_open_boundaries(links):
        diagonal += sparse.diags_array((action.cf - 1.0) * np.isin(times, (1, last - 1)))
        quarks = sparse.diags_array(1.0 - np.isin(times, (0, last)))
        hopping = quarks @ hopping @ quarks
    if action.clover == "standard":
        return sparse.csr_array(diagonal + clover + hopping)
    sites = [clover[i : i + 12, i : i + 12].toarray() for i in range(0, len(times), 12)]
    exponential = sparse.block_diag(linalg.expm(np.array(sites) / free))
    return sparse.csr_array(diagonal @ exponential + hopping)


def laplacian_matrix(slice_links: ComplexArray) -> SparseMatrix:
    """6 - (spatial hopping) on the index (z, y, x, colour)."""
    hopping: SparseMatrix = sum(covariant_shift(slice_links, axis) for axis in range(3))
    return 6 * sparse.eye_array(slice_links.size // 12) - hopping - hopping.conj().T
