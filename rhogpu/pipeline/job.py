"""One command's work over the whole ensemble, shared among the processes of a team."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from threadpoolctl import threadpool_limits

from rhogpu.backend import select_backend
from rhogpu.backend.host_memory import available_memory
from rhogpu.distillation.perambulator import plan_in_box
from rhogpu.errors import BackendError, RhoError, RhoWarning
from rhogpu.parallel.sharing import Share, assign
from rhogpu.parallel.team import Team
from rhogpu.pipeline.collect import collect, refuse_stale_collection
from rhogpu.pipeline.ensemble import Configuration, survey
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.stages import Reporter, Stages, Tools
from rhogpu.pipeline.stopping import OUT_OF_TIME, Stopped, Stopper, format_duration
from rhogpu.pipeline.store import Missing, Store
from rhogpu.pipeline.workload import Workload, format_bytes
from rhogpu.settings.run_file import Run, load_run
from rhogpu.storage.atomic import WriteError, make_folder, remove_abandoned
from rhogpu.storage.checkpoint import DamagedError, StaleError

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
        self._split: Configuration | None = None

    def execute(self, backend: str) -> Outcome:
        """Faults that the user can act on come back in the outcome, on every rank."""
        with self.stopper.catching_signals(), threadpool_limits(self.team.threads):
            with warnings.catch_warnings():
                if not self.team.leads:
                    warnings.simplefilter("ignore", RhoWarning)  # they are the same on every rank
                ready = self._together(self._survey) and self._together(
                    lambda: self._equip(backend)
                )
            if ready:
                if self._together(self._work):
                    self._together(self._complete_split)
                endings = self.outcome.endings
                if all(isinstance(e, Stopped) and e.status == OUT_OF_TIME for e in endings):
                    self._together(self._collect)
        return self.outcome

    def _together(self, step: Callable[[], None]) -> bool:
        """Run `step`, then pool what each rank has found. True if it went well on all."""
        ending: Exception | Stopped | None = None
        try:
            with self.stopper.interruptible():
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

    def _survey(self) -> None:
        """Refuse bad settings and stale results before any work."""
        self.run = self.outcome.run = load_run(self.path)
        share = self.team.share
        if self.run.gauge_files:
            make_folder(self.run.out_dir)
        with self.reporter.progress("reading the gauge files", 1) as advance:
            self.ensemble = survey(self.run, share.index / share.count, advance)
        self.workload = Workload(self.run, self.ensemble.dims)
        self.outcome.failures |= self.ensemble.rejected
        mine = slice(None) if self.team.is_shard else slice(share.index, None, share.count)
        for config in self.ensemble.configurations[mine]:
            self.missing[config.name] = Store(self.run, config, self.goal, verify=False).missing()
        refuse_stale_collection(self.run, self.goal)

    def _equip(self, choice: str) -> None:
        run, team, workload = self.run, self.team, self.workload
        backend = select_backend(choice, device=team.device, threads=team.threads)
        self.reporter.note(f"Backend: {backend.name} ({backend.description})")
        self.tools = Tools(backend, workload, self.stopper, self.reporter)
        for reason in self.ensemble.rejected.values() if team.leads else ():
            self.reporter.note(f"Skipping: {reason}")
        work = list(self.missing.values())
        device_bytes = 0
        if any(missing.source_times for missing in work):
            plan = plan_in_box(backend, workload.box, run.distillation.modes, workload.solver)
            device_bytes = plan.device_bytes
        if any(missing.correlators for missing in work):
            device_bytes = max(device_bytes, workload.contraction.peak_bytes)
        if any(work):
            host_bytes = workload.host_bytes(self.goal) + device_bytes * (backend.name == "cpu")
            host_free = available_memory() // team.ranks_on_node
            _require_memory("host", host_bytes, host_free)
            _require_memory(backend.name, device_bytes, backend.free_memory())
            workload.warn_of_disk(workload.disk_bytes(work, self.goal, team.share.count))
        for config in self.ensemble.configurations[: 2 * team.share.count]:
            store = Store(run, config, self.goal, verify=False)
            self.stopper.expect(store.recorded_seconds(backend.name))

    def _work(self) -> None:
        configs, share = self.ensemble.configurations, self.team.share
        # Shards start at different times, so they cannot agree on what is left to do.
        todo = [c for c in configs if self.team.is_shard or self.missing.get(c.name, True)]
        done = [c for c in configs if not (self.team.is_shard or self.missing.get(c.name, True))]
        work = [(c, Share()) for c in done[share.index :: share.count]]  # to verify their data
        work += [(todo[index], part) for index, part in assign(len(todo), share)]
        left = sum(bool(self.missing.get(config.name)) for config, _ in work)
        if len(work) > left:
            self.reporter.note(f"{len(work) - left} of {len(work)} configurations are done already")
        durations = []
        for config, part in work:
            started = time.monotonic()
            self._attempt(config, part)
            if self.missing.get(config.name) and (left := left - 1):
                durations.append(time.monotonic() - started)
                remaining = format_duration(left * sum(durations) / len(durations))
                self.reporter.note(f"{left} to go, about {remaining}")
            if part.index == 0 and part.count > 1 and not self.team.is_shard:
                self._split = config

    def _complete_split(self) -> None:
        """A network file system can hide each rank's last files from the others for a while."""
        if self._split and self._split.name not in self.outcome.failures:
            self._attempt(self._split, Share())

    def _attempt(self, config: Configuration, part: Share) -> None:
        store = Store(self.run, config, self.goal, verify=True)
        try:
            self._advance_despite_damage(store, part)
        except _FATAL:
            raise
        except (RhoError, OSError) as fault:
            self.outcome.failures[config.name] = str(fault)
            self.reporter.note(f"{config.name} failed: {fault}")
            store.record_failure(str(fault))

    def _advance_despite_damage(self, store: Store, part: Share) -> None:
        """Files are verified again as they are used, and another job may have removed them."""
        stages = Stages(self.tools, store)
        seen: set[str] = set()
        while True:
            try:
                return self._advance(stages, store, part)
            except (DamagedError, FileNotFoundError) as fault:
                if str(fault) in seen:
                    raise
                seen.add(str(fault))
                if isinstance(fault, DamagedError):
                    store.discard(fault)

    def _advance(self, stages: Stages, store: Store, part: Share) -> None:
        store.tidy()
        mine: Sequence[int] = store.source_times[part.index :: part.count]
        if part.index > 0 and (self.goal is Stage.EIGENSOLVE or not mine):
            return
        missing = store.missing()
        if made_eigenvectors := missing.eigenvectors:
            stages.eigensolve()
            missing = store.missing()
        if times := [t for t in missing.source_times if t in mine]:
            stages.perambulate(times)
            missing = store.missing()
        if missing.source_times:
            return  # whichever process finishes this configuration contracts it
        if missing.correlators:
            stages.contract(self.workload.contraction)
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


def _require_memory(where: str, needed: int, free: int) -> None:
    if needed > free:
        raise BackendError(
            f"each process needs about {format_bytes(needed)} of {where} memory, but has "
            f"{format_bytes(free)}. Use fewer modes in distillation.widths, a smaller "
            "solver.batch, fewer ranks on a node, or a larger machine."
        )
