import numpy as np
import pytest

from rhogpu.dirac.reference import covariant_shift, laplacian_matrix
from rhogpu.distillation.laplacian import SliceOperators, from_block, overlaps, to_block
from support.fields import random_complex, random_links

LINKS = random_links((3, 4, 5, 1), 0, spread=10)[0] * np.exp(0.3j)
VECTORS = random_complex(np.random.default_rng(1), (11, 5, 4, 3, 3))
COLUMNS = VECTORS.reshape(11, -1).T


def columns(cpu, block):
    return from_block(cpu, block)[:11].reshape(11, -1).T


@pytest.mark.parametrize(("real", "tolerance"), [(np.float64, 1e-13), (np.float32, 2e-5)])
def test_laplacian_step_matches_the_matrix(cpu, real, tolerance):
    block, out = (to_block(cpu, v).astype(real) for v in (VECTORS, 1j * VECTORS))
    SliceOperators(cpu, LINKS, real).laplacian(block, out, weight=0.5, shift=2.0, keep=-3.0)
    expected = 0.5 * (laplacian_matrix(LINKS) @ COLUMNS - 2 * COLUMNS) - 3j * COLUMNS
    np.testing.assert_allclose(columns(cpu, out), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("axis", range(3))
def test_derivative_matches_the_matrix(cpu, axis):
    block = to_block(cpu, VECTORS)
    result = SliceOperators(cpu, LINKS).derivative(axis, block)
    shift = covariant_shift(LINKS, axis)
    expected = (shift - shift.conj().T) @ COLUMNS
    np.testing.assert_allclose(columns(cpu, result), expected, atol=1e-13)
    elemental = overlaps(cpu, block, result)[:11, :11]
    np.testing.assert_allclose(elemental, COLUMNS.conj().T @ expected, atol=1e-11)
