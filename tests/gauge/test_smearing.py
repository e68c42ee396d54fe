import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.gauge import reference
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.observables import plane_plaquettes, plaquette, unitarity_violation
from rhogpu.gauge.smearing import Smearing, smear
from support.fields import gauge_transform, opened, random_links, random_unitary, unit_links

DIMS = (3, 2, 4, 5)
LINKS = random_links(DIMS, 1, spread=0.3)
KINDS = [Smearing("nhyp"), Smearing("hyp"), Smearing("stout", stout_steps=2)]
SPATIAL, TEMPORAL = [0, 1, 3], [2, 4, 5]


@pytest.mark.parametrize(
    ("kind", "project"), [("nhyp", reference.project_u3), ("hyp", reference.project_su3)]
)
def test_hyp_follows_its_formula(cpu, kind, project):
    expected = reference.hyp(LINKS, (0.7, 0.5, 0.2), project)
    assert np.abs(smear(cpu, LINKS, Smearing(kind, (0.7, 0.5, 0.2))) - expected).max() < 1e-12


@pytest.mark.parametrize(("rho", "spread"), [(0.12, 0.3), (1, 10), (0.1, 1e-9)])
@pytest.mark.parametrize("directions", [3, 4])
def test_stout_follows_its_formula(cpu, rho, spread, directions):
    links = random_links(DIMS, 2, spread)
    smearing = Smearing("stout", stout_rho=rho, stout_spatial=directions == 3)
    expected = reference.stout_step(links, rho, directions)
    assert np.abs(smear(cpu, links, smearing) - expected).max() < 1e-12


@pytest.mark.parametrize("smearing", KINDS, ids=lambda smearing: smearing.kind)
def test_smearing_is_gauge_covariant_and_smooths(cpu, smearing):
    rotation = random_unitary(np.random.default_rng(3), DIMS[::-1])
    links = LINKS.copy()
    smeared = smear(cpu, links, smearing)
    assert np.array_equal(links, LINKS)
    rotated = smear(cpu, gauge_transform(LINKS, rotation), smearing)
    assert np.abs(rotated - gauge_transform(smeared, rotation)).max() < 1e-12
    assert plaquette(smeared) > plaquette(LINKS) + 0.1
    assert np.abs(smear(cpu, unit_links(DIMS), smearing) - np.eye(3)).max() < 1e-15
    in_su3 = np.abs(np.linalg.det(smeared) - 1).max() < 1e-13
    assert in_su3 == (smearing.kind != "nhyp")


def test_spatial_stout_neither_changes_nor_reads_time_links(cpu):
    smearing = Smearing("stout", stout_steps=3, stout_spatial=True)
    other = LINKS.copy()
    other[..., 3, :, :] = np.eye(3)
    smeared = smear(cpu, LINKS, smearing)
    assert np.array_equal(smeared[..., 3, :, :], LINKS[..., 3, :, :])
    assert np.array_equal(smeared[..., :3, :, :], smear(cpu, other, smearing)[..., :3, :, :])


@pytest.mark.parametrize(
    ("smearing", "plain"),
    [
        (Smearing("nhyp"), lambda u: reference.hyp(u, Smearing.alpha, reference.project_u3)),
        (Smearing("hyp"), lambda u: reference.hyp(u, Smearing.alpha, reference.project_su3)),
        (Smearing("stout"), lambda u: reference.stout_step(u, 0.1)),
        (Smearing("stout", stout_spatial=True), lambda u: reference.stout_step(u, 0.1, 3)),
    ],
    ids=["nhyp", "hyp", "stout", "spatial stout"],
)
def test_open_boundaries_stay_open_and_let_nothing_through(cpu, smearing, plain):
    links = opened(LINKS)
    smeared = smear(cpu, links, smearing)
    assert not smeared[-1, ..., 3, :, :].any()
    assert unitarity_violation(smeared) < 1e-14
    assert np.abs(smeared - plain(links)).max() < 1e-12
    assert np.array_equal(smeared[1:-1], smear(cpu, LINKS, smearing)[1:-1])
    links[0] = random_links(DIMS, 5)[0]
    assert np.array_equal(smear(cpu, links, smearing)[2:], smeared[2:])
    free = opened(unit_links(DIMS))
    assert np.abs(smear(cpu, free, smearing) - free).max() < 1e-15


@pytest.mark.parametrize("slices", [0, 4])
@pytest.mark.parametrize("links", [LINKS, opened(LINKS)], ids=["periodic", "open"])
def test_a_field_too_large_for_memory_is_smeared_in_slabs(cpu, monkeypatch, slices, links):
    whole = smear(cpu, links, Smearing())
    monkeypatch.setattr(cpu, "free_memory", lambda: slices * 28 * LINKS[0].nbytes)
    assert np.array_equal(smear(cpu, links, Smearing()), whole)


SINGULAR_VALUES = st.sampled_from([0, 1e-300, 1e-40, 1e-17, 1e-12, 1e-8, 1e-4, 0.3, 1 - 1e-9, 1])


@given(
    sigma=st.tuples(*[SINGULAR_VALUES] * 3).filter(any),
    phase=st.sampled_from([0, 1e-9, 1, -2, 3.14, np.pi]),
    spread=st.sampled_from([0, 1e-9, 10]),
)
@pytest.mark.parametrize("kind", ["nhyp", "hyp"])
def test_projection_of_singular_matrices_is_unitary_and_closest(cpu, kind, sigma, phase, spread):
    """With alpha = 0, smearing is the projection alone."""
    left, right = random_unitary(np.random.default_rng(4), (2, 1, 1, 1, 4, 4), spread)
    w = left * (sigma * np.exp([1j * phase, 0, 0])) @ right
    v = smear(cpu, w, Smearing(kind, (0, 0, 0)))
    assert unitarity_violation(v) < 1e-14
    overlap = np.einsum("...ij,...ij", v.conj(), w).real
    if kind == "nhyp":
        assert np.abs(overlap - sum(sigma)).max() < 1e-14
        return
    a, b = np.meshgrid(*2 * [np.linspace(-np.pi, np.pi, 200)], sparse=True)
    searched = (
        sigma[0] * np.cos(phase - a - b) + sigma[1] * np.cos(a) + sigma[2] * np.cos(b)
    ).max()
    assert np.abs(np.linalg.det(v) - 1).max() < 1e-14
    assert overlap.min() > searched - 1e-14


@pytest.mark.parametrize("kind", ["nhyp", "hyp"])
def test_staples_that_cancel_the_link_leave_it_unitary(cpu, kind):
    links = unit_links((4, 4, 4, 4))
    links[0, 0, 0, 0, 0] = np.diag([-1, -1, 1])
    assert unitarity_violation(smear(cpu, links, Smearing(kind, (0.5, 0.5, 0.5)))) < 1e-14


@pytest.mark.parametrize(
    "settings",
    [
        {"kind": "ape"},
        {"alpha": (1, 1)},
        {"alpha": (0.5, np.nan, 0)},
        {"stout_rho": 2},
        {"stout_steps": -1},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(RhoError, match=next(iter(settings)).replace("kind", "smearing must be")):
        Smearing(**settings)


def test_nan_links_are_refused(cpu):
    with pytest.raises(RhoError, match="NaN"):
        smear(cpu, LINKS * np.nan, Smearing())


@pytest.mark.parametrize(
    ("name", "smearing", "expected", "tolerance"),
    [
        ("qlua_random.lime", Smearing("hyp"), 0.99975085, 5e-7),
        (
            "qlua_random.lime",
            Smearing("stout", stout_steps=16, stout_rho=0.15625, stout_spatial=True),
            0.99819090,
            5e-7,
        ),
        ("milc_l4448.milc", Smearing("hyp"), 0.9484205, 5e-8),
        ("milc_l4448.milc", Smearing("nhyp"), 0.9483271, 5e-8),
    ],
)
def test_plaquettes_of_other_programs(cpu, shared, name, smearing, expected, tolerance):
    links = read_gauge(shared / "data" / "gauge" / name).links
    assert plaquette(smear(cpu, links, smearing)) == pytest.approx(expected, abs=tolerance)


def test_nhyp_of_ks_nhyp_fa(cpu, shared):
    """That code adds 1e-6 to W^+ W, which shortens its links. With that, all digits agree."""

    def regularised(w):
        values, vectors = np.linalg.eigh(w.conj().mT @ w)
        return w @ (vectors / np.sqrt(values + 1e-6)[..., None, :]) @ vectors.conj().mT

    def plaquettes(links):
        return plane_plaquettes(links)[[SPATIAL, TEMPORAL]].mean(axis=1)

    links, alpha = read_gauge(shared / "data/gauge/ksnhyp_4444.milc").links, (0.5, 0.5, 0.4)
    theirs = np.array([2.8036023, 2.8025315]) / 3
    assert plaquettes(smear(cpu, links, Smearing("nhyp", alpha))) == pytest.approx(theirs, abs=5e-6)
    assert plaquettes(reference.hyp(links, alpha, regularised)) == pytest.approx(theirs, abs=5e-8)
