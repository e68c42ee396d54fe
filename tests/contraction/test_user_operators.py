import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from rhogpu import Width, project
from rhogpu.errors import RhoError
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import make_channel
from rhogpu.operators.gammas import GAMMA, GAMMA5, MATRICES
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.notation import parse_matrix
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.shapes import FACTORS
from rhogpu.operators.symmetry import CUBIC_GROUP
from support.runs import deviation

GAMMAS = dict(zip(["gx", "gy", "gz", "gt", "g5"], [*GAMMA, GAMMA5], strict=True))
PION = {"matrix": "g5"}
DIMS = (4, 4, 4, 8)


def user_channel(*operators, name="my/000", average=False, dims=DIMS):
    named = [{"name": f"A{k}", **operator} for k, operator in enumerate(operators)]
    table = {"name": name, "operators": named, "average": average}
    return channels(OperatorSettings(basis="pion", channels=[table]), {"n": 5, "w": 3}, dims)[0]


def pions(p1, p2, isospin):
    return {"mesons": [PION | {"momentum": (0, 0, p)} for p in (p1, p2)], "isospin": isospin}


@pytest.mark.parametrize(
    ("operators", "reason"),
    [
        ([{"matrix": "gx gy + gy gx"}], "A0 vanishes, because its terms cancel"),
        ([{"matrix": "Dx"}, {"matrix": "gx Lx + gx Rx"}], "A1 vanishes, because its terms cancel"),
        ([{"matrix": "0 g5"}], "vanishes"),
        ([pions(1, 1, 1)], "Bose symmetry"),
        ([pions(2, -2, 1)], "4x4x4 box"),
        ([{"matrix": "Dz", "momentum": (0, 0, 2)}], "4x4x4 box"),
        ([pions(1, -1, 1) | {"project": "scalar"}], "vanishes when projected"),
        ([{"matrix": "gx", "project": (0, 0, 1)}], "vanishes when projected"),
        ([pions(0, 1, 1) | {"project": (1, 0, 1)}], "no single irrep"),
        ([pions(0, 1, 1) | {"project": (0, 0, 0)}], "no single irrep"),
        ([PION, pions(0, 1, 1)], r"mixes total momenta.*A0 has \(0, 0, 0\), A1 has \(0, 0, 1\)"),
        ([PION, pions(0, 0, 2)], "mixes isospins.*A0 has 1, A1 has 2"),
        ([{"mesons": [PION, PION]}], "couple to isospin 0 or 1 or 2"),
        ([{"mesons": [PION, PION | {"isospin": 0}], "isospin": 2}], "couple to isospin 1"),
        ([{"mesons": [PION], "isospin": 2}], "has isospin 1, not 2"),
        ([{"matrix": "gw"}], "'A0': unknown factor 'gw'"),
        ([{"matrix": "(gx + gy) Dz"}], r"unknown factor '\('"),
        ([{"matrix": "1e999 gx"}], "unknown factor"),
        ([{"matrix": "gx +"}], "empty term"),
        ([{"matrix": ""}], "empty term"),
        ([PION | {"width": "m"}], "unknown width 'm': choose from n, w"),
        ([PION | {"name": "B"}] * 2, "two operators have this name"),
        ([PION | {"name": "=1+1"}], "operator name"),
    ],
)
def test_refusals_give_the_reason(operators, reason):
    with pytest.raises(RhoError, match=reason):
        user_channel(*operators)


@pytest.mark.parametrize(
    "name", ["a1", "a/b/c", "../x", "a/<b>", "rho/mine", "profile/psi", "a/b\n"]
)
def test_channel_names_are_safe_as_datasets(name):
    with pytest.raises(RhoError, match="name"):
        user_channel(PION, name=name)


@pytest.mark.parametrize(
    "table",
    [
        {"basis": "all"},
        {"basis": "extended", "max_energy": 1.0},
        {"max_energy": 1.0, "pion_mass": 0.2},
        {"profiles": {"g": 0}},
        {"profiles": {"2": 1.0}},
        {"profiles": {"g": 1.0, "G": 2.0}},
        {"profiles": {"g": float("nan")}},
        {"channels": [{"name": "a/b", "operators": [{"name": "A", "matrix": "1", "spin": 1}]}]},
        {"channels": [{"name": "a/b", "operators": [{"name": "A", "mesons": [PION] * 3}]}]},
    ],
)
def test_bad_tables(table):
    with pytest.raises(ValidationError):
        OperatorSettings(**table)


def test_a_profile_cannot_take_a_widths_name():
    with pytest.raises(RhoError, match="already names a width"):
        channels(OperatorSettings(profiles={"n": 1.0}), {"n": 4}, DIMS)


def test_letter_case_does_not_matter():
    assert user_channel({"matrix": "I GX dy", "width": "W"}) == user_channel(
        {"matrix": "i gx Dy", "width": "w"}
    )


def test_refusals_from_python():
    pion = meson("g5", 4)
    for attempt, reason in [
        (lambda: pion + meson("g5", 4, isospin=0), "cannot add"),
        (lambda: make_channel("a/b", {"A": pion + meson("g5", 4, (1, 0, 0))}, DIMS), "momenta"),
        (lambda: two_mesons(two_mesons(pion, pion, 0), pion), "at most two"),
        (lambda: meson("g5", 4, (0.5, 0, 0)), "whole numbers"),
        (lambda: meson(5, 4), "must be text"),
        (lambda: meson("g5", 4.5), "whole number"),
        (lambda: meson("g5", Width(4, "wide")), "real number"),
        (lambda: two_mesons(pion, "g5"), "an operator must be"),
        (lambda: project("g5"), "an operator must be"),
        (lambda: meson("g5", 0), "at least one mode"),
        (lambda: make_channel("a/b", {"A": pion}, (4, 4, 6, 8), average=True), "cubic"),
    ]:
        with pytest.raises(RhoError, match=reason):
            attempt()


def test_an_average_over_rotations_is_the_mean_of_the_polarisations(cpu, small):
    def a1(i, j, k, **options):
        matrices = [{"matrix": f"g{i} g5"}, {"matrix": f"g{j} D{k} - g{k} D{j}", "width": "w"}]
        return user_channel(*matrices, name=f"a1/{i}{len(options)}", dims=small.dims, **options)

    found = small.correlators(cpu, [a1(*"xyz"), a1(*"yzx"), a1(*"zxy"), a1(*"zxy", average=True)])
    assert deviation(found["a1/z1"], (found["a1/x0"] + found["a1/y0"] + found["a1/z0"]) / 3) < 1e-12


@given(st.lists(st.sampled_from(sorted(GAMMAS)), max_size=6))
def test_gamma_matrices_multiply_in_the_order_written(names):
    ((weight, mask, _),) = parse_matrix("-2.5e-1*i " + " ".join(names))
    expected = np.linalg.multi_dot([np.eye(4), -0.25j * np.eye(4), *map(GAMMAS.get, names)])
    assert np.array_equal(weight * MATRICES[mask], expected)


@given(
    st.lists(st.sampled_from([*GAMMAS, *FACTORS, "i"]), min_size=1, max_size=5),
    st.tuples(*[st.integers(-2, 2)] * 3),
    st.sampled_from(CUBIC_GROUP),
    st.sampled_from(CUBIC_GROUP),
)
def test_rotations_compose_and_commute_with_the_adjoint(factors, momentum, first, second):
    operator = meson(" ".join(factors), 4, momentum)
    (both,) = (g for g in CUBIC_GROUP if np.array_equal(g.matrix, second.matrix @ first.matrix))
    assert second.operator(first.operator(operator)) == both.operator(operator)
    assert first.operator(operator.adjoint()) == first.operator(operator).adjoint()
    assert operator.adjoint().adjoint() == operator
