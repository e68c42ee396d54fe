import math

import numpy as np
import pytest

from rhogpu.backend.cpu import CpuBackend
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import ModeSources, Perambulators, plan_at_width, plan_solves
from rhogpu.errors import BackendError, RhoError
from rhogpu.lattice.box import Box
from rhogpu.solver.plan import USABLE_MEMORY
from rhogpu.solver.settings import SolverSettings
from support.fields import opened, random_complex, random_links
from support.ranks import on_split
from support.two_memories import TwoMemories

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


@pytest.mark.parametrize(("free", "lanes"), [(80e9, 32), (5e9, 16), (2e9, 4)])
def test_batch_width_follows_free_memory(free, lanes):
    device = CpuBackend()
    device.lane_choices, device.free_memory = (4, 8, 16, 32), lambda: free
    assert plan_solves(device, (16, 16, 16, 32), 96, "p+a", SolverSettings()).lanes == lanes
    with pytest.raises(BackendError, match=r"needs \d+\.\d GB.*--split"):
        plan_solves(device, (48, 48, 48, 96), 96, "p+a", SolverSettings())


@pytest.mark.parametrize("boundary", ["antiperiodic", "p+a"])
@pytest.mark.parametrize(("lanes", "before"), [(4, 21192), (8, 30656), (16, 49584), (32, 87440)])
def test_a_site_takes_about_half_the_bytes_of_commit_6a44e4f(boundary, lanes, before):
    box = Box((32, 32, 32, 64), boundary)
    plan = plan_at_width(box, 128, SolverSettings(), lanes)
    assert plan.device_bytes <= 0.55 * before * math.prod(box.dims)


def on_ranks(cpu, ranks, links, vectors, box, work):
    """The sink slices of `work(perambulators)`, joined. `vectors` has every slice."""

    def run(split):
        own = links[split.slices], vectors[split.part_of(box.bulk)]
        return work(Perambulators(cpu, *own, ACTION, box, TIGHT, split=split)).data

    return np.concatenate(on_split(ranks, box.slices, run))


@pytest.mark.parametrize("ranks", [1, 4])
@pytest.mark.parametrize("times", [[3], [0, 1, 4]])
def test_any_sums_of_modes_on_any_slices(cpu, ranks, times):
    vectors, box = modes_of(cpu, LINKS, 3), Box((2, 2, 4, 6), "p+a")
    amounts = random_complex(np.random.default_rng(0), (len(times), 4, 3, 5))
    sources = ModeSources(times, amounts)
    found = on_ranks(cpu, ranks, LINKS, vectors, box, lambda solver: solver.solve(sources))
    periodic, antiperiodic = (dense_perambulator(LINKS, vectors, flip) for flip in (False, True))
    antiperiodic[: times[0]] *= -1
    expected = np.einsum("tuijmn,ujnc->tijmc", (periodic + antiperiodic)[:, times] / 2, amounts)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_ranks_that_hold_none_of_the_bulk_take_part(cpu):
    links, box = opened(LINKS), Box((2, 2, 4, 6), "open", margin=2)
    vectors = modes_of(cpu, links, 2)
    found = on_ranks(cpu, 3, links, vectors, box, lambda solver: solver.compute(3))
    np.testing.assert_allclose(found, dense_perambulator(links, vectors, False)[2:4, 3], atol=1e-11)


@pytest.mark.parametrize(
    ("spare_slices", "uploads"), [(None, 13), (0, 13), (2.5, 8), (20, 7), (24, 2), (99, 0)]
)
def test_spare_memory_saves_uploads_of_the_modes_and_changes_nothing(cpu, spare_slices, uploads):
    """A slice of these modes takes a quarter of the memory of a batch's slice."""
    backend, box, vectors = TwoMemories(), Box((2, 2, 4, 6), "p+a"), modes_of(cpu, LINKS, 4)
    backend.lane_choices, size, sizes = (4,), vectors[0].nbytes, []
    settings = SolverSettings(1e-12, batch=4 if spare_slices is None else None)
    if spare_slices is not None:
        needed = plan_at_width(box, 4, settings, 4).device_bytes + spare_slices * size
        backend.capacity = math.ceil((needed + 1) / USABLE_MEMORY)
    perambulators = Perambulators(backend, LINKS, vectors, ACTION, box, settings)
    upload = backend.upload
    backend.upload = lambda host: sizes.append(host.shape) or upload(host)
    found = perambulators.compute(0).data
    assert sizes.count((4, 48)) == 4 * uploads  # in four batches
    assert backend.peak <= perambulators.solver.plan.device_bytes
    expected = sum(dense_perambulator(LINKS, vectors, flip)[:, 0] for flip in (False, True)) / 2
    np.testing.assert_allclose(found, expected, atol=1e-11)
