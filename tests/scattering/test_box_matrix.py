import csv
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import lebedev_rule
from scipy.special import sph_harm_y

from rhogpu import RhoError, box_matrix
from rhogpu.scattering.zeta import zeta

WAVES = range(4)
# The waves up to l = 3 that each irrep holds, by the number of nonzero components of d.
SUBDUCTIONS = (
    {"A1g": "0", "T1u": "13", "Eg": "2", "T2g": "2", "A2u": "3", "T2u": "3"}
    | dict.fromkeys(["A1u", "A2g", "Eu", "T1g"], ""),
    {"A1": "0123", "A2": "", "B1": "23", "B2": "23", "E": "1233"},
    {"A1": "012233", "A2": "23", "B1": "1233", "B2": "1233"},
    {"A1": "01233", "A2": "3", "E": "12233"},
)
MOMENTA = [(0, 0, 0), (0, 0, 1), (0, 1, 1), (1, 1, 1), (-2, 0, 0), (2, 0, -2), (2, -2, 2)]


def test_two_hadrons_in_box(shared):
    with open(shared / "reference/box_matrix.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 100
    for row in rows:
        waves, values, traces = (
            np.array(row[key].split(), float) for key in ("waves", "eigenvalues", "wave_traces")
        )
        d, masses = [int(row[f"d{x}"]) for x in "xyz"], (float(row["m1L"]), float(row["m2L"]))
        matrix = box_matrix(d, row["irrep"], waves.astype(int), masses, float(row["EcmL"]))
        tolerance = 1e-8 * np.abs(values).max()
        assert np.linalg.eigvalsh(matrix) == pytest.approx(values, rel=0, abs=tolerance)
        sums = [np.diag(matrix)[waves == ell].sum() for ell in np.unique(waves)]
        assert sums == pytest.approx(traces, rel=0, abs=tolerance)


def by_definition(d, masses, e_cm):
    """All 16 x 16 elements from zeta functions, with no group theory."""
    m1, m2 = masses
    q2 = (e_cm**2 - (m1 + m2) ** 2) * (e_cm**2 - (m1 - m2) ** 2) / (4 * np.pi * e_cm) ** 2
    gamma = np.sqrt(1 + np.dot(d, d) * (2 * np.pi / e_cm) ** 2)
    (x, y, z), weights = lebedev_rule(13)
    angles = np.arccos(z), np.arctan2(y, x)
    ells, ms = np.transpose([(ell, m) for ell in WAVES for m in range(-ell, ell + 1)])
    harmonics = sph_harm_y(ells[:, None], ms[:, None], *angles)
    matrix = 0
    for j, k in ((ell, m) for ell in range(7) for m in range(-ell, ell + 1)):
        integrals = (harmonics * sph_harm_y(j, k, *angles)).conj() * weights @ harmonics.T
        powers = q2 ** np.maximum((ells[:, None] + ells - j) // 2, 0)
        matrix += powers * integrals * zeta(j, k, q2, d, gamma, 1 + (m1**2 - m2**2) / e_cm**2)
    return np.sqrt(4 * np.pi) / (gamma * np.pi**1.5) * matrix


@pytest.mark.parametrize(
    ("d", "e_cm"), list(zip(MOMENTA, [14.3, 9.1, 17.9, 12.2, 41.3, 25.0, 30.1], strict=True))
)
def test_the_irreps_together_are_the_whole_matrix(d, e_cm):
    blocks = [
        np.linalg.eigvalsh(box_matrix(d, irrep, WAVES, (7.1, 3.3), e_cm))
        for irrep in SUBDUCTIONS[np.count_nonzero(d)]
        for _ in range({"E": 2, "T": 3}.get(irrep[0], 1))
    ]
    expected = np.linalg.eigvalsh(by_definition(d, (7.1, 3.3), e_cm))
    tolerance = 1e-9 * np.abs(expected).max()
    assert np.sort(np.concatenate(blocks)) == pytest.approx(expected, rel=0, abs=tolerance)


@pytest.mark.parametrize("d", MOMENTA[:4])
def test_each_irrep_holds_its_waves(d):
    for irrep, waves in SUBDUCTIONS[np.count_nonzero(d)].items():
        sizes = [len(box_matrix(d, irrep, [ell], (5, 4), 11)) for ell in WAVES]
        assert sizes == [waves.count(str(ell)) for ell in WAVES], irrep


@settings(max_examples=12)
@given(st.sampled_from(MOMENTA[1:4]), st.floats(2, 9), st.floats(2, 9), st.floats(0.95, 1.9))
def test_exchanging_the_mesons_changes_the_sign_of_odd_waves(d, m1, m2, ratio):
    e_cm = (m1 + m2) * ratio + 0.0123
    signs = [(-1) ** int(ell) for ell in SUBDUCTIONS[sum(d)]["A1"]]
    matrix, other = (box_matrix(d, "A1", WAVES, m, e_cm) for m in ((m1, m2), (m2, m1)))
    assert np.array_equal(matrix, matrix.T)
    assert other == pytest.approx(np.outer(signs, signs) * matrix, abs=1e-9 * np.abs(matrix).max())


def test_only_unequal_masses_mix_even_and_odd_waves():
    equal, unequal = (box_matrix((0, 0, 1), "A1", (0, 1), (m, 4), 12)[0, 1] for m in (4, 6))
    assert abs(equal) < 1e-13 < 0.1 < abs(unequal)


def test_far_below_threshold_the_box_does_not_matter():
    kappa = np.sqrt(40**2 - 30**2) / (2 * np.pi)
    expected = np.diag([-((-1) ** ell) * kappa ** (2 * ell + 1) for ell in WAVES])
    found = box_matrix((0, 0, 1), "A1", WAVES, (40, 40), 60)
    assert found == pytest.approx(expected, rel=1e-8, abs=1e-5)


def test_the_order_of_waves_and_of_d_and_the_spelling_do_not_matter():
    expected = box_matrix((0, 1, 1), "B2", (1, 2, 3), (6, 4), 13)
    for d in itertools.permutations((-1, 0, 1)):
        assert np.array_equal(box_matrix(d, "b_2", [3, 1, 3, 2], (6, 4), 13), expected)
    at_rest = [box_matrix((0, 0, 0), name, WAVES, (6, 4), 13) for name in ("T2u", "T2-", "T2g")]
    assert at_rest[0] == at_rest[1] != at_rest[2]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"d": (0, 1, 2)}, "not of the form"),
        ({"d": (0, 0.5, 0)}, "whole number"),
        ({"irrep": "T1u"}, "no irrep of d = .* Use A1, A2, B1, B2, E"),
        ({"waves": [0, 4]}, "from 0 to 3"),
        ({"waves": []}, "one or more"),
        ({"waves": [-1]}, "0 or more"),
        ({"waves": 1}, "a list"),
        ({"masses": (4,)}, r"\(m1, m2\)"),
        ({"masses": (4, -1)}, "0 or more"),
        ({"masses": (4, np.nan)}, "finite"),
        ({"e_cm": 1.5}, "difference of the masses"),
        ({"e_cm": 1e300}, "limits"),
        ({"e_cm": 10, "d": (0, 0, 0)}, "pole"),
    ],
)
def test_what_has_no_matrix_is_refused(change, message):
    given = {"d": (0, 0, 1), "irrep": "A1", "waves": [0, 1], "masses": (6, 4), "e_cm": 12}
    with pytest.raises(RhoError, match=message):
        box_matrix(**given | change)
