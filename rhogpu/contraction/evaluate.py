"""The correlator matrices of one configuration."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.contraction.dense_traces import FourLineTraces, loop_values
from rhogpu.contraction.plan import ContractionPlan, Sweep
from rhogpu.contraction.slice_matrices import SliceMatrices
from rhogpu.contraction.two_line import TwoLineTraces
from rhogpu.errors import BackendError, RhoError, warn


class PerambulatorReader(Protocol):
    def __call__(self, source_time: int, sink_time: int = ..., /) -> ComplexArray:
        """(sink t, sink spin, source spin, sink mode, source mode), or one sink slice of it."""


def correlators(
    backend: Backend,
    plan: ContractionPlan,
    links: ComplexArray,
    eigenvalues: RealArray,
    eigenvectors: ComplexArray,
    perambulator: PerambulatorReader,
    source_times: Sequence[int],
    progress: Callable[[float], None] | None = None,
) -> dict[str, ComplexArray]:
    """Each channel's (t, sink operator, source operator): the mean over the source times.

    `links` are the smeared ones. A perambulator is the line that runs forward from its source
    time, and g5 tau^+ g5 is the line back, for every boundary condition.
    """
    slices, modes = plan.dims[3], plan.modes
    _check(backend, plan, links, eigenvalues, eigenvectors, source_times)

    def read(source_time: int, *sink_time: int) -> ComplexArray:
        tau = perambulator(source_time, *sink_time)[..., :modes, :modes]
        expected = (slices, 4, 4, modes, modes)[len(sink_time) :]
        if tau.shape != expected:
            raise RhoError(
                f"the perambulator of source time {source_time} has shape {tau.shape}, and the "
                f"operators need {expected}"
            )
        return np.ascontiguousarray(tau, dtype=complex)

    equal_times = None
    if any(sweep.needs_equal_times for sweep in plan.sweeps):
        if len(set(source_times)) < slices:
            raise RhoError(
                "equal-time quark lines, as in pi-pi loops, need the perambulators of every "
                "source time. Give them all, or leave those operators out."
            )
        equal_times = np.array([read(t, t) for t in range(slices)])

    total = np.zeros((sum(size**2 for size in plan.sizes.values()), slices), complex)
    for sweep in plan.sweeps:
        inputs = links, eigenvalues[:, :modes], eigenvectors, equal_times
        evaluator = SweepEvaluator(SliceMatrices(backend, sweep.vertices, *inputs), sweep)
        for source_time in source_times:
            total += evaluator.entries(read(source_time), source_time)
            if progress is not None:
                progress(1)
        del evaluator  # before the next sweep's matrices are made
    if not np.isfinite(total).all():
        raise RhoError(
            "the correlators are not finite: the links, eigenvectors or perambulators hold a NaN "
            "or an infinity"
        )
    total /= len(source_times)
    return by_channel(plan, total)


def by_channel(plan: ContractionPlan, entries: ComplexArray) -> dict[str, ComplexArray]:
    """From (entry, t) to each channel's (t, sink operator, source operator)."""
    ends = np.cumsum([size**2 for size in plan.sizes.values()], dtype=int)
    return {
        name: entries[end - size**2 : end].T.reshape(-1, size, size).copy()
        for (name, size), end in zip(plan.sizes.items(), ends, strict=True)
    }


class SweepEvaluator:
    def __init__(self, matrices: SliceMatrices, sweep: Sweep) -> None:
        self._sweep, traces = sweep, sweep.traces
        self._evaluators: list[TwoLineTraces | FourLineTraces] = []
        if sweep.batches:
            self._evaluators.append(TwoLineTraces(matrices, sweep.batches))
        if traces.crossed:
            self._evaluators.append(FourLineTraces(matrices, traces.crossed, traces.insertions))
        chains = [chain for _, chain in traces.loops]
        self._loops = list(loop_values(matrices, chains)) if chains else []

    def entries(self, perambulator: ComplexArray, source_time: int) -> ComplexArray:
        """(entry, t), for the sink t slices after the source."""
        traces = self._sweep.traces
        values = np.empty((traces.columns, len(perambulator)), complex)
        for evaluator in self._evaluators:
            evaluator.evaluate(perambulator, source_time, values)
        for ((side, _), column), loop in zip(traces.loops.items(), self._loops, strict=True):
            values[column] = loop if side == "sink" else loop[source_time]
        return np.roll(self._sweep.entries(values), -source_time, axis=1)


def _check(
    backend: Backend,
    plan: ContractionPlan,
    links: ComplexArray,
    eigenvalues: RealArray,
    eigenvectors: ComplexArray,
    source_times: Sequence[int],
) -> None:
    slices = plan.dims[3]
    if (dims := links.shape[3::-1]) != plan.dims:
        raise RhoError(f"the contractions were planned for extents {plan.dims}, not {dims}")
    if (found := (len(eigenvalues), *eigenvectors.shape[2:])) != (*links.shape[:4], 3):
        raise RhoError(f"the modes have (t, z, y, x, colour) = {found}, unlike the links")
    if (available := min(eigenvalues.shape[1], eigenvectors.shape[1])) < plan.modes:
        raise RhoError(
            f"an operator has a width of {plan.modes} modes, but there are only {available}"
        )
    if len(source_times) == 0 or not all(0 <= t < slices for t in source_times):
        raise RhoError(f"source times must lie in 0..{slices - 1}, not {list(source_times)}")
    if len(set(source_times)) < len(source_times):
        raise RhoError(f"a source time is repeated in {list(source_times)}")
    sigma = min((v.width.sigma for sweep in plan.sweeps for v in sweep.vertices), default=np.inf)
    if 5 * sigma < (lowest := eigenvalues.min()):
        warn(
            f"the profile with sigma = {sigma:g} leaves almost nothing of any mode, as the "
            f"eigenvalues run from {lowest:.3g} to {eigenvalues.max():.3g}. Raise it."
        )
    if plan.peak_bytes > (free := backend.free_memory()):
        raise BackendError(
            f"the contractions need about {plan.peak_bytes / 1e9:.1f} GB, and {free / 1e9:.1f} GB "
            "are free. Lower distillation.widths or operators.max_energy."
        )
