"""A deeply bound rho in a small box: above some g, its level in flight ceases to exist."""

import numpy as np
import pytest

from rhogpu.scattering.fit import fit_amplitude
from rhogpu.scattering.forms import BLATT_WEISSKOPF
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.prediction import Problem

FRAMES = [Frame((0, 0, 0), "T1u"), *2 * [Frame((0, 0, 1), "A1")], Frame((1, 1, 0), "B1")]
M_PI, EXTENT = 0.388, 8


@pytest.mark.parametrize(("lower", "stalled"), [(1.0, False), (0.96, True)])
def test_a_fit_that_ends_where_a_level_vanishes_is_no_minimum(lower, stalled):
    data = np.array([[0.765, lower, 1.31, 1.352]])
    problem = Problem(BLATT_WEISSKOPF, FRAMES, Kinematics(EXTENT), np.eye(4) / 0.01)
    start = np.array([5.66, 0.731, M_PI, 1])
    first = problem.predict(start, np.array([0, 0, 1, 0]), np.array([0.76, 1.02, 1.3, 1.35]))
    _, end = problem.minimise(first, data, start[None], 1e-11)
    assert np.isfinite(end.jacobian).all()
    (distance,) = problem.distance(end, data)
    assert distance > 1 if stalled else distance < 1e-8


@pytest.mark.parametrize(("move", "linearised"), [(0.0005, False), (0.002, True)])
def test_a_sample_that_ends_there_is_not_taken_as_fitted(move, linearised):
    moves = np.diag([0.001, 0.001, move, 0.001])
    rows = np.array([0.765, 0.93, 1.305, 1.352]) + np.vstack([np.zeros(4), moves, -moves])
    systematics = np.array([0.01, 0.1, 0.004, 0.01, 0])
    levels = Levels(FRAMES, rows, np.full(len(rows), M_PI), EXTENT, 0.5, systematics=systematics)
    assert fit_amplitude(levels, BLATT_WEISSKOPF).linearised == linearised
