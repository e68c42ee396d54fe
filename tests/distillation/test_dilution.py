import hashlib
from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.contraction.assignments import GROUP_SIZE, noise_groups
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings

COUNTS = st.integers(1, 20)


def noise(modes=1000, bulk=range(8), **settings):
    return Noise(Dilution(StochasticSettings(**settings), modes, bulk), "abc")


def test_the_noise_is_the_documented_hash():
    """Finished solves rest on it, so it may never change."""
    stream = hashlib.shake_256(b'[7, "abc", "light", false, 2, 5]').digest(3)
    expected = [[1j ** (byte // 4**spin % 4) for byte in stream] for spin in range(4)]
    np.testing.assert_array_equal(noise(3, seed=7).values(np.int64(2), np.int32(5)), expected)


def test_each_thing_that_names_a_line_changes_its_noise_and_nothing_else_does():
    usual = noise()
    etas = [
        *(usual.values(*line) for line in ((0, 1), (1, 0), (0, 0), (0, 1, True))),
        *(n.values(0, 1) for n in (noise(seed=1), replace(usual, gauge="abd"))),
        replace(usual, flavour="strange").values(0, 1),
    ]
    rows = np.concatenate([*etas, np.conj(etas[0]), np.ones((1, 1000))])
    overlaps = abs(rows @ rows.conj().T / 1000 - np.eye(len(rows)))
    assert overlaps.max() < 4 / np.sqrt(1000)
    other = noise(noises=9, loop_noises=1, mode_interlace=3, time_interlace=2)
    np.testing.assert_array_equal(other.values(0, 1), etas[0])


@given(COUNTS, COUNTS, COUNTS, COUNTS)
def test_the_projectors_are_complete_and_none_is_empty(modes, in_modes, slices, in_time):
    made = noise(modes, range(3, 3 + slices), mode_interlace=in_modes, time_interlace=in_time)
    sources, dilution = made.sources(0, 3), made.dilution
    np.testing.assert_array_equal(sources.sum(axis=2), made.values(0, 3))
    assert ((sources != 0).sum(axis=2) == 1).all()
    assert sources.any(axis=1).all()
    classes = [dilution.loop_times(start) for start in dilution.loop_starts]
    assert sorted(time for times in classes for time in times) == list(dilution.bulk)
    assert all(dilution.loop_times(time) == times for times in classes for time in times)


@given(st.integers(1, 1000))
def test_every_noise_is_in_one_group_that_serves_any_diagram(noises):
    groups = [range(noises)[group] for group in noise_groups(noises)]
    assert [number for group in groups for number in group] == list(range(noises))
    assert all(min(noises, 4) <= len(group) <= GROUP_SIZE for group in groups)
