import csv
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.scattering.zeta import zeta


def test_two_hadrons_in_box(shared):
    with open(shared / "reference/zeta_lm.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) > 500
    for row in rows:
        ell, m, *d = (int(row[key]) for key in ("l", "m", "dx", "dy", "dz"))
        value = zeta(ell, m, float(row["q2"]), tuple(d), float(row["gamma"]), float(row["A"]))
        assert value == pytest.approx(complex(float(row["re"]), float(row["im"])), abs=1e-9)


def test_luschers_constant_at_threshold():
    q2 = 1e-6
    regular = np.sqrt(4 * np.pi) * (zeta(0, 0, q2) + zeta(0, 0, -q2)) / 2
    assert regular == pytest.approx(-8.91363292, abs=1e-7)


@given(st.floats(0.6, 2), st.floats(1, 2), st.sampled_from([(0, 0, 1), (1, 1, 0), (1, -1, 1)]))
def test_below_threshold_it_is_a_sum_of_yukawa_images(kappa, gamma, d):
    n = np.array([n for n in itertools.product(range(-8, 9), repeat=3) if any(n)])
    distance = np.sqrt((n**2).sum(axis=1) + (gamma**2 - 1) * (n @ d) ** 2 / np.dot(d, d))
    images = np.sum((-1.0) ** (n @ d) * np.exp(-2 * np.pi * kappa * distance) / distance)
    expected = gamma * (np.pi * images - 2 * np.pi**2 * kappa) / np.sqrt(4 * np.pi)
    assert zeta(0, 0, -(kappa**2), d, gamma) == pytest.approx(expected, abs=1e-10)


def test_a_change_of_damping_leaves_no_step():
    below, above = (zeta(0, 0, 8 + step, (0, 0, 1), 1.2) for step in (0, 1e-14))
    assert below == pytest.approx(above, abs=1e-9)


@pytest.mark.parametrize("arguments", [(2, 3, 0.1), (0, 0, 1e6), (0, 0, 0.1, (0, 0, 1), 0.5)])
def test_arguments_out_of_range(arguments):
    with pytest.raises(RhoError, match="needs"):
        zeta(*arguments)
