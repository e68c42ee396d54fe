import copy

import numpy as np
import pytest

from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.contraction.reference import PlainContractions
from rhogpu.doctor.contraction_checks import every_diagram
from rhogpu.errors import BackendError, RhoError, RhoWarning
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import make_channel
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.settings import OperatorSettings
from support.brute_force import Configuration
from support.fields import random_links
from support.runs import deviation

TIMES = (0, 1, 2)


def inputs(problem, times=TIMES):
    return *problem.inputs[:3], QuarkLine(problem.perambulator, times)


@pytest.fixture(scope="module")
def paper(small):
    return channels(OperatorSettings(), {"n": 5, "w": 2}, small.dims)


@pytest.fixture(scope="module")
def plan(small, paper):
    return plan_contractions(paper, Box(small.dims))


def test_sweeps_threads_and_lanes_change_no_number(cpu, small, paper, plan, monkeypatch):
    expected = correlators(cpu, plan, *inputs(small))
    split, done = plan_contractions(paper, Box(small.dims), sweep_bytes=1), []
    assert len(split.sweeps) > 10
    assert split.footprint.device < plan.footprint.device
    other = type(cpu)(threads=3)
    other.lane_choices = (8,) if cpu.lane_choices[-1] >= 16 else (16,)
    # Two slices at a time, which leaves a remainder.
    size = 16 * max(batch.product_size(5) for sweep in split.sweeps for batch in sweep.batches)
    monkeypatch.setattr("rhogpu.contraction.two_line.PRODUCT_BYTES", 2 * size)
    found = correlators(other, split, *inputs(small), done.append)
    assert sum(done) == split.steps(len(TIMES))
    for name, matrix in expected.items():
        assert deviation(found[name], matrix) < 1e-11


@pytest.mark.parametrize(("margin", "times"), [(1, range(1, 6)), (3, [3]), (1, [4, 2])])
def test_open_boundaries_average_what_the_bulk_holds(cpu, margin, times, monkeypatch):
    """Only the arrays of the bulk are given, and the reference picks them from the whole."""
    box, bulk = Box((2, 2, 3, 7), "open", margin=margin), slice(margin, -margin)
    problem = Configuration(random_links(box.dims, 0), 2)
    channel = every_diagram(box.dims, 2)
    if len(times) < len(box.bulk):  # no loops
        pions = two_mesons(meson("g5", 2), meson("g5", 2, (0, 0, 1)), isospin=2)
        channel = make_channel("pipi2/001", {"pair": pions}, box.dims)
    plan = plan_contractions([channel], box)
    size = 16 * max(batch.product_size(2) for sweep in plan.sweeps for batch in sweep.batches)
    monkeypatch.setattr("rhogpu.contraction.two_line.PRODUCT_BYTES", 2 * size)
    line = QuarkLine(lambda source, *sink: problem.perambulator(source)[bulk][sink], times)
    modes = problem.eigenvalues[bulk], problem.eigenvectors[bulk]
    found = correlators(cpu, plan, problem.links, *modes, line)[channel.name]
    plain = PlainContractions(*problem.inputs).correlator(channel, times, box.bulk)
    assert (len(found), len(plain)) == (len(box.bulk), box.bulk.stop - min(times))
    assert deviation(found[: len(plain)], plain) < 1e-11
    assert np.isnan(found[len(plain) :]).all()


@pytest.mark.parametrize(
    ("times", "reason"),
    [([0, 1], "every source time"), ([], "0..2"), ([0, 1, 3], "0..2"), ([0, 1, 2, 2], "repeated")],
)
def test_bad_source_times(cpu, small, plan, times, reason):
    with pytest.raises(RhoError, match=reason):
        correlators(cpu, plan, *inputs(small, times))


def test_a_nan_in_one_perambulator_stops_the_contraction(cpu, small, plan):
    damaged = copy.copy(small)
    damaged.tau = small.tau.copy()
    damaged.tau[2, 0, 1, 0] = np.nan
    with pytest.raises(RhoError, match="not finite"):
        correlators(cpu, plan, *inputs(damaged))


def test_inputs_must_fit_the_plan(cpu, small, paper, plan):
    with pytest.raises(RhoError, match="only 5"):
        small.correlators(cpu, channels(OperatorSettings(basis="pion"), {"n": 6}, small.dims))
    with pytest.raises(RhoError, match="planned for extents"):
        correlators(cpu, plan_contractions(paper[3:], Box((3, 3, 3, 4))), *inputs(small))
    other = QuarkLine(small.perambulator, TIMES, "strange")
    with pytest.raises(RhoError, match="need light perambulators"):
        correlators(cpu, plan, *small.inputs[:3], other)
    narrow = QuarkLine(lambda *t: small.perambulator(*t)[..., :4], TIMES)
    with pytest.raises(RhoError, match="perambulator of source time 0 has shape"):
        correlators(cpu, plan, *small.inputs[:3], narrow)


def test_too_little_memory_is_refused_before_the_work(cpu, small, plan, monkeypatch):
    monkeypatch.setattr(cpu, "free_memory", lambda: plan.footprint.device - 1)
    with pytest.raises(BackendError, match=r"contracting needs .* are free"):
        correlators(cpu, plan, *inputs(small))


def test_a_profile_that_suppresses_every_mode_gets_a_warning(cpu, small):
    settings = OperatorSettings(basis="pion", profiles={"g": 0.01})
    with pytest.warns(RhoWarning, match="sigma = 0.01 leaves almost nothing"):
        small.correlators(cpu, channels(settings, {"n": 2}, small.dims))
