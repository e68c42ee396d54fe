import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rhogpu
from rhogpu.spectrum.screening import unusable_configurations
from support.synthetic_correlators import noisy_matrix


def flagged(data):
    return unusable_configurations([str(index) for index in range(len(data))], {"pion": data})


@pytest.mark.parametrize("factors", [[300], [-300], [30, 1e200], [50, 50, 50]])
def test_exceptional_configurations_are_named_and_left_out(factors):
    data = noisy_matrix(np.random.default_rng(0), [0.3, 0.9], np.ones((1, 2)))
    places = [17, 40, 77][: len(factors)]
    clean = rhogpu.energies(np.delete(data, places, axis=0))["levels"][0]
    data[places] *= np.reshape(factors, (-1, 1, 1, 1))
    assert sorted(flagged(data)) == places
    with pytest.warns(rhogpu.RhoWarning, match="configuration 17 is left out: exceptional"):
        level = rhogpu.energies(data)["levels"][0]
    assert (level["energy"], level["doubt"]) == (pytest.approx(clean["energy"]), None)


@given(st.integers(0, 1000), st.integers(20, 300))
def test_the_log_normal_tail_of_an_ordinary_correlator_is_kept(seed, configs):
    steps = 0.12 * np.random.default_rng(seed).standard_normal((configs, 24))
    assert not flagged(np.exp(np.cumsum(steps - 0.3, axis=1))[..., None, None])
