"""With unequal masses, against operators that are typed in from their definitions."""

import copy

import numpy as np
import pytest

from rhogpu import meson, two_mesons
from rhogpu.contraction.reference import PlainContractions
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import Channel, make_channel
from rhogpu.operators.content import content, with_g_parity
from rhogpu.operators.gammas import GAMMA, GAMMA5
from rhogpu.operators.settings import OperatorSettings
from support.brute_force import Configuration, neutral, pair, times
from support.fields import random_links
from support.runs import deviation

MODES, ROUNDING = 3, 1e-11
ONE, (GX, GY, GZ, GT) = np.eye(4), GAMMA
X, Y, Z = np.eye(3, dtype=int)
REST = 0 * X
LINKS = random_links((3, 3, 3, 3), seed=5, spread=0.4)


@pytest.fixture(scope="module")
def field():
    return Configuration(LINKS, MODES, strange_kappa=0.1)


def local(field, gamma, momentum):
    return field.matrix(lambda n: [(gamma, field.plane_wave(momentum))], MODES)


def single(quarks, matrix):
    return [(1, [(*quarks, matrix)])]


def k_pi(field, p_kaon, p_pion, isospin, weight=1, order=1):
    """With `order` -1, its charge conjugate."""
    k, pi = local(field, GAMMA5, p_kaon), local(field, GAMMA5, p_pion)
    charged, neutral_kaon = single("su"[::order], k), single("sd"[::order], k)
    if isospin == 1.5:
        return times(charged, single("du"[::order], pi), weight)
    return times(neutral_kaon, single("du"[::order], pi), weight * (2 / 3) ** 0.5) + times(
        charged, neutral(pi), weight * (1 / 3) ** 0.5
    )


def k_kbar(field, p1, p2, isospin, weight=1):
    k, bar, half = local(field, GAMMA5, p1), local(field, GAMMA5, p2), weight * 0.5**0.5
    return times(single("su", k), single("us", bar), half) + times(
        single("sd", k), single("ds", bar), (-1) ** isospin * half
    )


def m(matrix, momentum, flavour="light", isospin=None):
    return meson(matrix, MODES, momentum, isospin, flavour)


def contract(cpu, field, operators, momentum=Z):
    names = tuple(map(str, range(len(operators))))
    channel = Channel("a/b", names, (tuple(operators),), tuple(momentum), operators[0].isospin)
    return field.correlators(cpu, [channel])["a/b"]


def assert_agree(cpu, field, cases):
    operators, typed = zip(*cases, strict=True)
    found, expected = contract(cpu, field, operators), field.brute_force(typed)
    assert deviation(found, expected) < ROUNDING
    assert abs(found / expected - 1).max() < 1e-7  # the small disconnected entries too


@pytest.mark.parametrize("isospin", [0.5, 1.5])
@pytest.mark.parametrize(("flavour", "order"), [("kaon", 1), ("antikaon", -1)])
def test_a_kaon_and_a_pion(cpu, field, flavour, order, isospin):
    cases = [
        (
            two_mesons(m("g5", p, flavour), m("g5", Z - p), isospin),
            k_pi(field, p, Z - p, isospin, order=order),
        )
        for p in (REST, Z, X)
    ]
    if isospin == 0.5:
        kaon, hidden = single("su"[::order], local(field, GAMMA5, X)), local(field, GZ, Z - X)
        cases += [
            (m("gz + 1", Z, flavour), single("su"[::order], local(field, GZ + ONE, Z))),
            (
                two_mesons(m("g5", X, flavour), m("gz", Z - X, "strange")),
                times(kaon, single("ss", hidden)),
            ),
            (
                two_mesons(m("gz", Z - X, isospin=0), m("g5", X, flavour)),
                times(kaon, neutral(hidden, 0)),
            ),
        ]
    assert_agree(cpu, field, cases)


@pytest.mark.parametrize("isospin", [0, 1])
def test_a_kaon_and_an_antikaon_among_light_and_strange_mesons(cpu, field, isospin):
    first, second, vector = (local(field, *at) for at in ((GAMMA5, X), (GAMMA5, Z - X), (GZ, Z)))
    light = m("g5", X, isospin=isospin)
    cases = [
        (
            two_mesons(m("g5", X, "kaon"), m("g5", Z - X, "antikaon"), isospin),
            k_kbar(field, X, Z - X, isospin),
        ),
        (two_mesons(m("g5", X), m("g5", Z - X), isospin), pair(first, second, isospin)),
        (m("gz", Z, isospin=isospin), neutral(vector, isospin)),
        (
            two_mesons(light, m("g5", Z - X, "strange")),
            times(neutral(first, isospin), single("ss", second)),
        ),
    ]
    if isospin == 0:
        mixed = m("g5", X, "strange") + 0.5 * light
        typed = single("ss", first) + neutral(0.5 * first, 0)
        cases += [
            (m("gz", Z, "strange"), single("ss", vector)),
            (two_mesons(mixed, m("g5", Z - X, "strange")), times(typed, single("ss", second))),
        ]
    assert_agree(cpu, field, cases)


def test_two_kaons_of_isospin_1_are_two_charged_ones(cpu, field):
    cases = [
        (
            two_mesons(m("g5", p, "kaon"), m("g5", Z - p, "kaon"), 1),
            times(*(single("su", local(field, GAMMA5, q)) for q in (p, Z - p))),
        )
        for p in (REST, X)
    ]
    assert_agree(cpu, field, cases)


def test_with_equal_masses_isospin_3_2_adds_up_to_two_pions_of_isospin_2(cpu, field):
    """Either of two pions can be the one whose antiquark is told apart."""
    equal = copy.copy(field)
    equal.strange = field
    momenta = [REST, X, Z, Z - X]
    operators = [two_mesons(m("g5", p, "kaon"), m("g5", Z - p), 1.5) for p in momenta]
    pions = contract(cpu, field, [two_mesons(m("g5", p), m("g5", Z - p), 2) for p in momenta[:2]])
    same, other = (contract(cpu, quarks, operators) for quarks in (equal, field))
    assert deviation(same[:, :2, :2] + same[:, :2, 2:], pions) < ROUNDING
    assert deviation(same[:, 2:, 2:], same[:, :2, :2]) < ROUNDING
    assert deviation(other[:, :2, :2] + other[:, :2, 2:], pions) > 0.01


def test_the_kpi_basis(cpu, field):
    wanted = {"kpi1/001_E", "kpi1/000_A1g", "kpi3/110_B2", "kaon/001"}
    measured = channels(OperatorSettings(basis="kpi"), {"n": MODES}, field.dims)
    found = field.correlators(cpu, [channel for channel in measured if channel.name in wanted])

    def mean(rows):
        return np.mean([field.brute_force(row) for row in rows], axis=0)

    def p_wave(p, q, a, isospin=0.5):
        half = 0.5**0.5
        return k_pi(field, p - a, q + a, isospin, half) + k_pi(field, p + a, q - a, isospin, -half)

    rows = [
        [
            single("su", local(field, np.tensordot(a, GAMMA[:3], 1), d)),
            p_wave(REST, d, a),
            p_wave(d, REST, a),
        ]
        for d in (X, Y, Z)
        for a in (np.roll(d, 1), np.roll(d, 2))
    ]
    assert deviation(found["kpi1/001_E"][:, [[0], [5], [6]], [0, 5, 6]], mean(rows)) < ROUNDING
    scalars = [
        single("su", local(field, ONE, REST)),
        single("su", field.matrix(lambda n: [(ONE, sum(d.conj().T @ d for d in n))], MODES)),
        single("su", field.matrix(lambda n: list(zip(GAMMA[:3], n, strict=True)), MODES)),
        k_pi(field, REST, REST, 0.5),
    ]
    assert deviation(found["kpi1/000_A1g"], mean([scalars])) < ROUNDING
    axes = [(p, s * q) for p, q in ((X, Y), (X, Z), (Y, Z)) for s in (1, -1)]
    rows = [
        [k_pi(field, p, q, 1.5, 0.5**0.5) + k_pi(field, q, p, 1.5, -(0.5**0.5))] for p, q in axes
    ]
    assert deviation(found["kpi3/110_B2"], mean(rows)) < ROUNDING
    rows = [[single("su", local(field, g, d)) for g in (GAMMA5, GAMMA5 @ GT)] for d in (X, Y, Z)]
    assert deviation(found["kaon/001"], mean(rows)) < ROUNDING


def test_kaon_pairs_in_the_rho(cpu, field):
    rho = channels(OperatorSettings(kaon_pairs=True), {"n": MODES}, field.dims)[1]
    rows = [
        [
            pair(local(field, GAMMA5, REST), local(field, GAMMA5, d), 1),
            k_kbar(field, REST, d, 1, 0.5**0.5) + k_kbar(field, d, REST, 1, -(0.5**0.5)),
        ]
        for d in (X, Y, Z)
    ]
    expected = np.mean([field.brute_force(row) for row in rows], axis=0)
    assert deviation(field.correlators(cpu, [rho])[rho.name][:, 5:, 5:], expected) < ROUNDING


def assert_related(image, original, signs):
    assert set(signs) == {1, -1}
    assert deviation(image, np.outer(signs, signs) * original) < 1e-8
    assert deviation(image, original) > 0.01


def test_time_reflection_holds_for_unequal_masses(cpu, field):
    operators = [m(matrix, Z, "kaon") for matrix in ("gz", "gt gz", "1", "gt", "gx g5 Dy")]
    operators += [two_mesons(m(g, Z, "kaon"), m("g5", REST), 0.5) for g in ("g5", "g5 gt")]
    t = np.arange(len(LINKS))
    links = LINKS[-t]
    links[..., 3, :, :] = LINKS[-t - 1][..., 3, :, :].conj().mT
    image = contract(cpu, Configuration(links, MODES, strange_kappa=0.1), operators)[-t]
    signs = [content(operator).time_reflection for operator in operators]
    assert_related(image, contract(cpu, field, operators), signs)


def test_g_parity_holds_for_unequal_masses(cpu, field):
    kaons = two_mesons(m("g5", Z, "kaon"), m("g5", REST, "antikaon"), 1)
    operators = [m("gz", Z), m("1", Z), with_g_parity(kaons, 1), with_g_parity(kaons, -1)]
    operators.append(two_mesons(m("g5", Z), m("g5", REST, "strange")))
    image = contract(cpu, Configuration(LINKS.conj(), MODES, strange_kappa=0.1), operators)
    signs = [content(operator).g_parity for operator in operators]
    assert_related(image, contract(cpu, field, operators), signs)


def test_the_plain_contractions_agree(cpu, field):
    operators = {
        "A": m("gx Dy", Z, "kaon"),
        "B": two_mesons(m("g5", X, "kaon"), m("gy Lx", Z - X, "strange")),
    }
    channel = make_channel("any/001", operators, field.dims)
    plain = PlainContractions(*field.inputs, field.strange.perambulator)
    expected = plain.correlator(channel, range(field.slices))
    assert deviation(field.correlators(cpu, [channel])[channel.name], expected) < ROUNDING
