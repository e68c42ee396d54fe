"""Ranks that share a lattice, against the sparse operator and against one rank."""

import math
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.fields import from_field, to_field
from rhogpu.dirac.operator import wilson_clover
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.errors import RhoError, RhoWarning
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import dims_of
from rhogpu.lattice.ordering import block_ordering, choose_block, layer_length
from rhogpu.parallel.group import Group
from rhogpu.parallel.split import Split
from rhogpu.solver import polynomial, subspace
from rhogpu.solver.mixed import Solver
from rhogpu.solver.plan import plan_for
from rhogpu.solver.settings import SolverSettings
from support.fields import opened, random_complex, random_links
from support.ranks import on_ranks, on_split
from support.solving import spoil_polynomials, true_residuals

LIGHT, SMALL_BLOCKS = QuarkAction(0.14), (2, 2, 2, 2)


@pytest.fixture(autouse=True)
def no_silent_fall_back():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RhoWarning)
        yield


def sources_for(links, count=3):
    return random_complex(np.random.default_rng(1), (count, *links.shape[:4], 4, 3))


def on_solvers(cpu, ranks, links, work, action=LIGHT, boundary="antiperiodic", **options):
    """What `work(solver, slices)` returns on each rank."""
    plan = plan_for(Box(dims_of(links), boundary), SolverSettings(**options), 8, ranks=ranks)

    def run(group):
        split = Split(plan.bounds, group)
        return work(Solver(cpu, links[split.slices], action, plan, split=split), split.slices)

    return on_ranks(ranks, run)


def solve(cpu, ranks, links, sources, flip, *arguments, before=lambda solver: None, **options):
    def work(solver, slices):
        before(solver)
        return solver.solve(sources[:, slices], flip)

    parts, reports = zip(*on_solvers(cpu, ranks, links, work, *arguments, **options), strict=True)
    assert all(np.array_equal(report.residuals, reports[0].residuals) for report in reports)
    return np.concatenate(parts, axis=1), reports[0].iterations


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    dims=st.sampled_from([(4, 4, 4, 12), (2, 2, 2, 6), (2, 3, 2, 5)]),
    ranks=st.integers(1, 4),
    kind=st.sampled_from(["periodic", "antiperiodic", "open"]),
    action=st.sampled_from(
        [LIGHT, QuarkAction(0.1, 1.5, clover="exponential"), QuarkAction(0.1, xi0=3.0, nu=1.2)]
    ),
)
def test_the_operator_on_any_split(cpu, dims, ranks, kind, action):
    links, flip = random_links(dims, 0), kind == "antiperiodic"
    links = opened(links) if kind == "open" else links
    block, fields = choose_block(dims) or dims, sources_for(links)

    def apply(split):
        ordering = block_ordering(dims, block, split.slices)
        both = wilson_clover(cpu, links[split.slices], action, ordering, 8, [flip], split)[flip]
        field = to_field(cpu, ordering, fields[:, split.slices], 8, np.float64)
        both.double.apply(out := np.empty_like(field), field)
        return from_field(cpu, ordering, out)[:3]

    found = np.concatenate(on_split(ranks, dims[3], apply, layer_length(dims, block)), axis=1)
    plain = dirac_matrix(links, action, flip) @ fields.reshape(3, -1).T
    np.testing.assert_allclose(found.reshape(3, -1).T, plain, atol=1e-12)


@pytest.mark.parametrize(
    ("dims", "ranks", "boundary", "options"),
    [
        ((4, 4, 4, 12), 2, "p+a", {"block": SMALL_BLOCKS}),  # with an inner layer
        ((4, 4, 4, 8), 3, "antiperiodic", {"block": SMALL_BLOCKS, "setup": "thorough"}),
        ((4, 4, 4, 12), 4, "open", {}),
        ((4, 4, 4, 8), 3, "antiperiodic", {"method": "bicgstab"}),
        ((2, 2, 2, 4), 4, "open", {}),
        ((3, 3, 3, 7), 2, "periodic", {}),
    ],
)
def test_a_split_solve_is_right_and_takes_as_many_iterations(cpu, dims, ranks, boundary, options):
    links, flip = random_links(dims, 0), boundary == "antiperiodic"
    sources = sources_for(links)
    if boundary == "open":
        links, sources[:, [0, -1]] = opened(links), 0
    action = LIGHT if choose_block(dims) and "method" not in options else QuarkAction(0.12)
    case = links, sources, flip, action, boundary
    (_, alone), (found, iterations) = (solve(cpu, n, *case, **options) for n in (1, ranks))
    assert true_residuals(links, action, flip, found, sources).max() <= 1e-8
    assert abs(iterations - alone).max() <= 1


@pytest.mark.parametrize(
    ("action", "boundary", "block"),
    [
        (QuarkAction(0.1, xi0=3.0, nu=1.2), "antiperiodic", (2, 2, 2, 4)),
        (QuarkAction(0.12, 1.5, clover="exponential", cf=1.1), "open", SMALL_BLOCKS),
    ],
)
def test_a_split_solve_with_other_actions(cpu, action, boundary, block):
    links, flip = random_links((4, 4, 4, 8), 0), boundary == "antiperiodic"
    sources = sources_for(links)
    if boundary == "open":
        links, sources[:, [0, -1]] = opened(links), 0
    found, _ = solve(cpu, 2, links, sources, flip, action, boundary, block=block)
    assert true_residuals(links, action, flip, found, sources).max() <= 1e-8


def test_the_split_preconditioner_is_the_unsplit_one(cpu, monkeypatch):
    """With its low modes, and for the boundary that was not set up. A solve would hide a fault."""
    monkeypatch.setattr("rhogpu.solver.polynomial._LOW_DEGREE", 0)
    links = random_links((4, 4, 4, 12), 0)
    sources = sources_for(links)

    def precondition(solver, slices):
        two_level = solver.method.preconditioner
        assert two_level.coarse[False][1].low_modes
        z, rhs = (to_field(cpu, solver.ordering, sources[:, slices], 8, np.float32) for _ in "zr")
        two_level.solve(solver.operators[False].single, z, rhs, rhs)
        return from_field(cpu, solver.ordering, rhs)

    alone, shared = (
        np.concatenate(on_solvers(cpu, n, links, precondition, LIGHT, "p+a", block=SMALL_BLOCKS), 1)
        for n in (1, 2)
    )
    assert np.linalg.norm(shared - alone) < 0.01 * np.linalg.norm(alone)


def test_ranks_whose_lapacks_differ_keep_one_preconditioner(cpu, monkeypatch):
    """The signs of eigenvectors, and the order of conjugate roots, are anyone's choice."""
    monkeypatch.setattr("rhogpu.solver.polynomial._LOW_DEGREE", 0)
    eigh, leja_order, threads = np.linalg.eigh, polynomial._leja_order, {}

    def is_other():
        return threads.setdefault(threading.get_ident(), len(threads)) % 2

    def other_signs(matrix):
        values, vectors = eigh(matrix)
        return values, vectors * (1 - 2 * is_other() * (np.arange(values.shape[-1]) % 2))

    links = random_links((4, 4, 4, 8), 0)
    case = links, sources_for(links), True
    alone = solve(cpu, 1, *case, block=SMALL_BLOCKS)[1]
    monkeypatch.setattr(np.linalg, "eigh", other_signs)
    monkeypatch.setattr(polynomial, "_leja_order", lambda r: leja_order(r)[:: 1 - 2 * is_other()])
    weights = []

    def note(solver):
        weights.append(solver.method.preconditioner.coarse[True][1].weights)

    assert abs(solve(cpu, 2, *case, before=note, block=SMALL_BLOCKS)[1] - alone).max() <= 1
    assert len(threads) == 2
    assert weights[0] == weights[1]


def test_ranks_fall_back_together_within_a_solve(cpu):
    links = random_links((4, 4, 4, 8), 0)
    sources = sources_for(links)
    with pytest.warns(RhoWarning, match="robust") as caught:
        found, _ = solve(cpu, 2, links, sources, True, before=spoil_polynomials)
    assert len(caught) == 1
    assert true_residuals(links, LIGHT, True, found, sources).max() <= 1e-8


def test_a_set_up_that_fails_on_one_rank_gives_way_on_all(cpu, monkeypatch):
    gram, failed = subspace.Subspace._gram, []

    def fail_once(self, part):
        if self.ordering.slices.start and not failed:
            failed.append(True)
            raise np.linalg.LinAlgError
        return gram(self, part)

    monkeypatch.setattr(subspace.Subspace, "_gram", fail_once)
    links = random_links((4, 4, 4, 8), 0)
    sources = sources_for(links)
    with pytest.warns(RhoWarning, match="singular matrix. The robust"):
        found, _ = solve(cpu, 2, links, sources, True)
    assert true_residuals(links, LIGHT, True, found, sources).max() <= 1e-8


def test_a_source_on_the_open_ends_is_refused_on_every_rank(cpu):
    links = opened(random_links((2, 2, 2, 4), 0))
    sources = sources_for(links)
    sources[1, 1:] = 0
    with pytest.raises(RhoError, match="wholly on the first and last"):
        solve(cpu, 2, links, sources, False, LIGHT, "open")


def test_half_spinors_travel_while_the_inner_layers_are_worked_on(cpu, monkeypatch):
    dims, lanes, events = (2, 2, 2, 12), 8, {0: [], 1: []}
    links = random_links(dims, 0)
    for name in ("start", "finish"):
        call = getattr(Group, name)

        def noted(self, *messages, name=name, call=call):
            events[self.rank].append(sum(m[0].nbytes for m in messages[0]) if messages else name)
            call(self, *messages)

        monkeypatch.setattr(Group, name, noted)

    def spans(split):
        ordering = block_ordering(dims, dims, split.slices)
        operator = wilson_clover(cpu, links[split.slices], LIGHT, ordering, lanes, [True], split)
        (log := events[split.group.rank]).clear()
        field = np.zeros((ordering.volume, 12, 2, lanes), np.float32)
        for span in operator[True].single.spans(field, colour=1):
            log.append(tuple(span))
        return list(log)

    half_slice = math.prod(dims[:3]) // 2
    sent, inner, outer = 2 * half_slice * 48 * lanes, (16, 28, 0), (8, 24, 16)
    assert on_split(2, 12, spans) == [[sent, inner, "finish", outer]] * 2
