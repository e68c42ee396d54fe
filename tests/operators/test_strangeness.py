"""Kaons, antikaons and sbar-s as operators: their isospin, contents, irreps and settings."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from rhogpu import RhoError, RhoWarning, meson, project, two_mesons
from rhogpu.contraction.wick import needs_equal_times
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import make_channel
from rhogpu.operators.content import content
from rhogpu.operators.irreps import shared_irrep
from rhogpu.operators.operator import Bilinear, Operator
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.symmetry import little_group
from rhogpu.storage.content import content_text, parse_content

DIMS, REST, Z = (16, 16, 16, 32), (0, 0, 0), (0, 0, 1)
KINDS = [(1, "light"), (0, "light"), (0.5, "kaon"), (0.5, "antikaon"), (0, "strange")]
COUPLINGS = [
    (first, second, total)
    for first, second in itertools.product(KINDS, repeat=2)
    for total in np.arange(abs(first[0] - second[0]), first[0] + second[0] + 0.5).tolist()
]
MASSES = {"pion_mass": 0.17, "kaon_mass": 0.33}
KPI = channels(OperatorSettings(basis="kpi", max_energy=1.3, **MASSES), {"n": 4}, DIMS)


def kaon(matrix="g5", momentum=REST, flavour="kaon"):
    return meson(matrix, 4, momentum, flavour=flavour)


def turned(operator, old, new):
    """The generator that makes a quark `new` of a quark `old`, and so -oldbar of a newbar."""
    terms = []
    for monomial, weight in operator.terms:
        for k, ((bar, quark), vertex) in enumerate(monomial):
            images = [(bar + new, weight)] * (quark == old) + [(old + quark, -weight)] * (
                bar == new
            )
            rest = monomial[:k] + monomial[k + 1 :]
            terms += [((*rest, Bilinear(flavours, vertex)), w) for flavours, w in images]
    return Operator.from_terms(terms, operator.isospin)


def norm(operator):
    return math.hypot(*(abs(weight) for _, weight in operator.terms))


@pytest.mark.parametrize(("first", "second", "total"), COUPLINGS)
def test_every_pair_has_its_isospin_and_norm_1(first, second, total):
    a, b = meson("g5", 4, REST, *first), meson("gz", 4, Z, *second)
    pair = two_mesons(a, b, total)
    raised, lowered = turned(pair, "d", "u"), turned(pair, "u", "d")
    third = 0.5 * (turned(pair, "u", "u") - turned(pair, "d", "d"))
    expected = total * pair.strangeness if total % 1 else 0
    assert norm(third - expected * pair) < 1e-12
    casimir = 0.5 * (turned(raised, "u", "d") + turned(lowered, "d", "u")) + expected**2 * pair
    assert norm(casimir - total * (total + 1) * pair) < 1e-12
    assert norm(pair) == pytest.approx(1)
    assert content(pair).strangeness == pair.strangeness == a.strangeness + b.strangeness
    assert parse_content(content_text(content(pair))) == content(pair)
    if first != second:
        assert two_mesons(b, a, total) == pair


def test_contents():
    pion = meson("g5", 4, Z)
    pairs = [two_mesons(pion, kaon(flavour=f), 0.5) for f in ("kaon", "antikaon")]
    others = [kaon("g5 gt"), kaon("gz"), two_mesons(kaon("gz"), pion, 1.5), kaon(flavour="strange")]
    found = [content(operator) for operator in pairs + others]
    assert [c.is_kaon_pion for c in found] == [True, True, False, False, False, False]
    assert [c.is_kaon for c in found] == [False, False, True, False, False, False]
    assert [c.strangeness for c in found] == [1, -1, 1, 1, 1, 0]
    assert [c.g_parity for c in found] == [0, 0, 0, 0, 0, 1]
    assert not any(c.is_pions(count) for c in found for count in (1, 2))
    assert [needs_equal_times(o) for o in pairs + others] == [True, True] + [False] * 3 + [True]


@pytest.mark.parametrize("channel", [c for c in KPI if c.irrep], ids=lambda channel: channel.name)
def test_the_built_in_irreps_follow_from_their_operators(channel):
    found = shared_irrep(channel.copies[0], channel.momentum)
    assert found == (channel.irrep, channel.polarisation)


@given(st.sampled_from([c for c in KPI if c.name.startswith("kpi3")]))
def test_there_is_one_operator_for_each_free_level(channel):
    """By characters: the irrep's are those of the span of its polarisation's images."""
    d, group, unit = channel.momentum, little_group(channel.momentum), 2 * math.pi / 16
    images = np.array([g.vector(channel.polarisation) for g in group], float)
    span = np.linalg.pinv(images) @ images
    characters = [np.trace(span @ g.matrix) if span.any() else 1 for g in group]
    expected = Counter()
    for p in itertools.product(range(-3, 4), repeat=3):
        q = np.subtract(d, p)
        energy = math.hypot(0.33, *unit * np.array(p)) + math.hypot(0.17, *unit * q)
        if energy <= math.hypot(1.3, *unit * np.array(d)):
            fixed = sum(c for g, c in zip(group, characters, strict=True) if g.vector(p) == p)
            expected[np.dot(p, p), q @ q] += fixed / len(group)
    shells = [
        tuple(np.dot(m.momentum, m.momentum) for m in content(operator).products[0])
        for operator in channel.copies[0]
    ]
    assert Counter(shells) == {shell: round(n) for shell, n in expected.items() if n > 0.5}
    energies = [
        math.hypot(0.33, unit * k**0.5) + math.hypot(0.17, unit * p**0.5) for k, p in shells
    ]
    assert energies == sorted(energies)


def test_both_mesons_are_measured_at_each_of_their_momenta():
    pairs = [p for c in KPI for o in c.copies[0] for p in content(o).products if len(p) == 2]
    for place, group in enumerate(("kaon/", "pion/")):
        measured = {tuple(sorted(c.momentum)) for c in KPI if c.name.startswith(group)}
        assert {tuple(sorted(map(abs, p[place].momentum))) for p in pairs} == measured


def test_without_masses_the_lowest_pair_enters_both_ways():
    measured = channels(OperatorSettings(basis="kpi"), {"n": 4}, DIMS)
    counts = {c.name[5:]: len(c.operator_names) for c in measured if c.name.startswith("kpi3")}
    once = {"000_A1g": 1, "000_T1u": 1, "110_B2": 1}
    twice = ("001_A1", "001_E", "110_A1", "110_B1", "111_A1", "111_E")
    assert counts == once | dict.fromkeys(twice, 2)


def test_kaon_pairs_have_the_rhos_symmetries_and_leave_its_other_operators():
    settings = {"basis": "extended", "max_energy": 1.3, "pion_mass": 0.17}
    plain = channels(OperatorSettings(**settings), {"n": 4}, DIMS)[:10]
    more = channels(OperatorSettings(**settings, kaon_pairs=True, kaon_mass=0.33), {"n": 4}, DIMS)
    assert "kaon/001" in [channel.name for channel in more]
    for old, new in zip(plain, more, strict=False):
        count = len(old.operator_names)
        assert (new.copies[0][:count], new.operator_names[count]) == (old.copies[0], "K1n")
        assert norm(new.copies[0][count]) == pytest.approx(1)
        assert shared_irrep(new.copies[0], new.momentum) == (old.irrep, old.polarisation)


def own(*operators, name="a/b", basis="pion"):
    named = [{"name": f"O{k}"} | operator for k, operator in enumerate(operators)]
    settings = OperatorSettings(basis=basis, channels=[{"name": name, "operators": named}])
    return channels(settings, {"n": 4}, DIMS)[0]


K, KBAR, PI = ({"matrix": "g5", "flavour": f} for f in ("kaon", "antikaon", "light"))
RHO, K_KBAR = {"matrix": "gz", "momentum": Z}, {"mesons": [K | {"momentum": Z}, KBAR], "isospin": 1}


def test_a_users_kaon_pair_joins_the_rho_by_its_g_parity():
    with pytest.warns(RhoWarning, match="O1 would also create .* g_parity = 1"):
        assert not any(own(RHO, K_KBAR).polarisation)
    assert own(RHO, K_KBAR | {"g_parity": 1}).polarisation == Z
    at_rest = two_mesons(kaon(momentum=Z), kaon("g5", (0, 0, -1), "antikaon"), 1)
    channel = make_channel("a/b", {"V": meson("gz", 4), "K": project(at_rest, Z)}, DIMS)
    assert channel.irrep == "T1u"


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: own(K, KBAR), "mixes values of strangeness"),
        (lambda: own(K | {"isospin": 1}), 'flavour "kaon" has isospin 0.5, not 1'),
        (lambda: own(PI | {"isospin": 0.5}), "has isospin 0 or 1, not 0.5"),
        (lambda: own({"mesons": [K, PI]}), "couple to isospin 0.5 or 1.5"),
        (lambda: own({"mesons": [K, KBAR], "isospin": 2}), "couple to isospin 0 or 1"),
        (lambda: own({"mesons": [K, K], "isospin": 0}), "For two kaons"),
        (lambda: own(K | {"g_parity": 1}), "no G parity"),
        (lambda: own(RHO | {"g_parity": -1}), "no part with g_parity = -1"),
        (lambda: own(K, name="kaon/000", basis="kpi"), "rename 'kaon/000'"),
        (lambda: kaon() + kaon(flavour="antikaon"), "strangeness 1 and -1"),
        (lambda: two_mesons(kaon(), kaon(), np.zeros(2)), "isospin must be a real number"),
        (lambda: own(PI, name="bulk_pion/000"), "rename 'bulk_pion/000'"),
        (lambda: kaon(flavour="charm"), "flavour must be"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(RhoError, match=words):
        call()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"basis": "kpi", "max_energy": 1, "pion_mass": 0.1}, "needs kaon_mass"),
        ({"basis": "extended", "max_energy": 1, **MASSES}, "kaon_mass has no effect"),
        ({"basis": "kpi", "kaon_pairs": True}, "adds to the rho"),
    ],
)
def test_incomplete_settings(settings, words):
    with pytest.raises(ValidationError, match=words):
        OperatorSettings(**settings)


def test_a_default_that_is_spelt_out_is_not_recorded():
    def recorded(**keys):
        table = {"name": "a/b", "operators": [{"name": "A", "matrix": "g5", **keys}]}
        return OperatorSettings(channels=[table]).model_dump(mode="json", exclude_defaults=True)

    assert recorded(isospin=1, flavour="light") == recorded() != recorded(isospin=0)
    assert recorded(isospin=0.5, flavour="kaon") == recorded(flavour="kaon")
