"""Stochastic lines against dense matrices, against exact distillation, and on average."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from rhogpu.contraction.bulk_pion import bulk_pion
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.noisy_line import noisy_line
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.contraction.reference import PlainContractions
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings
from rhogpu.doctor.contraction_checks import every_diagram
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import make_channel
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.settings import OperatorSettings
from support.brute_force import Configuration
from support.every_assignment import MIXED, SINK, back, dense, entry, of_quarks
from support.fields import random_links
from support.ranks import on_split
from support.runs import deviation


def diluted(problem, bulk=None, **settings):
    return Dilution(StochasticSettings(**settings), problem.modes, bulk or range(problem.slices))


def estimate(cpu, problem, measured, dilution, times, **options):
    plan = plan_contractions(measured, Box(problem.dims), dilution=dilution, **options)
    line = noisy_line(problem.perambulator, times, Noise(dilution, "a field"))
    return correlators(cpu, plan, *problem.inputs[:3], line)


@pytest.mark.parametrize(
    "channel", [*MIXED, every_diagram((3, 3, 3, 3), 3)], ids=lambda channel: channel.name
)
def test_the_mean_over_every_assignment_of_dense_lines(cpu, channel):
    problems = [Configuration(random_links((3, 3, 3, 3), seed, spread=0.4), 4) for seed in (1, 2)]
    light, t0 = problems[0], 1
    dilution = diluted(light, noises=4, loop_noises=3, mode_interlace=2, time_interlace=2)
    noises = [Noise(dilution, "a field", flavour) for flavour in ("light", "strange")]
    lines = [noisy_line(p.perambulator, [t0], n) for p, n in zip(problems, noises, strict=True)]
    plan = plan_contractions([channel], Box(light.dims), dilution=dilution)
    found = correlators(cpu, plan, *light.inputs[:3], lines)[channel.name]

    def one_estimate(strange, number, to, start, loop):
        """tau(to, t) eta(t) eta(start)^+, wherever one projector holds both elements of eta."""
        noise, total = noises[strange], 0
        spin, mode = np.divmod(np.arange(16), 4)
        together = (spin[:, None] == spin) & ((mode[:, None] - mode) % 2 == 0)
        for t in range(start % 2, 3, 2) if loop else [start]:
            etas = [noise.values(number, time, loop).ravel() for time in (t, start)]
            tau = dense(problems[strange].perambulator(t, to))
            total += tau @ (np.outer(etas[0], etas[1].conj()) * together)
        return total

    for t in (2, 1):

        def estimates(strange, to, start, t=t):
            loop, times = to == start == SINK, [(t, t0)[side] for side in sorted((to, start))]
            taus = [one_estimate(strange, k, *times, loop) for k in range(3 if loop else 4)]
            if to == start:
                return [(tau + back(tau)) / 2 for tau in taus]
            return taus if to == SINK else [back(tau) for tau in taus]

        (operators,) = channel.copies
        expected = [[entry(light, a, b, t, t0, estimates) for b in operators] for a in operators]
        np.testing.assert_allclose(found[t - t0], expected, rtol=1e-9)


def test_full_dilution_is_exact_distillation(cpu, small):
    """With two groups of noises of unequal sizes, and several sweeps."""
    measured = channels(OperatorSettings(), {"n": 3, "w": 2}, small.dims)[2:4]
    measured.append(every_diagram(small.dims, 3))
    dilution = diluted(small, noises=9, mode_interlace=5, time_interlace=3)
    found = estimate(cpu, small, measured, dilution, range(3), sweep_bytes=1)
    for name, matrix in small.correlators(cpu, measured).items():
        assert deviation(found[name], matrix) < 1e-11


@pytest.mark.parametrize("shared", [False, True], ids=["own noises", "two lines share one"])
@pytest.mark.parametrize("seeds", [100, pytest.param(400, marks=pytest.mark.slow)])
def test_the_mean_over_seeds_is_exact_distillation(cpu, small, monkeypatch, seeds, shared):
    """In every entry of a rho channel with its pi-pi pair, and of two pions with isospin 2. With
    more seeds, also in the rest of the paper's basis, for isospin 0 and with strange quarks."""
    problem, paper = small, channels(OperatorSettings(), {"n": 5}, small.dims)
    measured = [paper[1], pair(2)]
    scheme = {"noises": 4, "loop_noises": 1, "mode_interlace": 2, "time_interlace": 2}
    if seeds > 100:
        problem = Configuration(small.links, small.modes, strange_kappa=0.1)
        measured = [*paper, pair(2), replace(pair(0), name="sigma/001"), *MIXED]
        scheme["loop_noises"] = 2
    if shared:
        values = Noise.values
        monkeypatch.setattr(Noise, "values", lambda n, k, *rest: values(n, max(k, 1), *rest))
    plan = plan_contractions(measured, Box(small.dims), dilution=diluted(small, **scheme))
    quarks = {"light": problem, "strange": problem.strange}

    def numbers(matrices):
        return np.concatenate([matrix.ravel() for matrix in matrices]).view(float)

    def sample(seed):
        dilution = diluted(small, seed=seed, **scheme)
        noises = [Noise(dilution, "a field", flavour) for flavour in plan.flavours]
        lines = [noisy_line(quarks[noise.flavour].perambulator, [0], noise) for noise in noises]
        found = correlators(cpu, replace(plan, dilution=dilution), *problem.inputs[:3], lines)
        return numbers(found.values())

    def exact_line(t):
        return lambda s, to, start: dense(
            quarks["strange" if s else "light"].perambulator(*((t, 0)[k] for k in (start, to)))
        )

    def exact(channel):
        if channel not in MIXED:
            return PlainContractions(*problem.inputs).correlator(channel, [0])
        (ops,) = channel.copies
        rows = [
            [entry(problem, a, b, t, 0, exact_line(t)) for b in ops] for t in range(3) for a in ops
        ]
        return np.array(rows)

    samples = np.array([sample(seed) for seed in range(seeds)])
    errors = samples.std(axis=0, ddof=1) / np.sqrt(seeds)
    differences = samples.mean(axis=0) - numbers(map(exact, measured))
    # Some imaginary parts are zero for every noise.
    noisy = errors > 1e-13 * abs(samples).max()
    assert abs(differences[~noisy]).max(initial=0) < 1e-12 * abs(samples).max()
    pulls = differences[noisy] / errors[noisy]
    width, largest = np.sqrt(np.mean(pulls**2)), abs(pulls).max()
    print(f"{pulls.size} pulls of width {width:.2f}, and at most {largest:.1f}")
    # Unit normal pulls pass this bound in 1 of 700 trials.
    agrees = 0.75 < width < 1.25 and largest < norm.isf(1 / 1400 / pulls.size)
    assert agrees != shared


def test_a_split_with_open_boundaries_changes_no_number(cpu):
    box = Box((2, 2, 3, 8), "open", margin=2)
    problem, channel = Configuration(random_links(box.dims, 0), 3), every_diagram(box.dims, 3)
    dilution = diluted(problem, box.bulk, noises=4, mode_interlace=2, time_interlace=3)
    plan = plan_contractions([channel], box, dilution=dilution)

    def contract(split):
        held = split.part_of(box.bulk)
        line = noisy_line(problem.perambulator, [4, 2], Noise(dilution, "a field"), held)
        fields = (
            problem.links[split.slices],
            problem.eigenvalues[list(held)],
            problem.eigenvectors[list(held)],
        )
        found = correlators(cpu, plan, *fields, line, split=split)
        return found[channel.name], bulk_pion(line, box.bulk, 3, split)

    ((expected, pion),) = on_split(1, box.slices, contract)
    for found in on_split(4, box.slices, contract):
        assert deviation(found[0], expected) < 1e-12
        np.testing.assert_array_equal(found[1], pion)


def test_the_bulk_pion_is_the_first_pion_correlator(cpu, small):
    dilution = diluted(small, noises=9, mode_interlace=2)
    measured = channels(OperatorSettings(basis="pion"), {"n": 5}, small.dims)[:1]
    expected = estimate(cpu, small, measured, dilution, [0])["pion/000"][:, 0, 0]
    line = noisy_line(small.perambulator, [0], Noise(dilution, "a field"))
    np.testing.assert_allclose(bulk_pion(line, range(3), 5)[0], expected, rtol=1e-11)


def pair(isospin):
    pions = two_mesons(meson("g5", 2), meson("g5", 2, (0, 0, 1)), isospin=isospin)
    return make_channel("pipi/001", {"pair": pions}, (3, 3, 3, 3))


@pytest.mark.parametrize(
    ("channel", "noises", "loop_noises"),
    [
        (of_quarks("ud:g5:001:2"), 2, 0),
        (of_quarks("su:g5:001:2"), 1, 0),
        (of_quarks("uu:g5:001:2"), 2, 1),
        (of_quarks("su:g5:001:2 du:g5:000:2"), 3, 0),
        (pair(2), 4, 0),
        (pair(1), 4, 1),
        (pair(0), 4, 2),
    ],
    ids=["pion", "kaon", "eta", "K+ pi+", "isospin 2", "isospin 1", "isospin 0"],
)
def test_each_line_needs_its_own_noise(small, channel, noises, loop_noises):
    needed = {"noises": noises, "loop_noises": loop_noises}
    plan_contractions([channel], Box(small.dims), dilution=diluted(small, **needed))
    for key, count in needed.items():
        if count > (key == "noises"):
            fewer = diluted(small, **needed | {key: count - 1})
            with pytest.raises(RhoError, match=rf"\.{key} is {count - 1}, .* at least {count}\."):
                plan_contractions([channel], Box(small.dims), dilution=fewer)


def test_a_line_must_have_the_plans_noise(cpu, small):
    dilution = diluted(small)
    plan = plan_contractions([pair(2)], Box(small.dims), dilution=dilution)
    with pytest.raises(RhoError, match="light line has the noise None"):
        correlators(cpu, plan, *small.inputs[:3], QuarkLine(small.perambulator, [0]))
