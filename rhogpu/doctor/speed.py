"""The speed of each kernel, and of a solve, on a lattice that fills the processor."""

import math
import statistics
import time
from dataclasses import dataclass, replace
from typing import cast, get_args

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.noisy_line import noisy_line
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.dirac.fields import field_shape
from rhogpu.dirac.operator import DIRAC_FLOPS, wilson_clover
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings
from rhogpu.distillation.eigensolver import Modes
from rhogpu.distillation.perambulator import plan_in_box
from rhogpu.distillation.profile import smearing_profile
from rhogpu.doctor.backend_checks import CHAINS
from rhogpu.doctor.contraction_checks import every_diagram
from rhogpu.doctor.model import SHARE_OF_PEAK, Rates
from rhogpu.doctor.stopwatch import Stopwatch
from rhogpu.doctor.trial_field import ACTION, TrialField, trial_field
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.gauge.wilson_loops import wilson_loops
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims, dims_of
from rhogpu.lattice.ordering import block_ordering, choose_block
from rhogpu.solver.settings import Method, SolverSettings

_ROUNDS = 200
_REPEATS = 5


@dataclass(frozen=True)
class KernelSpeed:
    name: str
    launches: int
    median_seconds: float
    total_seconds: float


@dataclass(frozen=True)
class SolveSpeed:
    description: str
    seconds: float  # for one right-hand side, set-up apart
    iterations: float


@dataclass(frozen=True)
class Speeds:
    dims: Dims
    #: In single precision.
    peak_gflops: float
    dirac_gflops: float
    stream_gigabytes_per_second: float
    solves: list[SolveSpeed]
    kernels: list[KernelSpeed]

    @property
    def rates(self) -> Rates:
        """For the model of this processor."""
        return Rates(1e9 * self.stream_gigabytes_per_second, 1e9 * SHARE_OF_PEAK * self.peak_gflops)


def filling_lattice(backend: Backend) -> Dims:
    return (16, 16, 16, 32) if backend.max_teams >= 32 else (8, 8, 8, 16)


def batch_width(backend: Backend, dims: Dims, batch: int | None) -> int:
    """What `rho perambulate` would choose on this lattice."""
    modes = backend.batch_choices[-1] // 4
    return plan_in_box(backend, Box(dims, "p+a"), modes, SolverSettings(batch=batch)).lanes


def measure_speeds(
    backend: Backend, dims: Dims, lanes: int, modes: int
) -> tuple[Speeds, TrialField]:
    """Also the field that it generates, which has at least `modes` modes."""
    watch, contracted = Stopwatch(backend), max(lanes // 4, min(dims[:3]) ** 3 // 64)
    timed = cast(Backend, watch)
    field = trial_field(timed, dims, max(modes, contracted))
    wilson_loops(timed, smear(timed, field.thin, Smearing("stout")), 2, 2)
    smearing_profile(timed, field.modes.vectors[None], [contracted])
    _contract(timed, field.links[:4], field.modes, contracted)
    _repeat_single_kernels(timed, field.links, lanes)
    solves = [_solve(watch, field, lanes, method) for method in get_args(Method)]
    kernels = [
        KernelSpeed(name, len(seconds), statistics.median(seconds), sum(seconds))
        for name, seconds in watch.seconds.items()
    ]
    billions = {k.name: math.prod(dims) * lanes / k.median_seconds / 1e9 for k in kernels}
    speeds = Speeds(
        dims,
        2 * _ROUNDS * CHAINS * billions["multiply_add, float32"],
        DIRAC_FLOPS * billions["dirac, float32"],
        3 * 96 * billions["stream_add, float32"],
        solves,
        kernels,
    )
    return speeds, field


def _contract(backend: Backend, links: ComplexArray, modes: Modes, count: int) -> None:
    dims, times = dims_of(links), len(links)
    tau = np.ones((times, 4, 4, count, count), np.complex128)

    def read(source_time: int, *sink_time: int) -> ComplexArray:
        return np.asarray(tau[sink_time])

    measured, box = [every_diagram(dims, count)], Box(dims)
    values = np.array([modes.values[:count]] * times)
    vectors = np.array([modes.vectors[:count]] * times)
    fields, line = (links, values, vectors), QuarkLine(read, box.bulk)
    correlators(backend, plan_contractions(measured, box), *fields, line)
    dilution = Dilution(StochasticSettings(noises=4, mode_interlace=2), count, box.bulk)
    line = noisy_line(read, [0], Noise(dilution, ""))
    correlators(backend, plan_contractions(measured, box, dilution=dilution), *fields, line)


def _repeat_single_kernels(backend: Backend, links: ComplexArray, lanes: int) -> None:
    dims = dims_of(links)
    ordering, sites = block_ordering(dims, choose_block(dims) or dims), math.prod(dims)
    action = replace(ACTION, clover="exponential")  # the solves time the standard term
    operator = wilson_clover(backend, links, action, ordering, lanes, [True])[True].single
    x, y = (backend.zeros(field_shape(sites, lanes), np.float32) for _ in range(2))
    for _ in range(_REPEATS):
        backend.kernel("peak", "multiply_add", np.float32, lanes)(sites, x, _ROUNDS, 0.5, 1.0)
        backend.kernel("peak", "stream_add", np.float32, lanes)(24 * sites, y, x)
        operator.apply(y, x)


def _solve(watch: Stopwatch, field: TrialField, lanes: int, method: Method) -> SolveSpeed:
    solver = field.perambulators(cast(Backend, watch), lanes // 4, lanes, method)
    solver.compute(0)
    watch.running = False
    started = time.perf_counter()
    iterations = solver.compute(0).iterations
    seconds = time.perf_counter() - started
    watch.running = True
    return SolveSpeed(solver.description, seconds / iterations.size, float(iterations.mean()))
