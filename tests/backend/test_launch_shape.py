import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.backend.launch_shape import TEAM_SIZES, TEAM_THREADS, Room


@pytest.mark.parametrize(
    ("registers", "threads", "resident"),
    [(80, 256, 3), (81, 256, 2), (64, 1024, 1), (65, 1024, 0), (255, 256, 1), (72, 448, 2)],
)
def test_registers_limit_the_teams_of_a_multiprocessor(registers, threads, resident):
    assert Room(10, 2048, registers).teams(threads) == 10 * resident


def test_so_do_its_threads():
    assert Room(40, 1024, 32).teams(512) == 80


def test_a_team_grows_to_fill_the_device_in_one_wave():
    h100 = Room(132, 2048, 80)
    assert h100.team_size(256) == 384
    assert h100.occupancy(384, 256) == 256 * 384 / (132 * 2048)
    assert h100.occupancy(384, 265) == 265 * 384 / (132 * 2048) / 2


@given(st.integers(16, 255), st.integers(1, 10**5), st.sampled_from((None, *TEAM_SIZES)))
def test_a_team_always_fits_and_one_that_sums_never_changes(registers, tasks, asked):
    assert Room(108, 2048, registers).team_size(tasks, asked) * registers <= 65536
    assert Room(108, 2048, registers, True).team_size(tasks, asked) == TEAM_THREADS
