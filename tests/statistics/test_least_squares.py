import numpy as np
import pytest

from rhogpu.statistics.least_squares import minimise


def test_a_fit_that_stalls_against_an_obstacle_has_not_converged():
    """The model is p itself, and exists only below 1."""
    data = np.array([[0.5], [3.0]])

    def model(parameters, which):
        return np.where(parameters < 1, data[which] - parameters, np.nan), np.ones(
            (len(which), 1, 1)
        )

    found = minimise(model, np.zeros((2, 1)))
    assert found.parameters[:, 0] == pytest.approx([0.5, 1], abs=1e-3)
    assert found.converged.tolist() == [True, False]
