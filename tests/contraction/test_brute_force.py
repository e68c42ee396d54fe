"""The operators are typed in from their definitions, and share nothing with the product's."""

import numpy as np
import pytest

from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.reference import PlainContractions
from rhogpu.errors import RhoWarning
from rhogpu.operators.bases import channels
from rhogpu.operators.channel import make_channel
from rhogpu.operators.gammas import GAMMA, GAMMA5
from rhogpu.operators.mesons import meson, two_mesons
from rhogpu.operators.operator import Width
from rhogpu.operators.settings import OperatorSettings
from support.brute_force import neutral, pair, times
from support.runs import deviation

WIDTHS = {"n": 5, "w": 3}
ONE, (GX, GY, GZ, GT) = np.eye(4), GAMMA
X, Y, Z = np.eye(3, dtype=int)
REST = 0 * X
ROUNDING = 1e-11


def local(config, gamma, momentum, modes=5, sigma=np.inf):
    return config.matrix(lambda n: [(gamma, config.plane_wave(momentum))], modes, sigma)


def pions(config, p1, p2, isospin, weight=1):
    return pair(local(config, GAMMA5, p1), local(config, GAMMA5, p2), isospin, weight)


def vector_mesons(config, momentum, a, modes, sigma=np.inf):
    e, slash = config.plane_wave(momentum), np.tensordot(a, GAMMA[:3], 1)
    epsilon = np.cross(np.eye(3)[:, None], np.eye(3))
    definitions = [
        lambda n: [(slash, e)],
        lambda n: [(GT @ slash, e)],
        lambda n: [(slash, sum(d.conj().T @ e @ d for d in n))],
        lambda n: [(a[i] * ONE, (e @ n[i] + n[i] @ e) / 2) for i in range(3)],
        lambda n: [
            (a @ epsilon[:, j, k] * GAMMA[j] @ GAMMA5, (e @ n[k] + n[k] @ e) / 2)
            for j, k in np.ndindex(3, 3)
        ],
    ]
    return [neutral(config.matrix(terms, modes, sigma)) for terms in definitions]


def rho_operators(config, momentum, polarisation, pion_pair):
    return [
        *(o for w in WIDTHS.values() for o in vector_mesons(config, momentum, polarisation, w)),
        pion_pair,
    ]


@pytest.fixture(scope="module")
def extended(cpu, small):
    return small.correlators(cpu, channels(OperatorSettings(basis="extended"), WIDTHS, small.dims))


@pytest.mark.parametrize(
    ("frame", "directions"),
    [("000", [X, Y, Z]), ("001", [X, Y, Z]), ("110", [X + Y, Y + Z, Z + X])],
)
def test_the_papers_matrices(cpu, small, extended, frame, directions):
    rho, pion = [], []
    for d in directions:
        total, p1, p2 = (REST, -d, d) if frame == "000" else (d, REST, d)
        rho.append(small.brute_force(rho_operators(small, total, d, pions(small, p1, p2, 1))))
        matrices = [
            local(small, g, total, w) for w in WIDTHS.values() for g in (GAMMA5, GAMMA5 @ GT)
        ]
        pion.append(small.brute_force([[(1, [("u", "d", x)])] for x in matrices]))
    paper = small.correlators(cpu, channels(OperatorSettings(), WIDTHS, small.dims))
    for found in (paper, extended):
        assert deviation(found[f"rho/{frame}"], np.mean(rho, axis=0)) < ROUNDING
        assert deviation(found[f"pion/{frame}"], np.mean(pion, axis=0)) < ROUNDING


def test_a_two_row_irrep_averages_over_six_directions_and_both_rows(small, extended):
    matrices = []
    for d in (X, Y, Z, -X, -Y, -Z):
        for a in (np.roll(d, 1), np.roll(d, 2)):
            both = pions(small, -a, d + a, 1, 0.5**0.5) + pions(small, a, d - a, 1, -(0.5**0.5))
            matrices.append(small.brute_force([*vector_mesons(small, d, a, 3), both]))
    assert deviation(extended["rho/001_E"][:, 5:, 5:], np.mean(matrices, axis=0)) < ROUNDING


def test_an_irrep_polarised_along_the_difference_of_the_pions_momenta(small, extended):
    axes = [X, Y, Z, -X, -Y, -Z]
    matrices = [
        small.brute_force([*vector_mesons(small, p + q, q - p, 3), pions(small, p, q, 1)])
        for k, p in enumerate(axes)
        for q in axes[:k]
        if p @ q == 0
    ]
    assert deviation(extended["rho/110_B2"][:, 5:, 5:], np.mean(matrices, axis=0)) < ROUNDING


@pytest.mark.parametrize("isospin", [0, 1, 2])
def test_two_pions_of_each_isospin(cpu, small, isospin):
    momenta = [(REST, Z), (X, Z - X), (Y + Z, -Y)]
    operators = {
        f"P{k}": two_mesons(meson("g5", 5, p1), meson("g5", 5, p2), isospin)
        for k, (p1, p2) in enumerate(momenta)
    }
    expected = [pions(small, p1, p2, isospin) for p1, p2 in momenta]
    if isospin < 2:
        operators["S"] = meson("1 + gz", 3, Z, isospin)
        expected.append(neutral(local(small, ONE + GZ, Z, 3), isospin))
    found = small.correlators(cpu, [make_channel("pipi/001", operators, small.dims)])
    assert deviation(found["pipi/001"], small.brute_force(expected)) < ROUNDING


def test_the_isospin_two_s_wave_equals_that_of_two_charged_pions_and_needs_no_loops(cpu, small):
    at_rest, moving = (
        [{"matrix": "g5"}] * 2,
        [{"matrix": "g5", "momentum": (0, 0, p)} for p in (1, -1)],
    )
    operators = [
        {"name": "P0", "mesons": at_rest, "isospin": 2},
        {"name": "P1", "mesons": moving, "isospin": 2, "project": "scalar"},
    ]
    settings = OperatorSettings(
        basis="pion", channels=[{"name": "pipi2/000", "operators": operators}]
    )
    measured = without_loops(channels(settings, WIDTHS, small.dims))
    assert (measured[0].irrep, measured[0].isospin) == ("A1", 2)

    def charged(p):
        return [("d", "u", local(small, GAMMA5, p)), ("d", "u", local(small, GAMMA5, -p))]

    expected = small.brute_force(
        [[(1, charged(REST))], [(1 / 3, charged(p)) for p in (X, Y, Z)]], [2]
    )
    assert deviation(small.correlators(cpu, measured, [2])["pipi2/000"], expected) < ROUNDING


def test_any_gamma_shape_width_and_product(cpu, small):
    e, back = small.plane_wave(X - Y), small.plane_wave(-Y)

    def symmetric(d, x):
        return (x @ d + d @ x) / 2

    def long_shape(n):
        return [
            (2j * GY @ GX, symmetric(n[0], n[2].conj().T @ e @ n[1])),
            (-0.5 * GAMMA5 @ GT, e @ n[0] @ n[2]),
        ]

    omega, pion = local(small, GZ, X, 3), local(small, GAMMA5, -Y, 5, 2.5)
    derived = small.matrix(lambda n: [(GX, back @ n[2]), (1j * GT, back)], 4)
    cases = {
        "long": (
            meson("2 i gy gx Dx Lz Ry - 0.5 g5 gt Rz Rx", 4, X - Y),
            neutral(small.matrix(long_shape, 4)),
        ),
        "profile": (meson("gz", Width(5, 2.5), X - Y), neutral(local(small, GZ, X - Y, 5, 2.5))),
        "omega_pi": (
            two_mesons(meson("gz", 3, X, isospin=0), meson("g5", Width(5, 2.5), -Y)),
            times(neutral(omega, 0), neutral(pion)),
        ),
        "rho_rho": (
            two_mesons(meson("gz", 3, X), meson("gx Rz + i gt", 4, -Y), 1),
            pair(omega, derived, 1),
        ),
    }
    cases["sum"] = cases["long"][0] + cases["rho_rho"][0], cases["long"][1] + cases["rho_rho"][1]
    channel = make_channel("any/1-10", {name: case[0] for name, case in cases.items()}, small.dims)
    expected = small.brute_force([case[1] for case in cases.values()])
    assert deviation(small.correlators(cpu, [channel])["any/1-10"], expected) < ROUNDING


def test_profiles_and_a_list_of_source_times(cpu, small):
    with pytest.warns(RhoWarning, match="O6n of rho/000"):
        measured = without_loops(
            channels(OperatorSettings(profiles={"g": 2}), {"n": 5}, small.dims)
        )
    assert measured[1].operator_names == tuple(f"O{k}{w}" for w in "ng" for k in range(1, 6))
    matrices = [
        small.brute_force(vector_mesons(small, d, d, 5) + vector_mesons(small, d, d, 5, 2), [2, 0])
        for d in (X, Y, Z)
    ]
    found = small.correlators(cpu, measured, [2, 0])["rho/001"]
    assert deviation(found, np.mean(matrices, axis=0)) < ROUNDING


def test_the_plain_contractions_agree(cpu, small):
    operators = {
        "A": meson("gx Dy Rz + i gt LR", Width(4, 2.0), Z),
        "B": two_mesons(meson("g5", 5, X), meson("gy Lx", 3, Z - X), 1),
    }
    channel = make_channel("any/001", operators, small.dims)
    plain = PlainContractions(*small.inputs).correlator(channel, range(small.slices))
    assert deviation(small.correlators(cpu, [channel])[channel.name], plain) < ROUNDING
