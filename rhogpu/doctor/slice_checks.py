"""The Laplacian's kernels against the sparse matrices of dirac/reference.py."""

from collections.abc import Iterator

import numpy as np

from rhogpu.dirac.reference import covariant_shift, laplacian_matrix
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.laplacian import SliceOperators, from_block, to_block
from rhogpu.distillation.profile import smearing_profile
from rhogpu.doctor.sample import DOUBLE, Comparison, Sample, compare

_COLUMNS = 16


def laplacian(sample: Sample) -> Iterator[Comparison]:
    backend, links = sample.backend, sample.links[0]
    operators, matrix = SliceOperators(backend, links), laplacian_matrix(links)
    x = sample.noise(matrix.shape[0], _COLUMNS)
    block = to_block(backend, x.T)
    out = operators.derivative(1, block)
    shift = covariant_shift(links, 1)
    plain = (shift - shift.conj().T) @ x
    yield compare("derivative", from_block(backend, out).reshape(_COLUMNS, -1).T, plain, DOUBLE)

    operators.laplacian(block, out, weight=0.5, shift=2.0, keep=-0.25)
    plain = 0.5 * (matrix @ x - 2 * x) - 0.25 * plain
    yield compare("Laplacian", from_block(backend, out).reshape(_COLUMNS, -1).T, plain, DOUBLE)

    values = np.linspace(0, 1, _COLUMNS)
    plain = np.linalg.norm(matrix @ x - values * x, axis=0)
    yield compare("eigenvector residuals", operators.residuals(block, values), plain, DOUBLE)

    plain = np.linalg.eigvalsh(matrix.toarray())[:4]
    yield compare("eigenvalues", lowest_modes(backend, links, 4).values, plain, DOUBLE)


def profile(sample: Sample) -> Iterator[Comparison]:
    """On a 2^3 slice, where the separations are all that the box has."""
    vectors, widths = sample.noise(1, 3, 2, 2, 2, 3), (3, 2)
    squares = np.bitwise_count(np.arange(8)[:, None] ^ np.arange(8))
    plain = []
    for width in widths:
        modes = vectors[0, :width].reshape(width, 8, 3)
        norms = np.linalg.norm(np.einsum("mxa,myb->xyab", modes, modes.conj()), axis=(2, 3))
        plain.append([norms[squares == square].mean() for square in range(4)])
    _, found = smearing_profile(sample.backend, vectors, widths)
    yield compare("smearing profile", found, plain, DOUBLE)
