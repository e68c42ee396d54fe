"""The correlator matrices of one configuration."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.backend.footprint import require_bytes
from rhogpu.contraction.dense_traces import FourLineTraces, loop_values
from rhogpu.contraction.diluted_traces import DilutedEvaluator
from rhogpu.contraction.plan import ContractionPlan, Sweep
from rhogpu.contraction.quark_line import Forward, QuarkLine
from rhogpu.contraction.slice_matrices import SliceData, SliceMatrices, slice_elementals
from rhogpu.contraction.traces import Side
from rhogpu.contraction.two_line import TwoLineTraces
from rhogpu.errors import RhoError, warn
from rhogpu.operators.quarks import Flavour
from rhogpu.parallel.group import Group
from rhogpu.parallel.split import Split, whole


def correlators(
    backend: Backend,
    plan: ContractionPlan,
    links: ComplexArray,
    eigenvalues: RealArray,
    eigenvectors: ComplexArray,
    lines: QuarkLine | Sequence[QuarkLine],
    progress: Callable[[float], None] | None = None,
    *,
    split: Split | None = None,
) -> dict[str, ComplexArray]:
    """Each channel's (t, sink operator, source operator): the mean over the lines' source times.

    `links` are the Laplacian's, on all of this rank's slices. The modes are those of its part of
    the bulk. There is one line for each flavour. With open boundaries, the mean is over the
    sources that have a sink t later, and NaN if none has. Every rank gets the whole result.
    """
    box, modes, split = plan.box, plan.modes, split or whole(plan.box.slices)
    held, group = split.part_of(box.bulk), split.group
    _check_modes(backend, plan, links, eigenvalues, eigenvectors, split)
    times, line_of = _checked_lines(plan, [lines] if isinstance(lines, QuarkLine) else lines)
    links, eigenvalues = links[max(held.start - split.slices.start, 0) :], eigenvalues[:, :modes]
    equal_times = {f: line_of[f].at_sinks(box.bulk, held, modes) for f in plan.equal_times}

    total = np.zeros((sum(size**2 for size in plan.sizes.values()), len(box.bulk)), complex)
    for sweep in plan.sweeps:
        elementals = slice_elementals(backend, sweep.vertices, links, eigenvectors, modes)
        data = SliceData(eigenvalues, elementals, {f: equal_times[f] for f in sweep.equal_times})
        evaluator = _evaluator(backend, plan, sweep, data) if held else None
        for time in times:
            own = None
            if time in held:
                within = {
                    f: line_of[f].at_source(time, box.bulk, modes)[None] for f in sweep.equal_times
                }
                own = data.one(held.index(time))._replace(equal_times=within)
            source = group.broadcast(own, split.owner(time))
            sinks = box.sink_times(time)
            (later,) = np.nonzero((sinks >= held.start) & (sinks < held.stop))
            if evaluator is not None and later.size:
                rows = sinks[later] - held.start
                forward = {f: line.forward(time, len(held), modes) for f, line in line_of.items()}
                entries = evaluator.entries(forward, source, int(rows.min()))
                total[:, later] += entries[:, rows - rows.min()]
                del forward
            if progress is not None:
                progress(1)
        del evaluator, data, elementals, own, source  # before the next sweep's matrices are made
    total = _sum_in_turn(group, total)
    if not np.isfinite(total).all():
        raise RhoError(
            "the correlators are not finite: the links, eigenvectors or perambulators hold a NaN "
            "or an infinity"
        )
    sources = np.bincount([t for time in times for t in range(len(box.sink_times(time)))])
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
    """For exact lines, to the sink slices of `data`."""

    def __init__(self, backend: Backend, sweep: Sweep, data: SliceData) -> None:
        self._backend, self._sweep, traces = backend, sweep, sweep.traces
        matrices, self._slices = SliceMatrices(backend, data), len(data.eigenvalues)
        self._evaluators: list[TwoLineTraces | FourLineTraces] = []
        if sweep.batches:
            self._evaluators.append(TwoLineTraces(matrices, sweep.batches))
        if traces.crossed:
            self._evaluators.append(FourLineTraces(matrices, traces.crossed, traces.insertions))
        self._sink_loops = self._loops("sink", matrices)

    def entries(
        self, lines: Mapping[Flavour, Forward], source: SliceData, first: int = 0
    ) -> ComplexArray:
        """(entry, sink), for the sinks from `first` on, from the lines that leave `source`."""
        matrices = SliceMatrices(self._backend, source)
        values = np.empty((self._sweep.traces.columns, self._slices - first), complex)
        for column, loop in self._loops("source", matrices).items():
            values[column] = loop
        for column, loop in self._sink_loops.items():
            values[column] = loop[first:]
        tau = {flavour: line.solutions for flavour, line in lines.items()}
        for evaluator in self._evaluators:
            evaluator.evaluate(tau, matrices, first, values)
        return self._sweep.entries(values)

    def _loops(self, side: Side, matrices: SliceMatrices) -> dict[int, ComplexArray]:
        loops = self._sweep.traces.loops_at(side)
        found = list(loop_values(matrices, [*loops.values()])) if loops else []
        return dict(zip(loops, found, strict=True))


def _evaluator(
    backend: Backend, plan: ContractionPlan, sweep: Sweep, data: SliceData
) -> SweepEvaluator | DilutedEvaluator:
    if plan.dilution is None:
        return SweepEvaluator(backend, sweep, data)
    return DilutedEvaluator(backend, sweep, data, plan.dilution.settings)


def _sum_in_turn(group: Group, share: ComplexArray) -> ComplexArray:
    """Each rank adds its share and hands the sum on, so that none holds all the shares."""
    if not group.leads:
        share += group.receive(group.rank - 1)
    if group.rank < group.size - 1:
        group.send(share, group.rank + 1)
    return group.broadcast(share, group.size - 1)


def _checked_lines(
    plan: ContractionPlan, lines: Sequence[QuarkLine]
) -> tuple[Sequence[int], dict[Flavour, QuarkLine]]:
    """The source times, and the lines that the plan needs."""
    line_of = {line.flavour: line for line in lines if line.flavour in plan.flavours}
    if absent := plan.flavours - line_of.keys():
        raise RhoError(f"the operators need {', '.join(sorted(absent))} perambulators")
    for flavour, line in line_of.items():
        # Two flavours with one noise would be correlated.
        if (noise := line.noise and (line.noise.dilution, line.noise.flavour)) != (
            planned := plan.dilution and (plan.dilution, flavour)
        ):
            raise RhoError(f"the {flavour} line has the noise {noise}, and the plan {planned}")
    first, *others = list(line_of.values()) or lines
    first.check(plan.box.bulk)
    for line in others:
        if sorted(line.source_times) != sorted(first.source_times):
            raise RhoError(
                f"the {line.flavour} perambulators have the source times {list(line.source_times)}"
                f", and the {first.flavour} ones {list(first.source_times)}"
            )
    return first.source_times, line_of


def _check_modes(
    backend: Backend,
    plan: ContractionPlan,
    links: ComplexArray,
    eigenvalues: RealArray,
    eigenvectors: ComplexArray,
    split: Split,
) -> None:
    planned, slices = (*plan.box.spatial, len(split.slices)), len(split.part_of(plan.box.bulk))
    if (dims := links.shape[3::-1]) != planned:
        raise RhoError(f"the contractions were planned for extents {planned}, not {dims}")
    if slices > plan.slices:
        raise RhoError(f"the contractions were planned for {plan.slices} slices, not {slices}")
    wanted = (slices, *links.shape[1:4], 3)
    if (found := (len(eigenvalues), *eigenvectors.shape[2:])) != wanted:
        raise RhoError(f"the modes have (t, z, y, x, colour) = {found}, and the links {wanted}")
    if (available := min(eigenvalues.shape[1], eigenvectors.shape[1])) < plan.modes:
        raise RhoError(
            f"an operator has a width of {plan.modes} modes, but there are only {available}"
        )
    sigma = min((v.width.sigma for sweep in plan.sweeps for v in sweep.vertices), default=np.inf)
    everywhere = np.concatenate(split.group.gather(eigenvalues))
    if 5 * sigma < (lowest := everywhere.min()):
        warn(
            f"the profile with sigma = {sigma:g} leaves almost nothing of any mode, as the "
            f"eigenvalues run from {lowest:.3g} to {everywhere.max():.3g}. Raise it.",
            kind="narrow profile",
        )
    remedy = "Lower distillation.widths or operators.max_energy, or raise --split"
    require_bytes(backend.name, plan.footprint.device, backend.free_memory(), "contracting", remedy)
