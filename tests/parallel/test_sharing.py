from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.parallel.sharing import Share, assign
from rhogpu.parallel.team import core_share
from rhogpu.pipeline.ensemble import configuration_names
from rhogpu.pipeline.stopping import parse_duration


@settings(max_examples=200)
@given(st.integers(0, 40), st.integers(1, 40), st.integers(1, 12))
def test_every_unit_is_done_once_with_few_set_ups(configurations, processes, times):
    plans = [assign(configurations, Share(index, processes)) for index in range(processes)]
    units = Counter(
        (config, t)
        for plan in plans
        for config, part in plan
        for t in range(times)[part.index :: part.count]
    )
    assert units == Counter((c, t) for c in range(configurations) for t in range(times))
    assert {len(plan) for plan in plans} == {-(-configurations // processes)}


def test_ranks_share_the_cores_that_they_have_in_common():
    assert core_share([set(range(8))] * 4, 3) == 2
    assert core_share([{0, 1, 2}, {3, 4, 5}], 1) == 3
    assert core_share([{0, 1, 2, 3}, {0, 1, 2, 3}, {4, 5, 6, 7}], 0) == 2
    assert core_share([{0}] * 3, 2) == 1


def test_equal_names_are_told_apart_by_their_folders():
    files = ["/s/a/x/cfg.1", "/s/b/x/cfg.1", "/s/b/x/cfg.2", "/s/c/../d/cfg.1"]
    names = ["a/x/cfg.1", "b/x/cfg.1", "cfg.2", "d/cfg.1"]
    assert configuration_names([Path(file) for file in files]) == names


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("90", 90),
        ("0.5s", 0.5),
        ("1h30m", 5400),
        ("2:30", 150),
        ("1-02:00:01", 93601),
        ("1-12", 129600),
        ("2-0:30", 174600),
        ("1:2:3", 3723),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds
