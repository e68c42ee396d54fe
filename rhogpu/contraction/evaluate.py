"""The correlator matrices of one configuration."""

from collections.abc import Callable

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.backend.footprint import require_bytes
from rhogpu.contraction.dense_traces import FourLineTraces, loop_values
from rhogpu.contraction.plan import ContractionPlan, Sweep
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.contraction.slice_matrices import SliceMatrices
from rhogpu.contraction.two_line import TwoLineTraces
from rhogpu.errors import RhoError, warn


def correlators(
    backend: Backend,
    plan: ContractionPlan,
    links: ComplexArray,
    eigenvalues: RealArray,
    eigenvectors: ComplexArray,
    line: QuarkLine,
    progress: Callable[[float], None] | None = None,
) -> dict[str, ComplexArray]:
    """Each channel's (t, sink operator, source operator): the mean over the line's source times.

    `links` are the Laplacian's, on the whole lattice. The modes are those of the box's bulk. With
    open boundaries, the mean is over the sources that have a sink t later, and NaN if none has.
    """
    box, modes = plan.box, plan.modes
    _check(backend, plan, links, eigenvalues, eigenvectors, line)
    equal_times = None
    if any(sweep.needs_equal_times for sweep in plan.sweeps):
        equal_times = line.equal_times(box.bulk, modes)

    total = np.zeros((sum(size**2 for size in plan.sizes.values()), len(box.bulk)), complex)
    sinks = {time: box.sink_times(time) - box.bulk.start for time in line.source_times}
    for sweep in plan.sweeps:
        inputs = links[box.bulk.start :], eigenvalues[:, :modes], eigenvectors, equal_times
        evaluator = SweepEvaluator(SliceMatrices(backend, sweep.vertices, *inputs), sweep)
        for time, slices in sinks.items():
            tau, first = line.forward(time, box.bulk, modes), int(slices.min())
            entries = evaluator.entries(tau, box.bulk.index(time), first)
            del tau
            total[:, : len(slices)] += entries[:, slices - first]
            if progress is not None:
                progress(1)
        del evaluator  # before the next sweep's matrices are made
    if not np.isfinite(total).all():
        raise RhoError(
            "the correlators are not finite: the links, eigenvectors or perambulators hold a NaN "
            "or an infinity"
        )
    sources = np.bincount([t for slices in sinks.values() for t in range(len(slices))])
    total[:, : len(sources)] /= sources
    total[:, len(sources) :] = complex(np.nan, np.nan)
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

    def entries(self, perambulator: ComplexArray, source: int, first: int = 0) -> ComplexArray:
        """(entry, sink), for the sinks from `first` on. Slices count as the matrices' do."""
        traces = self._sweep.traces
        values = np.empty((traces.columns, len(perambulator) - first), complex)
        for evaluator in self._evaluators:
            evaluator.evaluate(perambulator, source, first, values)
        for ((side, _), column), loop in zip(traces.loops.items(), self._loops, strict=True):
            values[column] = loop[first:] if side == "sink" else loop[source]
        return self._sweep.entries(values)


def _check(
    backend: Backend,
    plan: ContractionPlan,
    links: ComplexArray,
    eigenvalues: RealArray,
    eigenvectors: ComplexArray,
    line: QuarkLine,
) -> None:
    if (dims := links.shape[3::-1]) != plan.box.dims:
        raise RhoError(f"the contractions were planned for extents {plan.box.dims}, not {dims}")
    wanted = (len(plan.box.bulk), *links.shape[1:4], 3)
    if (found := (len(eigenvalues), *eigenvectors.shape[2:])) != wanted:
        raise RhoError(f"the modes have (t, z, y, x, colour) = {found}, and the links {wanted}")
    if (available := min(eigenvalues.shape[1], eigenvectors.shape[1])) < plan.modes:
        raise RhoError(
            f"an operator has a width of {plan.modes} modes, but there are only {available}"
        )
    if absent := plan.flavours - {line.flavour}:
        raise RhoError(f"the operators need {', '.join(sorted(absent))} perambulators")
    line.check(plan.box.bulk)
    sigma = min((v.width.sigma for sweep in plan.sweeps for v in sweep.vertices), default=np.inf)
    if 5 * sigma < (lowest := eigenvalues.min()):
        warn(
            f"the profile with sigma = {sigma:g} leaves almost nothing of any mode, as the "
            f"eigenvalues run from {lowest:.3g} to {eigenvalues.max():.3g}. Raise it.",
            kind="narrow profile",
        )
    remedy = "Lower distillation.widths or operators.max_energy"
    require_bytes(backend.name, plan.footprint.device, backend.free_memory(), "contracting", remedy)
