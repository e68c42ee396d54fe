import errno

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError, read_error
from rhogpu.parallel.group import is_partners
from rhogpu.parallel.split import Split, even_bounds
from support.ranks import on_ranks, on_split


@pytest.mark.parametrize("count", [1, 2, 3])
def test_values_reach_every_rank_in_the_order_of_the_ranks(count):
    def work(group):
        mine = np.arange(6.0).reshape(2, 3).T * (group.rank + 1)
        shared = group.broadcast({"of": group.rank, "none": np.empty(0)}, count - 1)
        return group.gather(mine), group.sum(mine), shared["of"]

    base = np.arange(6.0).reshape(2, 3).T
    for gathered, total, root in on_ranks(count, work):
        assert np.array_equal(gathered, [base * (rank + 1) for rank in range(count)])
        assert np.array_equal(total, base * count * (count + 1) / 2)
        assert root == count - 1


@pytest.mark.parametrize("count", [1, 2, 3])
def test_ghosts_are_the_slices_next_to_a_rank(count):
    def work(split):
        return split.slices, split.ghosts(split.slices[0], split.slices[-1])

    for held, ghosts in on_split(count, 7, work):
        assert ghosts == ((held.start - 1) % 7, held.stop % 7)


@pytest.mark.parametrize("failing", [0, 1, 2])
def test_a_fault_on_one_rank_is_raised_on_all_and_the_group_goes_on(failing):
    def work(group):
        def step():
            with group.together():
                group.sum(np.ones(3))
                if group.rank == failing:
                    raise RhoError(f"rank {failing} failed")
                group.gather(np.zeros(5))
                group.sum(np.ones(4))

        with pytest.raises(RhoError, match=f"rank {failing} failed"):
            step()
        with group.together():
            return group.gather(group.rank)

    assert on_ranks(3, work, together=False) == [[0, 1, 2]] * 3


@given(st.integers(1, 40), st.integers(1, 6), st.data())
def test_bounds_share_out_whole_layers_evenly(layers, layer, data):
    ranks = data.draw(st.integers(1, layers))
    split = Split(even_bounds(layers * layer, ranks, layer))
    held = [split.slices_of(rank) for rank in range(ranks)]
    assert [t for part in held for t in part] == list(range(layers * layer))
    assert {len(part) for part in held} <= {layer * (layers // ranks + n) for n in (0, 1)}
    assert all(split.owner(t) == rank for rank, part in enumerate(held) for t in part)
    bulk = range(1, layers * layer - 1)
    assert [t for rank in range(ranks) for t in split.part_of(bulk, rank)] == list(bulk)


def test_more_ranks_than_layers_are_refused():
    with pytest.raises(RhoError, match=r"--split 3 .* 2 layers"):
        even_bounds(8, 3, 4)


@pytest.mark.parametrize("failing", [0, 2])
def test_a_fault_between_inner_blocks_ends_the_outer_one(failing):
    def work(group):
        caught = []

        def outer():
            with group.together():
                for step in range(4):
                    group.sum(np.ones(2))
                    if (step, group.rank) == (2, failing):
                        raise RhoError("between")
                    try:
                        with group.together():
                            if group.rank == step:
                                raise RhoError(f"within {step}")
                            group.sum(np.ones(3))
                    except RhoError as fault:
                        caught.append((str(fault), is_partners(fault)))

        with pytest.raises(RhoError, match="between"):
            outer()
        with group.together():
            return caught, group.gather(group.rank)

    for rank, (caught, ranks) in enumerate(on_ranks(3, work, together=False)):
        assert caught == [(f"within {step}", step != rank) for step in (0, 1)]
        assert ranks == [0, 1, 2]


def test_a_fault_that_leaves_two_blocks_is_still_its_ranks_own():
    def work(group):
        try:
            with group.together(), group.together():
                1 / (group.rank - 1)
        except ZeroDivisionError as fault:
            return is_partners(fault)

    assert on_ranks(3, work, together=False) == [True, False, True]


def test_long_work_hears_of_a_partners_fault():
    def work(group):
        while group.leads:
            group.listen()
        raise RhoError("the other")

    with pytest.raises(RhoError, match="the other"):
        on_ranks(2, work)


def test_a_fault_that_has_been_retried_says_so_on_every_rank():
    def work(group):
        fault = read_error("a", "file", OSError(errno.EIO, "bad"))
        fault.retried = True
        return group.broadcast(fault).retried

    assert on_ranks(2, work) == [True, True]


def test_a_fault_that_cannot_be_pickled_is_of_one_kind_on_all_ranks():
    class LocalError(RhoError): ...

    def work(group):
        try:
            with group.together():
                if group.leads:
                    raise LocalError("local")
        except RhoError as fault:
            return type(fault), str(fault)

    assert on_ranks(2, work, together=False) == [(RhoError, "local")] * 2


@given(st.lists(st.integers(0, 3), min_size=1, max_size=3))
def test_the_leader_takes_every_ranks_parts_in_order(counts):
    def work(group):
        return group.funnel([(group.rank, n) for n in range(counts[group.rank])], list)

    expected = [(rank, n) for rank, count in enumerate(counts) for n in range(count)]
    assert on_ranks(len(counts), work) == [expected] * len(counts)
