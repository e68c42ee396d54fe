"""One command's work over the whole ensemble, shared among the processes of a team."""

import contextlib
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from rhogpu.backend import select_backend
from rhogpu.errors import BackendError, RhoError, RhoWarning, warn
from rhogpu.operators.quarks import Flavour
from rhogpu.parallel.group import ALONE, Group
from rhogpu.parallel.sharing import Share, assign
from rhogpu.parallel.split import Split
from rhogpu.parallel.team import Team
from rhogpu.pipeline.collect import collect, refuse_stale_collection
from rhogpu.pipeline.ensemble import Configuration, survey
from rhogpu.pipeline.fitting import room_of, smallest_layout
from rhogpu.pipeline.layout import Task
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.reporting import Muted, Reporter, warning_through_leader
from rhogpu.pipeline.stages import Stages, Tools
from rhogpu.pipeline.stopping import OUT_OF_TIME, Stopped, Stopper, format_duration
from rhogpu.pipeline.store import Missing, Store, unit_of
from rhogpu.pipeline.workload import Workload
from rhogpu.settings.run_file import Run, load_run
from rhogpu.storage.atomic import WriteError, make_folder, remove_abandoned
from rhogpu.storage.checkpoint import DamagedError, SoundFiles, StaleError
from rhogpu.storage.retry import patiently, stops_the_job

# After one of these, no other configuration would fare better.
_FATAL = (BackendError, StaleError, WriteError)


@dataclass
class Outcome:
    """Of the whole team."""

    run: Run | None = None
    #: Why each configuration that failed did so.
    failures: dict[str, str] = field(default_factory=dict)
    #: What ended the work early, if anything did.
    endings: list[Exception | Stopped] = field(default_factory=list)
    #: The configurations in correlators.h5, and the usable ones that are not.
    collected: list[str] = field(default_factory=list)
    uncollected: list[str] = field(default_factory=list)


class Job:
    def __init__(
        self, path: Path, goal: Stage, team: Team, reporter: Reporter, time_limit: float | None
    ) -> None:
        self.path, self.goal, self.team, self.reporter = path, goal, team, reporter
        self.stopper = Stopper(time_limit)
        self.outcome = Outcome()
        self.missing: dict[str, Missing] = {}
        #: The ranks that share this one's lattice, and their share of the work.
        self.group, self.share = ALONE, Share()
        self._everyone = team.group(team.size)
        self._shared: Configuration | None = None
        self._sound: SoundFiles = set()

    def execute(self, backend: str, split: int | None = None) -> Outcome:
        """Faults that the user can act on come back in the outcome, on every rank."""
        with self.stopper.catching_signals(), threadpool_limits(self.team.threads):
            with warnings.catch_warnings():
                if not self.team.leads:
                    warnings.simplefilter("ignore", RhoWarning)  # they are the same on every rank
                ready = (
                    self._step(partial(self._survey, split), self._everyone)
                    and self._step(partial(self._equip, backend))
                    and self._step(self._lay_out, self._everyone)
                )
            if ready:
                self.group = self.team.group(self.layout.split)
                if not self.group.leads:
                    self.reporter = Muted(self.reporter.verbosity)
                if self._step(self._work, self.group):
                    self._step(self._complete_shared, self.group)
                endings = self.outcome.endings
                if all(isinstance(e, Stopped) and e.status == OUT_OF_TIME for e in endings):
                    self._step(self._collect)
        return self.outcome

    def _step(self, step: Callable[[], None], group: Group = ALONE) -> bool:
        """Run `step`, in which the ranks of `group` may talk. Then pool what all have found.

        True if it went well on all.
        """
        ending: Exception | Stopped | None = None
        try:
            with self.stopper.together(group):
                step()
        except (RhoError, Stopped) as fault:
            ending = fault
        except OSError as fault:
            ending = RhoError(str(fault))
        except MemoryError as fault:
            ending = BackendError(f"out of memory: {fault}")
        for theirs, failures, missing in self.team.exchange(
            (ending, self.outcome.failures, self.missing)
        ):
            self.outcome.endings += [theirs] if theirs else []
            self.outcome.failures |= failures
            self.missing |= missing
        return not self.outcome.endings

    def _survey(self, split: int | None) -> None:
        """Refuse bad settings and stale results before any work."""
        team, self._splits = self.team, self.team.splits(split)
        self.run = self.outcome.run = load_run(self.path)
        if self.run.gauge_files:
            make_folder(self.run.out_dir)
        shard = team.shard or Share()
        with self.reporter.progress("reading the gauge files", 1) as advance:
            start = shard.index / shard.count
            self.ensemble = survey(self.run, start, advance, team=self._everyone)
        self.workload = Workload(self.run, self.ensemble.box(self.run))
        inversions = self.workload.inversions
        self.outcome.failures |= self.ensemble.rejected
        for config in self.ensemble.configurations[team.rank :: team.size]:
            store = Store(self.run, config, self.goal, verify=False, inversions=inversions)
            self.missing[config.name] = store.missing()
        refuse_stale_collection(self.run, self.goal)
        if self.run.analysis.weights is not None:
            self._warn_of_missing_weights()

    def _warn_of_missing_weights(self) -> None:
        """Only the analysis needs them, and they may yet be measured while the solves run."""
        from rhogpu.analysis.ensemble import weights_of  # a job without weights is spared the fits

        settings, configs = self.run.analysis, self.ensemble.configurations
        try:
            weights_of([c.name for c in configs if c.name not in settings.exclude], settings)
        except RhoError as fault:
            warn(f"the analysis will be refused: {fault}")

    def _equip(self, choice: str) -> None:
        team = self.team
        self.backend = backend = select_backend(choice, device=team.device, threads=team.threads)
        self.reporter.note(f"Backend: {backend.name} ({backend.description})")
        for reason in self.ensemble.rejected.values() if team.leads else ():
            self.reporter.note(f"Skipping: {reason}")

    def _lay_out(self) -> None:
        """Every rank has its backend by now, and none has begun to fill the memory."""
        team, backend, work = self.team, self.backend, list(self.missing.values())
        places = self._everyone.gather((team.node, backend.memory_name))
        room = room_of(backend, team.ranks_on_node, sharers=places.count(places[team.rank]))
        splits, task = self._splits, Task.left(self.workload, self.goal, work)
        if len(splits) > 1:
            # A damaged file may call for a stage that seems to be done.
            with contextlib.suppress(BackendError), self.stopper.together(self._everyone):
                whole = Task.whole(self.workload, self.goal, len(work))
                splits = [smallest_layout(whole, room, splits, self._everyone).split]
        self.layout = layout = smallest_layout(task, room, splits, self._everyone)
        self.share = team.share(layout.split)
        names = self._everyone.gather(backend.name)
        if len({*names[team.rank - team.rank % layout.split :][: layout.split]}) > 1:
            raise BackendError(
                "the ranks that share a lattice must have one backend, but only some have a GPU. "
                "Give --backend cuda to see why, or --backend cpu."
            )
        if any(work):
            backend.memory_share = room.for_backend(layout)
            disk = self.workload.disk_bytes(work, self.goal, self.share.count)
            self.workload.warn_of_disk(disk)

    def _prepare(self) -> None:
        backend, workload, layout = self.backend, self.workload, self.layout
        split = Split(layout.bounds, self.group)
        batch = min(self.group.gather(layout.batch))
        self.tools = Tools(backend, workload, self.stopper, self.reporter, split, batch)
        if layout.split > 1 and any(self.missing.values()):
            self.reporter.note(f"Split: {layout.description}")
        for flavour in layout.task.flavours:
            plan = workload.solver_plan(flavour, batch, layout.split, self._most_solves(flavour))
            self.reporter.note(f"{unit_of('solver', flavour).capitalize()}: {plan.description}")
        for config in self.ensemble.configurations[: 2 * self.share.count * self.group.leads]:
            store = Store(self.run, config, self.goal, verify=False)
            self.stopper.expect(store.recorded_seconds(backend.name, layout.split))

    def _my_parts(self) -> list[tuple[Configuration, Share]]:
        configs, share = self.ensemble.configurations, self.share
        # Shards start at different times, so they cannot agree on what is left to do.
        todo = [c for c in configs if self.team.is_shard or self.missing.get(c.name, True)]
        done = [c for c in configs if not (self.team.is_shard or self.missing.get(c.name, True))]
        work = [(c, Share()) for c in done[share.index :: share.count]]  # to verify their data
        return work + [(todo[index], part) for index, part in assign(len(todo), share)]

    def _most_solves(self, flavour: Flavour) -> int:
        """The most inversions that this group is to solve on one configuration."""
        counts = [0]
        for config, part in self._my_parts():
            mine = self.workload.inversions[flavour][part.index :: part.count]
            solves = self.missing.get(config.name, Missing()).solves
            counts.append(len({*mine} & {*solves.get(flavour, ())}))
        return max(counts)

    def _work(self) -> None:
        self._prepare()
        work = self._my_parts()
        left = sum(bool(self.missing.get(config.name)) for config, _ in work)
        if len(work) > left:
            self.reporter.note(f"{len(work) - left} of {len(work)} configurations are done already")
        durations = []
        for config, part in work:
            started = time.monotonic()
            with self._line_for(config) as line:
                self._attempt(config, part, line)
                if self.missing.get(config.name) and (left := left - 1):
                    durations.append(time.monotonic() - started)
                    remaining = format_duration(left * sum(durations) / len(durations))
                    line += [f"{left} to go, about {remaining}"] if line else []
            if part.index == 0 and part.count > 1 and not self.team.is_shard:
                self._shared = config

    def _complete_shared(self) -> None:
        """A network file system can hide each group's last files from the others for a while."""
        if self._shared and self._shared.name not in self.outcome.failures:
            with self._line_for(self._shared) as line:
                self._attempt(self._shared, Share(), line)

    @contextlib.contextmanager
    def _line_for(self, config: Configuration) -> Iterator[list[str]]:
        """Gathers what is done for a configuration, and says it even if the job then stops."""
        line: list[str] = []
        try:
            yield line
        finally:
            if line:
                self.reporter.result(f"{config.name}: {'; '.join(line)}")

    def _attempt(self, config: Configuration, part: Share, line: list[str]) -> None:
        store = Store(
            self.run,
            config,
            self.goal,
            verify=True,
            sound=self._sound,
            group=self.group,
            inversions=self.workload.inversions,
        )
        try:
            self._advance_despite_damage(Stages(self.tools, store, line), store, part)
        except _FATAL:
            raise
        except (RhoError, OSError) as fault:
            if stops_the_job(fault):
                raise
            self.outcome.failures[config.name] = str(fault)
            self.reporter.note(f"{config.name} failed: {fault}")
            if self.group.leads:
                store.record_failure(str(fault))

    def _advance_despite_damage(self, stages: Stages, store: Store, part: Share) -> None:
        """A file may prove damaged only as it is used, and another job may have removed it."""

        def advance() -> None:
            with self.stopper.together(self.group), warning_through_leader(self.group):
                self._advance(stages, store, part)

        seen: set[str] = set()
        while True:
            try:
                return patiently(advance, store.folder, "checkpoints in")
            except (DamagedError, FileNotFoundError) as fault:
                if str(fault) in seen:
                    raise
                seen.add(str(fault))
                if isinstance(fault, DamagedError) and self.group.leads:
                    store.discard(fault)

    def _advance(self, stages: Stages, store: Store, part: Share) -> None:
        self.group.ask(store.tidy)
        mine = {f: set(every[part.index :: part.count]) for f, every in store.inversions.items()}
        if part.index > 0 and (self.goal is Stage.EIGENSOLVE or not any(mine.values())):
            return
        missing = self.group.ask(store.missing)
        if made_eigenvectors := missing.eigenvectors:
            stages.eigensolve()
            missing = self.group.ask(store.missing)
        for flavour in self.workload.actions:
            if todo := [i for i in missing.solves.get(flavour, ()) if i in mine[flavour]]:
                stages.perambulate(flavour, todo)
                missing = self.group.ask(store.missing)
        if missing.solves:
            return  # whichever group finishes this configuration contracts it
        if missing.correlators:
            stages.contract(self.layout.contraction)
        if not self.group.leads:
            return
        if self.goal is Stage.CONTRACT and not self.run.output.keep_perambulators:
            for path in store.perambulator_files():
                path.unlink(missing_ok=True)
        if self.goal is not Stage.EIGENSOLVE or made_eigenvectors:
            store.clear_failure()

    def _collect(self) -> None:
        if self.goal is Stage.CONTRACT and self.team.leads:
            remove_abandoned(self.run.out_dir)
            with self.stopper.interruptible(False):
                names = self.outcome.collected = collect(self.run, self.ensemble)
            accounted = {*names, *self.outcome.failures}
            self.outcome.uncollected = [
                config.name
                for config in self.ensemble.configurations
                if config.name not in accounted
                and not Store(self.run, config, self.goal, verify=False).failure()
            ]
