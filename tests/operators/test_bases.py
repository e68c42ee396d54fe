import csv
import itertools
import math

import pytest

from rhogpu.contraction.loops import without_loops
from rhogpu.contraction.plan import plan_contractions
from rhogpu.errors import RhoError, RhoWarning
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.operator import Width
from rhogpu.operators.pairs import PION_PION, EnergyCut, meson_pairs
from rhogpu.operators.settings import OperatorSettings

WIDTHS, DIMS = {"n": 96, "m": 64, "w": 32}, (16, 16, 16, 32)


@pytest.fixture(scope="module")
def extended():
    return {c.name: c for c in channels(OperatorSettings(basis="extended"), WIDTHS, DIMS)}


def pion_squares(operator):
    return {
        tuple(sorted(math.hypot(*v.momentum) ** 2 // 0.999 for _, v in m))
        for m, _ in operator.terms
    }


def test_directions_and_rows(extended):
    assert {name: len(channel.copies) for name, channel in extended.items()} == {
        **{"rho/000": 3, "rho/001": 3, "rho/110": 3, "rho/001_E": 12, "rho/110_B1": 12},
        **{"rho/110_B2": 12, "rho/111_A1": 8, "rho/111_E": 16, "rho/002_A1": 6, "rho/002_E": 12},
        **{"pion/000": 1, "pion/001": 3, "pion/110": 3, "pion/111": 8, "pion/002": 6},
    }


def test_the_irreps_are_those_of_the_quantisation_conditions(extended, shared):
    with open(shared / "reference" / "pwave_cot_delta.csv") as file:
        expected = {tuple(row[:7]) for row in itertools.islice(csv.reader(file), 1, None)}
    rhos = [channel for name, channel in extended.items() if name.startswith("rho/")]
    assert {tuple(map(str, (*c.momentum, c.irrep, *c.polarisation))) for c in rhos} == expected


def test_each_irrep_has_its_lowest_pair(extended):
    lowest = {"000": (1, 1), "001": (0, 1), "110": (0, 2), "001_E": (1, 2), "110_B1": (1, 3)}
    lowest |= {"110_B2": (1, 1), "111_A1": (0, 3), "111_E": (1, 2), "002_A1": (0, 4)}
    for name, squares in (lowest | {"002_E": (2, 2)}).items():
        channel = extended[f"rho/{name}"]
        assert channel.operator_names[15:] == ("O6n",)
        assert pion_squares(channel.copies[0][-1]) == {squares}


def test_pairs_at_rest_follow_the_multiplicities_of_t1u():
    cut = EnergyCut(0.5, 2 * math.sqrt(6.3))
    pairs = meson_pairs(PION_PION, (0, 0, 0), (0, 0, 1), Width(4), 16, cut)
    assert [pion_squares(o).pop()[0] for o in pairs] == [1, 2, 3, 4, 5, 5, 6, 6]
    for a, b in itertools.product(pairs, repeat=2):
        overlap = sum(weight * dict(b.terms).get(monomial, 0) for monomial, weight in a.terms)
        assert overlap == pytest.approx(float(a is b), abs=1e-12)


@pytest.mark.parametrize(("excess", "names"), [(-1e-6, ("O6n",)), (1e-6, ("O6n", "O7n"))])
def test_the_cut_is_on_the_free_centre_of_momentum_energy(excess, names):
    unit, mass = 2 * math.pi / 16, 0.17
    lab = math.hypot(mass, unit) + math.hypot(mass, unit, unit)
    cut = math.sqrt(lab**2 - unit**2) + excess
    settings = OperatorSettings(basis="extended", max_energy=cut, pion_mass=mass)
    assert channels(settings, {"n": 4}, DIMS)[1].operator_names[5:] == names


def test_an_energy_in_mev_is_refused():
    with pytest.raises(RhoError, match="lattice units"):
        channels(OperatorSettings(basis="extended", max_energy=900, pion_mass=266), WIDTHS, DIMS)


def test_the_pion_is_measured_at_every_momentum_used():
    settings = OperatorSettings(basis="extended", max_energy=1.25, pion_mass=0.17)
    measured = channels(settings, {"n": 4}, DIMS)
    used = {
        tuple(sorted(map(abs, vertex.momentum)))
        for channel in measured
        for operator in channel.copies[0]
        for monomial, _ in operator.terms
        for _, vertex in monomial
    }
    assert (0, 1, 2) in used
    assert used == {tuple(sorted(c.momentum)) for c in measured if c.name.startswith("pion/")}


def test_the_pair_is_on_the_largest_width_and_profiles_follow_it():
    rho = channels(OperatorSettings(profiles={"g": 0.5}), {"a": 2, "b": 4}, DIMS)[0]
    assert rho.operator_names[9:12] == ("O5b", "O6b", "O1g")
    with pytest.warns(RhoWarning, match='source_times = "all"'):
        (kept,) = without_loops([rho])
    assert kept.operator_names[9:11] == ("O5b", "O1g")
    assert kept.copies[1][10] == rho.copies[1][11]


def test_an_operator_that_the_zone_edge_removes_is_exactly_zero():
    measured = channels(OperatorSettings(basis="extended"), {"n": 4}, (4, 4, 4, 8))
    zero = {
        (channel.name, name)
        for channel in measured
        for name, operator in zip(channel.operator_names, channel.copies[0], strict=True)
        if not operator.terms
    }
    assert zero == {("rho/002_A1", "O4n")}


def test_a_box_that_is_not_cubic_gets_a_warning():
    with pytest.warns(RhoWarning, match="4x6x8 box is not cubic"):
        channels(OperatorSettings(), {"n": 4}, (4, 6, 8, 10))


def test_isospin_cancels_loops_and_crossed_diagrams_and_the_papers_size_fits(extended):
    plan = plan_contractions(list(extended.values()), Box(DIMS))
    assert not any(sweep.traces.loops or sweep.traces.crossed for sweep in plan.sweeps)
    assert plan.footprint.device < 6e9


def test_anisotropy_chooses_the_same_pairs_from_energies_in_temporal_units():
    def names(xi):
        settings = OperatorSettings(basis="extended", max_energy=1.2 / xi, pion_mass=0.17 / xi)
        return [c.operator_names for c in channels(settings, {"n": 1}, (16, 16, 16, 32), xi)]

    assert "O7n" in names(1)[0]
    assert names(3.4) == names(1)
