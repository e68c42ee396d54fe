import pytest

from rhogpu.errors import Notice, RhoWarning, condense, warn


def test_notices_of_one_kind_become_one_with_a_count():
    notices = [
        Notice("pruned", "a: lost O1", "a"),
        Notice(None, "alone"),
        Notice("pruned", "b: other words", "b"),
        Notice("short bins", "a: lost O1", "a"),
        Notice(None, "alone"),
        Notice(None, "also alone"),
        Notice("pruned", "c: lost O2.", "c"),
    ]
    assert condense(notices) == [
        "a: lost O1. The same goes for 2 more: b, c.",
        "alone",
        "a: lost O1",
        "also alone",
    ]


def test_a_warning_carries_its_kind():
    with pytest.warns(RhoWarning, match="^text$") as caught:
        warn("text", kind="sort")
    assert caught[0].message.kind == "sort"
