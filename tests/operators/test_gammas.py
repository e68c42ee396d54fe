import numpy as np

from rhogpu.operators.gammas import GAMMA, GAMMA5


def test_clifford_algebra():
    products = np.einsum("mab,nbc->mnac", GAMMA, GAMMA)
    expected = 2 * np.einsum("mn,ac->mnac", np.eye(4), np.eye(4))
    assert np.array_equal(products + products.swapaxes(0, 1), expected)
    assert np.array_equal(GAMMA, GAMMA.conj().mT)
    assert np.array_equal(GAMMA5, np.diag([1, 1, -1, -1]))
