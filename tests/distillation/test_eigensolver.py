import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.dirac.reference import laplacian_matrix
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.errors import RhoError, RhoWarning
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.smearing import Smearing, smear
from support.fields import gauge_transform, random_links, random_unitary, unit_links


def rows(modes):
    return modes.vectors.reshape(len(modes.values), -1)


@given(
    extents=st.tuples(*[st.integers(2, 5)] * 3),
    share=st.floats(0, 1),
    spread=st.sampled_from([1e-4, 0.02, 0.3, 10.0]),
    seed=st.integers(0, 1000),
)
def test_matches_dense_diagonalisation(cpu, extents, share, spread, seed):
    links = random_links((*extents, 1), seed, spread)[0]
    matrix = laplacian_matrix(links).toarray()
    count = max(1, round(share**3 * len(matrix)))
    with warnings.catch_warnings(action="ignore", category=RhoWarning):
        modes = lowest_modes(cpu, links, count)
    vectors = rows(modes)
    np.testing.assert_allclose(modes.values, np.linalg.eigvalsh(matrix)[:count], rtol=0, atol=1e-11)
    np.testing.assert_allclose(vectors.conj() @ vectors.T, np.eye(count), rtol=0, atol=1e-12)
    residuals = np.linalg.norm(matrix @ vectors.T - vectors.T * modes.values, axis=0)
    assert residuals.max() <= 1e-10
    assert modes.residual == pytest.approx(residuals.max(), abs=1e-13)


def test_colour_zero_at_the_origin_is_real_and_positive(cpu):
    anchors = rows(lowest_modes(cpu, random_links((4, 4, 6, 1), 1)[0], 12))[:, 0]
    np.testing.assert_allclose(anchors, abs(anchors), rtol=1e-14)


@pytest.mark.parametrize(("length", "count"), [(4, 3), (4, 21), (6, 57), (8, 21)])
def test_finds_whole_degenerate_shells_without_a_warning(cpu, length, count):
    with warnings.catch_warnings(action="error"):
        modes = lowest_modes(cpu, unit_links((length, length, length, 1))[0], count, widths=[3])
    momenta = 2 * np.pi / length * np.indices((length,) * 3)
    free = np.sort(np.repeat((2 - 2 * np.cos(momenta)).sum(axis=0), 3))
    np.testing.assert_allclose(modes.values, free[:count], atol=1e-12)
    np.testing.assert_allclose(rows(modes).conj() @ rows(modes).T, np.eye(count), atol=1e-12)


@pytest.mark.parametrize(
    ("count", "widths", "split"), [(4, [], 4), (21, [3, 10], 10), (22, [], 22)]
)
def test_a_width_that_splits_a_shell_is_warned_of(cpu, count, widths, split):
    with pytest.warns(RhoWarning, match=f"width of {split} modes splits"):
        assert lowest_modes(cpu, unit_links((6, 6, 6, 1))[0], count, widths).residual <= 1e-10


def test_phase_is_defined_where_the_first_component_vanishes(cpu):
    links = unit_links((4, 4, 4, 1))[0] * np.exp(1j * np.array([0.1, 0.2, -0.3]))
    vectors = rows(lowest_modes(cpu, links, 3))
    np.testing.assert_allclose(vectors[:, :3], np.eye(3) / 8, atol=1e-9)


def test_modes_are_gauge_covariant(cpu):
    links = random_links((4, 6, 4, 1), 2)
    rotation = random_unitary(np.random.default_rng(3), links.shape[:4])
    plain = lowest_modes(cpu, links[0], 10).vectors
    rotated = rows(lowest_modes(cpu, gauge_transform(links, rotation)[0], 10))
    expected = np.einsum("zyxab,nzyxb->nzyxa", rotation[0], plain).reshape(10, -1)
    np.testing.assert_allclose(abs(rotated.conj() @ expected.T), np.eye(10), atol=1e-7)


def test_bad_requests_are_refused(cpu):
    links = random_links((2, 2, 2, 1), 0)[0]
    with pytest.raises(RhoError, match=r"25 Laplacian modes.*2x2x2 slice has 24"):
        lowest_modes(cpu, links, 25)
    links[0, 0, 0, 0, 0, 0] = np.nan
    with pytest.raises(RhoError, match="NaN"):
        lowest_modes(cpu, links, 2)


def test_modes_span_the_same_space_as_easydistillation(cpu, shared):
    links = read_gauge(shared / "data/gauge/chroma_weak_field_4448.lime").links
    stout = Smearing("stout", stout_steps=10, stout_rho=0.12, stout_spatial=True)
    theirs = np.load(shared / "reference/easydist_eigenvector.npy").reshape(8, 20, -1)
    for slice_links, expected in zip(smear(cpu, links, stout), theirs, strict=True):
        ours = rows(lowest_modes(cpu, slice_links, 20))
        np.testing.assert_allclose(ours.T @ ours.conj(), expected.T @ expected.conj(), atol=1e-8)
