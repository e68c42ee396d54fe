"""Propagators against those of openQCD and Chroma."""

import json

import numpy as np
import pytest

from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import laplacian_matrix
from rhogpu.gauge.formats import read_gauge
from support.solving import make_solver, point_sources

SMALL = [(row, 1e-13, 1e-10) for row in range(9)]
# That file holds single-precision links.
LARGE = [pytest.param(row, 1e-10, 1e-5, marks=pytest.mark.slow) for row in (9, 10)]


@pytest.mark.parametrize(("row", "tolerance", "agreement"), SMALL + LARGE)
def test_pion_correlator_matches_openqcd(cpu, shared, row, tolerance, agreement):
    case = json.loads((shared / "reference/openqcd_pion.json").read_text())[row]
    links = read_gauge(shared / case["file"]).links
    solver = make_solver(cpu, links, QuarkAction(case["kappa"], case["csw"]), tolerance=tolerance)
    propagator, _ = solver.solve(point_sources(links), True)
    correlator = (abs(propagator) ** 2).sum(axis=(0, 2, 3, 4, 5, 6))
    np.testing.assert_allclose(correlator, case["C"], rtol=agreement)


@pytest.mark.parametrize("method", ["deflated", "bicgstab"])
def test_propagator_matches_chroma(cpu, shared, method):
    links = read_gauge(shared / "data/gauge/chroma_weak_field_4448.lime").links
    smoothing = np.linalg.matrix_power(np.eye(192) - laplacian_matrix(links[4]).toarray() / 5, 5)
    sources = point_sources(links, (4, 0, 0, 0))
    sources[:, 4] = np.einsum(
        "xayb,nysb->nxsa", smoothing.reshape(64, 3, 64, 3), sources[:, 4].reshape(12, 64, 4, 3)
    ).reshape(12, 4, 4, 4, 4, 3)
    solver = make_solver(cpu, links, QuarkAction(1 / 8.2, 1.17), method=method, tolerance=1e-12)
    propagator = np.moveaxis(solver.solve(sources, True)[0], 0, -1)
    expected = np.load(shared / "reference/lalibe_clover_prop_m0.1_t4.npy")
    np.testing.assert_allclose(propagator.reshape(expected.shape), expected, rtol=0, atol=1e-9)


def test_a_slow_but_steady_solve_does_not_fall_back(cpu, shared):
    """On thin links near the critical mass, a cycle gains less than a digit."""
    links = read_gauge(shared / "data/gauge/milc_l8888.milc").links
    solver = make_solver(cpu, links, QuarkAction(0.156, 1.0))
    sources = np.random.default_rng(0).normal(size=(2, *links.shape[:4], 4, 3)) + 0j
    assert solver.solve(sources, True)[1].iterations.min() > 30
    assert "robust" not in solver.description
