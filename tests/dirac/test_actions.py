"""Open boundaries, the exponential clover term and anisotropy."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rhogpu
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix, laplacian_matrix
from rhogpu.operators.gammas import GAMMA
from support.fields import opened, random_complex, random_links, unit_links
from support.solving import apply_dirac, point_sources

METHODS = pytest.mark.parametrize("method", ["deflated", "bicgstab"])
ISOTROPIC = st.fixed_dictionaries({"clover": st.sampled_from(["standard", "exponential"])})
ANISOTROPIC = st.fixed_dictionaries(
    {"xi0": st.floats(1, 5), "nu": st.floats(0.8, 1.4), "csw_time": st.floats(0, 2)}
)


def pion(solver, sources):
    return (abs(solver.solve(sources).fields) ** 2).sum(axis=(0, 2, 3, 4, 5, 6))


@settings(max_examples=12)
@given(
    slices=st.integers(4, 7),
    is_open=st.booleans(),
    csw=st.floats(0, 8),
    keys=ISOTROPIC | ANISOTROPIC,
    seed=st.integers(0, 1000),
)
def test_matches_the_formula(cpu, slices, is_open, csw, keys, seed):
    links = random_links((2, 3, 2, slices), seed, 10.0)
    links = opened(links) if is_open else links
    action = QuarkAction(0.12, csw, cf=1.3 if is_open and "clover" in keys else 1, **keys)
    fields = random_complex(np.random.default_rng(seed), (2, *links.shape[:4], 4, 3))
    expected = (dirac_matrix(links, action, False) @ fields.reshape(2, -1).T).T
    found = apply_dirac(cpu, links, fields, action, False).reshape(2, -1)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-14 * abs(expected).max())


def test_plane_wave_on_the_free_anisotropic_field(cpu):
    dims, action = (4, 6, 4, 8), QuarkAction(0.5 / 3.9, xi0=4.3, nu=1.2)
    p, speeds = 2 * np.pi * np.array([1, 2, 3, 1]) / dims, np.array([1.2 / 4.3] * 3 + [1])
    wave = np.exp(1j * np.tensordot(p[::-1], np.indices(dims[::-1]), 1))[..., None, None]
    spinor = random_complex(np.random.default_rng(6), (4, 3))
    mass = -0.1 + speeds @ (1 - np.cos(p))
    symbol = mass * np.eye(4) + 1j * np.tensordot(speeds * np.sin(p), GAMMA, 1)
    found = apply_dirac(cpu, unit_links(dims), (wave * spinor)[None], action, False)
    np.testing.assert_allclose(found[0], wave * (symbol @ spinor), atol=1e-13)


@METHODS
@pytest.mark.parametrize("row", range(11))
def test_pion_matches_openqcd(shared, row, method):
    case = json.loads((shared / "reference/openqcd_open_pion.json").read_text())["cases"][row]
    links = rhogpu.read_gauge(shared / case["file"]).links
    solver = rhogpu.DiracSolver(
        links,
        case["kappa"],
        csw=case["csw"],
        boundary=case["boundary"],
        clover=case["clover"].replace("plain", "standard"),
        cf=case.get("cF", 1),
        tolerance=1e-13,
        method=method,
        backend="cpu",
    )
    assert solver.description.startswith("deflated") == (method == "deflated")
    found = pion(solver, point_sources(links, case["source_xyzt"][::-1]))
    np.testing.assert_allclose(found, case["C"], rtol=1e-10)


@METHODS
@pytest.mark.parametrize("row", range(3))
def test_anisotropic_pion_matches_chroma(shared, row, method):
    case = json.loads((shared / "reference/chroma_anisotropic.json").read_text())["cases"][row]
    thin = links = rhogpu.read_gauge(shared / case["file"]).links
    if case["stout_steps"]:
        stout = {key: case[key] for key in ("stout_steps", "stout_rho")}
        links = rhogpu.smear(thin, "stout", stout_spatial=True, backend="cpu", **stout)
    sources, laplacian = point_sources(thin), laplacian_matrix(thin[0])
    columns = sources[:, 0].reshape(12, -1, 4, 3).transpose(1, 3, 0, 2).reshape(-1, 48)
    for _ in range(5):
        columns = columns - laplacian @ columns / 5
    sources[:, 0] = columns.reshape(-1, 3, 12, 4).transpose(2, 0, 3, 1).reshape(sources[:, 0].shape)
    solver = rhogpu.DiracSolver(
        links,
        mass=case["Mass"],
        xi0=case["xi_0"],
        nu=case["nu"],
        csw=case["clovCoeffR"],
        csw_time=case["clovCoeffT"],
        tolerance=1e-14,
        method=method,
        backend="cpu",
    )
    np.testing.assert_allclose(pion(solver, sources), case["C"], rtol=case["tolerance"])


def test_an_open_field_is_recognised_and_has_no_quarks_at_its_ends():
    links = opened(random_links((4, 4, 4, 8), 0))
    solver = rhogpu.DiracSolver(links, 0.12, cf=1.1, tolerance=1e-11, backend="cpu")
    source = random_complex(np.random.default_rng(0), (*links.shape[:4], 4, 3))
    found = solver.solve(source).fields
    assert not found[[0, -1]].any()
    image = dirac_matrix(links, QuarkAction(0.12, cf=1.1), False) @ found.ravel()
    np.testing.assert_allclose(image.reshape(source.shape)[1:-1], source[1:-1], atol=1e-9)
    with pytest.raises(rhogpu.RhoError, match="no quarks"):
        solver.solve(point_sources(links))


@pytest.mark.parametrize(
    ("is_open", "keys", "message"),
    [
        (True, {"kappa": 0.12, "boundary": "antiperiodic"}, "has open boundaries"),
        (False, {"kappa": 0.12, "boundary": "open"}, "is periodic in time"),
        (False, {"kappa": 0.12, "cf": 1.2}, "belongs to open boundaries"),
        (True, {"kappa": 0.12, "cf": 1.2, "xi0": 2}, "no convention exists for cf"),
        (False, {"mass": 0.1, "clover": "exponential", "xi0": 2}, "no convention exists for the"),
        (False, {"kappa": 0.12, "clover": "exp"}, "standard, exponential"),
        (False, {"kappa": 0.12, "mass": 0.1}, "not both"),
        (False, {}, "give kappa or mass"),
        (False, {"mass": -4}, "above -4"),
        (False, {"mass": -3, "xi0": 4}, "no positive site term"),
        (False, {"mass": 0.1, "nu": 0}, "nu must be positive"),
    ],
)
def test_refusals(is_open, keys, message):
    links = unit_links((2, 2, 2, 4))
    with pytest.raises(rhogpu.RhoError, match=message):
        rhogpu.DiracSolver(opened(links) if is_open else links, backend="cpu", **keys)
