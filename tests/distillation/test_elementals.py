import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.dirac.reference import covariant_shift
from rhogpu.distillation.elementals import Elemental, elementals
from support.fields import random_complex, random_links

LINKS = random_links((3, 4, 5, 1), seed=0, spread=1.0)[0]
VECTORS = random_complex(np.random.default_rng(1), (9, 5, 4, 3, 3))
AXES = st.lists(st.integers(0, 2), max_size=2).map(tuple)


def derived(axes):
    columns = VECTORS.reshape(9, -1).T
    for axis in axes:
        shift = covariant_shift(LINKS, axis)
        columns = (shift - shift.conj().T) @ columns
    return columns


@given(st.lists(st.builds(Elemental, st.tuples(*[st.integers(-2, 2)] * 3), AXES, AXES), max_size=5))
def test_against_sparse_matrices_on_unequal_extents(cpu, wanted):
    found = elementals(cpu, LINKS, VECTORS, wanted)
    assert set(found) == set(wanted)
    z, y, x, _ = np.indices(VECTORS.shape[1:]).reshape(4, -1, 1)
    for ((px, py, pz), right, left), matrix in found.items():
        wave = np.exp(2j * np.pi * (px * x / 3 + py * y / 4 + pz * z / 5))
        expected = derived(left).conj().T @ (wave * derived(right))
        np.testing.assert_allclose(matrix, expected, atol=1e-10)
