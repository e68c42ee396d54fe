"""The three computing stages, on one configuration."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rhogpu.arrays import BATCHES, ComplexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.contraction.bulk_pion import bulk_pion
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import ContractionPlan
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulator, Perambulators
from rhogpu.distillation.profile import smearing_profile
from rhogpu.errors import RhoError, warn
from rhogpu.gauge.observables import plaquette
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.operators.quark_mass import negative_mass_warning
from rhogpu.operators.quarks import Flavour
from rhogpu.operators.stored import stored_matrix
from rhogpu.parallel.split import Split
from rhogpu.pipeline.ensemble import read_links
from rhogpu.pipeline.inversions import Inversion
from rhogpu.pipeline.provenance import KINDS, Stage, accuracy, format_version, parameters
from rhogpu.pipeline.reporting import Reporter, solve_summary, solver_monitor, timers
from rhogpu.pipeline.stopping import Stopper, format_duration
from rhogpu.pipeline.store import Store, unit_of
from rhogpu.pipeline.stored_lines import StoredLine
from rhogpu.pipeline.workload import Workload
from rhogpu.solver.settings import SolverSettings
from rhogpu.storage.checkpoint import CheckpointWriter, Header, new_checkpoint
from rhogpu.storage.correlator_file import (
    CorrelatorSet,
    Profile,
    write_correlators,
)
from rhogpu.storage.rows import Rows
from rhogpu.storage.write_behind import WriteBehind


@dataclass(frozen=True)
class Tools:
    """What a job keeps from one configuration to the next. No field or set-up is among it."""

    backend: Backend
    workload: Workload
    stopper: Stopper
    reporter: Reporter
    split: Split
    #: The widest that the memory allows.
    batch: int


class Stages:
    """All ranks of a group make the same calls, each for its own slices. The leader writes."""

    def __init__(self, tools: Tools, store: Store, line: list[str]) -> None:
        """Each stage adds what it has done to `line`."""
        self.tools, self.store, self._line = tools, store, line
        self.run, self.config = store.run, store.config
        self._split, self._group = tools.split, tools.split.group
        self._smeared: dict[Smearing, ComplexArray] = {}
        bulk = store.box.bulk
        self._slices = mine = tools.split.part_of(bulk)
        #: Those slices' places in a checkpoint.
        self._rows = range(mine.start - bulk.start, mine.stop - bulk.start)

    def _links(self, smearing: Smearing) -> ComplexArray:
        # An attempt that was cut short may have left them on some of the ranks.
        if not all(self._group.gather(smearing in self._smeared)):
            self._smeared.pop(smearing, None)
            started = time.monotonic()
            thin = read_links(self.run, self.config, self._split)
            read = time.monotonic()
            self._smeared[smearing] = smear(self.tools.backend, thin, smearing, self._split)
            self._detail(timers({"reading": read - started, "smearing": time.monotonic() - read}))
        return self._smeared[smearing]

    def eigensolve(self) -> None:
        self.tools.stopper.before("eigenvectors")
        started = time.monotonic()
        path, count = self.store.eigenvector_path, self.run.distillation.modes
        if path in self.store.damaged:
            path.unlink(missing_ok=True)
        links = self._links(self.run.laplacian_smearing)
        widths = list(self.run.distillation.widths.values())
        values, vectors, residuals = self._lowest_modes(links, widths)
        values, residuals = (np.concatenate(self._group.gather(x)) for x in (values, residuals))
        distance, psi = smearing_profile(self.tools.backend, vectors, widths, self._split)
        smeared_plaquette = float(plaquette(links, self._split))

        def write(slices: Iterator[ComplexArray]) -> None:
            # Groups that share a configuration must all use the same vectors: the first ones stay.
            with self._writing(Stage.EIGENSOLVE, path, replace=False) as file:
                file.add("eigenvalues", values)
                file.add_rows("eigenvectors", (len(values), *vectors.shape[1:]), "c16", slices)
                file.add("residuals", residuals)
                file.add("profile/distance", distance)
                file.add("profile/psi", psi, widths=widths)
                file.record = self._record(Stage.EIGENSOLVE, started)
                file.record["smeared_plaquette"] = smeared_plaquette

        with self.tools.stopper.interruptible(False):
            self._group.funnel(list(vectors), write)
        self._line.append(
            f"{count} eigenvectors on {len(values)} slices in {_since(started)}, "
            f"residual {residuals.max():.1e}"
        )

    def _lowest_modes(
        self, links: ComplexArray, widths: list[int]
    ) -> tuple[RealArray, ComplexArray, RealArray]:
        """The values, vectors and residuals of this rank's slices of the bulk."""
        times, count = len(self._slices), self.run.distillation.modes
        values, residuals = np.empty((times, count)), np.empty(times)
        vectors = np.empty((times, count, *links.shape[1:4], 3), np.complex128)
        with self._progress("eigenvectors", times) as advance:
            for row, t in enumerate(self._slices):
                own = links[self._split.slices.index(t)]
                modes = lowest_modes(self.tools.backend, own, count, widths)
                values[row], vectors[row] = modes.values, modes.vectors
                residuals[row] = modes.residual
                del modes
                advance(1)
        return values, vectors, residuals

    def perambulate(self, flavour: Flavour, todo: Sequence[Inversion]) -> None:
        """Another job may take the memory after the plan is made. The batch is then halved."""
        work, most = self.tools.workload, self.tools.batch
        while True:
            plan = work.widest_plan(self.tools.backend, flavour, len(todo), self._split)
            lanes = min(plan.lanes, most)
            settings = work.solver if lanes == plan.lanes else replace(work.solver, batch=lanes)
            try:
                with self.tools.stopper.together(self._group):
                    return self._perambulate(flavour, todo, settings)
            except MemoryError:
                if work.solver.batch or lanes == BATCHES[0]:
                    raise
            most = lanes // 2
            warn(
                f"{self.config.name}: memory ran out with {lanes} right-hand sides at once, so the "
                f"solver goes on with at most {most}. Another process may be sharing it.",
                kind="narrower batch",
            )

    def _perambulate(
        self, flavour: Flavour, todo: Sequence[Inversion], settings: SolverSettings
    ) -> None:
        backend, stopper, work = self.tools.backend, self.tools.stopper, self.tools.workload
        unit = partial(unit_of, flavour=flavour)
        stopper.before(unit("set-up"), unit("perambulator"))
        links, monitor = (
            self._links(self.run.smearing),
            solver_monitor(self.tools.reporter, backend),
        )
        with self.store.open_eigenvectors() as (basis, file):
            vectors = Rows(file["eigenvectors"], self._rows)[()]
        started = time.monotonic()
        problem = links, vectors, work.actions[flavour], work.box, settings
        solver = Perambulators(
            backend,
            *problem,
            monitor,
            split=self._split,
            columns=work.columns,
            **work.sources(flavour, len(todo)),
        )
        backend.synchronize()
        setup = time.monotonic() - started
        stopper.expect({unit("set-up"): setup})
        self._detail(f"{solver.description}; {timers(monitor.take_seconds())}")
        writer: WriteBehind[dict[str, Any]] = WriteBehind()
        each, noise = work.solves_per_inversion, self.store.noise(flavour)
        try:
            # A signal may end the solves, but not what lies between their end and the disk.
            with (
                self._progress(unit("solves"), len(todo) * each) as advance,
                stopper.interruptible(False),
                writer,
            ):

                def solves_done(count: float) -> None:
                    writer.check()
                    advance(count)

                def save(
                    solved: Perambulator, source: Inversion, sinks: Iterator[ComplexArray]
                ) -> None:
                    """Only this thread talks to the other ranks, so it takes all they have."""
                    writer.wait()
                    record = self._solve_record(solver, solved, started) | {"setup_seconds": setup}
                    writer.start(partial(self._save, solved, list(sinks), source, basis, record))
                    said = f"{solve_summary([record])}; {timers(monitor.take_seconds())}"
                    self._detail(f"{unit(str(source))}: {said}")

                for source in todo:
                    with stopper.interruptible():
                        by_another_job = partial(self.store.perambulator, source, flavour, basis)
                        if self._group.ask(by_another_job):
                            advance(each)
                            continue
                        stopper.before(unit("perambulator"), "writing")
                        started = time.monotonic()
                        if noise is None:
                            solved = solver.compute(source.time, solves_done)
                        else:
                            solved = solver.solve(source.sources(noise), solves_done)
                    self._group.funnel(self._kept(solved, source), partial(save, solved, source))
                    del solved
        finally:
            if count := len(writer.results):
                done = f"{count} {unit('noise' if noise else 'source time')}{'s' * (count > 1)}"
                self._line.append(f"{done}, set-up {setup:.2f} s, {solve_summary(writer.results)}")

    def _kept(self, solved: Perambulator, source: Inversion) -> list[ComplexArray]:
        sinks = source.sinks(self.store.box, self.store.dilution)
        return [row for t, row in zip(self._slices, solved.data, strict=True) if t in sinks]

    def contract(self, plan: ContractionPlan) -> None:
        backend, split = self.tools.backend, self._split
        self.tools.stopper.before("correlators")
        started = time.monotonic()
        times, box = self.store.source_times, self.store.box
        widths = tuple(self.run.distillation.widths.values())
        with contextlib.ExitStack() as stack:
            basis, modes = stack.enter_context(self.store.open_eigenvectors())
            flavours = self.run.operators.flavours
            stored = [StoredLine(self.store, f, basis, self._rows, stack) for f in flavours]
            lines = [each.line for each in stored]
            values = modes["eigenvalues"][()][self._rows.start : self._rows.stop]
            vectors: Any = Rows(modes["eigenvectors"], self._rows)
            with self._progress("contractions", plan.steps(len(times))) as advance:
                inputs = self._links(self.run.laplacian_smearing), values, vectors, lines
                matrices = correlators(backend, plan, *inputs, advance, split=split)
            pion = None if box.wraps else bulk_pion(lines[0], box.bulk, widths[0], split)[None]
            if tuple(modes["profile/psi"].attrs["widths"]) == widths:
                distance, psi = modes["profile/distance"][()], modes["profile/psi"][()]
            else:
                distance, psi = smearing_profile(backend, vectors, widths, split)
        measured = self.tools.workload.channels
        channels = {c.name: stored_matrix(c, matrices[c.name][None]) for c in measured}
        result = CorrelatorSet(
            (self.config.name,),
            channels,
            self._parameters(Stage.CONTRACT)
            | accuracy(h.parameters for s in stored for h in s.headers.values()),
            Profile(distance, psi[None], widths),
            {"gauge": self.config.sha256, "eigenvectors": basis.hashes["eigenvectors"]},
            self._record(Stage.CONTRACT, started),
            bulk_pion=pion,
        )
        with self.tools.stopper.interruptible(False):
            self._group.ask(partial(write_correlators, self.store.correlator_path, result))
        if doubt := negative_mass_warning(result):
            warn(doubt)
        self._line.append(f"{len(channels)} correlator matrices in {_since(started)}")

    def _solve_record(
        self, solver: Perambulators, solved: Perambulator, started: float
    ) -> dict[str, Any]:
        record = self._record(Stage.PERAMBULATE, started, solved.flavour)
        return record | {
            "flavour": solved.flavour,
            "solver": solver.description,
            "solves": solved.iterations.size,
            "seconds_per_solve": record["seconds"] / solved.iterations.size,
            "mean_iterations": float(np.mean(solved.iterations)),
            "largest_residual": float(np.max(solved.residuals)),
        }

    def _save(
        self,
        solved: Perambulator,
        sinks: list[ComplexArray],
        source: Inversion,
        basis: Header,
        record: dict[str, Any],
    ) -> dict[str, Any]:
        """Runs beside the next source time's solves, so it must leave the backend alone."""
        started = time.monotonic()
        if not all(np.isfinite(sink).all() for sink in sinks):
            raise RhoError(
                "the perambulators contain NaN or infinity. Check this machine with `rho doctor`."
            )
        single = self.run.output.perambulator_precision == "single"
        path = self.store.perambulator_path(source, solved.flavour)
        settings = source.parameters(self._parameters(Stage.PERAMBULATE, solved.flavour))
        inputs = {"eigenvectors": basis.hashes["eigenvectors"]}
        with self._writing(Stage.PERAMBULATE, path, settings, inputs) as file:
            shape = len(sinks), *sinks[0].shape
            file.add_rows("perambulator", shape, "c8" if single else "c16", sinks)
            file.add("iterations", np.asarray(solved.iterations, np.int32))
            file.add("residuals", np.asarray(solved.residuals, np.float64))
            file.record = record
        self.tools.stopper.expect({"writing": time.monotonic() - started})
        return record

    def _writing(
        self,
        stage: Stage,
        path: Path,
        settings: dict[str, Any] | None = None,
        more_inputs: dict[str, Any] | None = None,
        *,
        replace: bool = True,
    ) -> contextlib.AbstractContextManager[CheckpointWriter]:
        settings = settings or self._parameters(stage)
        inputs = {"gauge": self.config.sha256} | (more_inputs or {})
        version, sound = format_version(settings), self.store.sound
        return new_checkpoint(
            path, KINDS[stage], settings, inputs, replace=replace, version=version, sound=sound
        )

    def _parameters(self, stage: Stage, flavour: Flavour | None = None) -> dict[str, Any]:
        return parameters(self.run, self.store.box, stage, flavour)

    def _record(self, stage: Stage, started: float, flavour: Flavour = "light") -> dict[str, Any]:
        backend, seconds = self.tools.backend, time.monotonic() - started
        self.tools.stopper.expect({unit_of(KINDS[stage], flavour): seconds})
        processor = {"backend": backend.name, "processor": backend.description}
        return processor | {"split": self._group.size, "seconds": seconds}

    @contextlib.contextmanager
    def _progress(self, label: str, total: float) -> Iterator[Callable[[float], None]]:
        with self.tools.reporter.progress(f"{self.config.name}: {label}", total) as report:

            def advance(amount: float) -> None:
                self._group.listen()
                report(amount)

            yield advance

    def _detail(self, text: str) -> None:
        if self.tools.reporter.verbosity:
            self.tools.reporter.note(f"{self.config.name}: {text}")


def _since(started: float) -> str:
    return format_duration(time.monotonic() - started)
