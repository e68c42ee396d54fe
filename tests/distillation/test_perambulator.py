from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest

from rhogpu.backend.cpu import CpuBackend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulators, plan_solves
from rhogpu.errors import BackendError, RhoError
from rhogpu.solver.settings import SolverSettings
from support.fields import random_links

ACTION = QuarkAction(0.125, 1.3)
LINKS = random_links((2, 2, 4, 6), 0)
TIGHT = SolverSettings(tolerance=1e-12)


def modes_of(cpu, links, count):
    return np.array([lowest_modes(cpu, slice_links, count).vectors for slice_links in links])


def dense_perambulator(links, vectors, antiperiodic):
    """(sink t, source t, sink spin, source spin, sink mode, source mode)"""
    times, modes = vectors.shape[:2]
    inverse = np.linalg.inv(dirac_matrix(links, ACTION, antiperiodic).toarray())
    v = vectors.reshape(times, modes, -1, 3)
    inverse = inverse.reshape((times, v.shape[2], 4, 3) * 2)
    return np.einsum("tmxa,txiauyjb,unyb->tuijmn", v.conj(), inverse, v, optimize=True)


@pytest.mark.parametrize("boundary", ["periodic", "antiperiodic"])
def test_matches_the_dense_inverse(cpu, boundary):
    vectors = modes_of(cpu, LINKS, 3)
    expected = dense_perambulator(LINKS, vectors, boundary == "antiperiodic")
    perambulators = Perambulators(cpu, LINKS, vectors, ACTION, boundary, TIGHT)
    for time in (0, 4):
        np.testing.assert_allclose(perambulators.compute(time).data, expected[:, time], atol=1e-11)


def test_p_plus_a_is_the_periodic_propagator_of_the_doubled_lattice(cpu):
    vectors = modes_of(cpu, LINKS, 3)
    doubled = dense_perambulator(np.concatenate([LINKS] * 2), np.concatenate([vectors] * 2), False)
    perambulators = Perambulators(cpu, LINKS, vectors, ACTION, "p+a", TIGHT)
    for time in range(6):
        done = []
        result = perambulators.compute(time, done.append)
        forward = np.roll(doubled[time : time + 6, time], time, axis=0)
        np.testing.assert_allclose(result.data, forward, atol=1e-11)
        assert sum(done) == perambulators.solves_per_source_time == result.residuals.size == 24
        assert result.residuals.max() <= 1e-12


def test_the_second_boundary_starts_close_to_its_solution(cpu):
    links = random_links((4, 4, 4, 16), 1)
    perambulators = Perambulators(
        cpu, links, modes_of(cpu, links, 2), QuarkAction(0.1), "p+a", SolverSettings()
    )
    for time in (0, 5, 8, 15):
        periodic, antiperiodic = perambulators.compute(time).iterations
        assert antiperiodic.max() < periodic.min()


def test_mismatched_input_is_refused(cpu):
    vectors = modes_of(cpu, LINKS, 1)
    with pytest.raises(RhoError, match="do not belong"):
        Perambulators(cpu, LINKS, vectors[:4], ACTION, "p+a", TIGHT)
    with pytest.raises(RhoError, match="boundary must be"):
        Perambulators(cpu, LINKS, vectors, ACTION, "dirichlet", TIGHT)
    with pytest.raises(RhoError, match="is periodic in time"):
        Perambulators(cpu, LINKS, vectors[1:-1], ACTION, "open", TIGHT)
    with pytest.raises(RhoError, match="source time 6"):
        Perambulators(cpu, LINKS, vectors, ACTION, "p+a", TIGHT).compute(6)


@pytest.mark.parametrize(("free", "lanes"), [(80e9, 32), (8e9, 16), (3.3e9, 4)])
def test_batch_width_follows_free_memory(free, lanes):
    device = CpuBackend()
    device.lane_choices, device.free_memory = (4, 8, 16, 32), lambda: free
    assert plan_solves(device, (16, 16, 16, 32), 96, "p+a", SolverSettings()).lanes == lanes
    with pytest.raises(BackendError, match=r"needs \d+\.\d GB.*distillation\.widths"):
        plan_solves(device, (48, 48, 48, 96), 96, "p+a", SolverSettings())


def test_only_the_solver_moves_data_within_a_batch(monkeypatch):
    backend, calls = CpuBackend(threads=1), Counter()
    vectors, settings = modes_of(backend, LINKS, 5), SolverSettings(batch=8)
    perambulators = Perambulators(backend, LINKS, vectors, ACTION, "p+a", settings)
    report = SimpleNamespace(iterations=np.ones(8), residuals=np.zeros(8))
    monkeypatch.setattr(perambulators.solver, "solve_batch", lambda *_: report)

    def counted(name, method):
        return lambda *arguments: calls.update([name]) or method(*arguments)

    for name in ("upload", "download", "matmul", "empty", "synchronize"):
        monkeypatch.setattr(backend, name, counted(name, getattr(backend, name)))
    with np.errstate(all="ignore"):  # nothing has been solved
        perambulators.compute(1)
    assert calls == {"upload": 2, "download": 1, "matmul": 3}  # for three batches
