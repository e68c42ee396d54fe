from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import to_field
from rhogpu.dirac.operator import clover_inverse, wilson_clover
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.errors import RhoError
from rhogpu.lattice.ordering import block_ordering
from rhogpu.operators.gammas import GAMMA, GAMMA5
from support.fields import gauge_transform, random_complex, random_links, random_unitary, unit_links
from support.solving import apply_dirac

ACTION = QuarkAction(0.13, 1.7)


def spinors(links, seed, count=3):
    return random_complex(np.random.default_rng(seed), (count, *links.shape[:4], 4, 3))


apply = partial(apply_dirac, action=ACTION)


@settings(max_examples=12)
@given(
    dims=st.tuples(*[st.integers(2, 5)] * 4),
    antiperiodic=st.booleans(),
    csw=st.floats(0, 2),
    seed=st.integers(0, 1000),
)
def test_matches_the_formula(cpu, dims, antiperiodic, csw, seed):
    phases = np.exp(1j * np.random.default_rng(seed).normal(size=(*dims[::-1], 4, 1, 1)))
    links, action = random_links(dims, seed, 10.0) * phases, QuarkAction(0.12, csw)
    fields = spinors(links, seed)
    expected = (dirac_matrix(links, action, antiperiodic) @ fields.reshape(3, -1).T).T
    for precision, tolerance in [("double", 1e-13), ("single", 2e-5)]:
        result = apply(
            cpu, links, fields, action=action, antiperiodic=antiperiodic, precision=precision
        )
        np.testing.assert_allclose(result.reshape(3, -1), expected, rtol=0, atol=tolerance)


@pytest.mark.parametrize("lanes", [4, 32])
def test_batch_width_does_not_matter(cpu, lanes):
    links = random_links((4, 4, 6, 4), 0)
    fields = spinors(links, 1)
    expected = apply(cpu, links, fields)
    np.testing.assert_allclose(apply(cpu, links, fields, lanes=lanes), expected, atol=1e-13)


def test_gauge_covariance(cpu):
    links = random_links((4, 6, 4, 4), 1, 10.0)
    rotation = random_unitary(np.random.default_rng(2), links.shape[:4])
    fields = spinors(links, 3)
    rotated = apply(cpu, gauge_transform(links, rotation), fields @ rotation.mT)
    np.testing.assert_allclose(rotated, apply(cpu, links, fields) @ rotation.mT, atol=1e-12)


def test_gamma5_hermiticity(cpu):
    links = random_links((4, 4, 4, 6), 4, 10.0)
    fields = spinors(links, 5)
    matrix = fields.reshape(3, -1).conj() @ (GAMMA5 @ apply(cpu, links, fields)).reshape(3, -1).T
    np.testing.assert_allclose(matrix, matrix.conj().T, atol=1e-9)


@pytest.mark.parametrize("antiperiodic", [False, True])
def test_plane_wave_on_the_free_field(cpu, antiperiodic):
    dims = (4, 6, 4, 8)
    p = 2 * np.pi * np.array([1, 2, 3, 1 + antiperiodic / 2]) / dims
    wave = np.exp(1j * np.tensordot(p[::-1], np.indices(dims[::-1]), 1))[..., None, None]
    spinor = random_complex(np.random.default_rng(6), (4, 3))
    symbol = (0.5 / ACTION.kappa - np.cos(p).sum()) * np.eye(4) + 1j * np.tensordot(
        np.sin(p), GAMMA, 1
    )
    result = apply(cpu, unit_links(dims), (wave * spinor)[None], antiperiodic=antiperiodic)
    np.testing.assert_allclose(result[0], wave * (symbol @ spinor), atol=1e-13)


def test_clover_inverse_where_the_term_is_indefinite(cpu):
    links, action = random_links((2, 2, 2, 2), 7, 10.0), QuarkAction(0.5, 4.0)
    ordering = block_ordering((2, 2, 2, 2), (2, 2, 2, 2))
    operator = wilson_clover(cpu, links, action, ordering, 8, [True])[True].double
    operator = replace(operator, clover_inverse=clover_inverse(cpu, operator.clover))
    rhs = to_field(cpu, ordering, spinors(links, 8, 8), 8, np.float64)
    solution, image = cpu.zeros(rhs.shape, np.float64), cpu.empty(rhs.shape, np.float64)
    operator.solve_odd(solution[8:], rhs[8:], None)
    operator.apply(image, solution)
    assert np.linalg.eigvalsh(dirac_matrix(links, action, True)[:12, :12].toarray()).min() < 0
    np.testing.assert_allclose(image[8:], rhs[8:], atol=1e-10)


def test_nan_links_are_refused(cpu):
    links = unit_links((2, 2, 2, 2))
    links[1, 1, 1, 1, 3, 2, 2] = np.nan
    with pytest.raises(RhoError, match="NaN"):
        apply(cpu, links, spinors(links, 0))
