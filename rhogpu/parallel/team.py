"""The processes of one job: MPI ranks, one shard of a job array, or a single process.

Groups of ranks talk to other groups only before and after the work, which goes through files.
"""

import contextlib
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from rhogpu.cores import allowed_cores, thread_count
from rhogpu.errors import RhoError
from rhogpu.parallel.group import ALONE, Group, is_partners
from rhogpu.parallel.sharing import Share
from rhogpu.parallel.transport import MpiTransport
from rhogpu.parallel.watch import Neighbour, this_process, watching
from rhogpu.storage.write_behind import finish_writes

T = TypeVar("T")

# Open MPI; MPICH and its kin; MVAPICH; srun (a batch script itself lacks this one).
_LAUNCHER_SIZES = (
    "OMPI_COMM_WORLD_SIZE",
    "PMI_SIZE",
    "MV2_COMM_WORLD_SIZE",
    "SLURM_STEP_NUM_TASKS",
)
_LAUNCHER_RANKS = ("PMIX_RANK", "PALS_RANKID")
_POLL_SECONDS = 0.02
_FORWARDING_SECONDS = 0.5  # an abort drops output that the launcher has not yet passed on
_REPORTING_SECONDS = 2.0  # left to the rank that names the cause
_ABORTING_SECONDS = 2
_WRITING_SECONDS = 10.0  # for a source time: 64^3x128 with 256 modes has 2 GB


@dataclass(frozen=True)
class Team:
    rank: int = 0
    size: int = 1
    #: The part of the work that falls to this job, if it is one of an array.
    shard: Share | None = None
    #: Picks the GPU, modulo the number that this process can see.
    device: int = 0
    ranks_on_node: int = 1
    threads: int | None = None
    communicator: Any = None
    #: The same on the ranks of one node.
    node: int = 0

    @property
    def is_shard(self) -> bool:
        return self.shard is not None and self.shard.count > 1

    @property
    def leads(self) -> bool:
        """Whether this process reports for the job. Each shard is a job of its own."""
        return self.rank == 0

    def splits(self, asked: int | None) -> list[int]:
        """The sizes that its groups can have, ascending, or only the one that is `asked` for."""
        if asked is None:
            return [size for size in range(1, self.size + 1) if self.size % size == 0]
        have = f"this job has {self.size}" if self.size > 1 else "this job is a single process"
        if self.shard is not None and asked != self.size:
            raise RhoError(f"with --split {asked}, each shard needs {asked} MPI ranks, but {have}")
        if self.size % asked:
            raise RhoError(
                f"--split {asked} needs {asked} MPI ranks or a multiple of that, but {have}. "
                f"Start it with `mpirun -n {asked}` or `srun -n {asked}`."
            )
        return [asked]

    def share(self, split: int) -> Share:
        """Of the work, for this rank's group."""
        return self.shard or Share(self.rank // split, self.size // split)

    def group(self, size: int) -> Group:
        """Consecutive ranks, which launchers put on one node. All ranks must ask together."""
        if size == 1:
            return ALONE
        return Group(MpiTransport(self.communicator.Split(self.rank // size, self.rank)))

    def exchange(self, value: T) -> list[T]:
        """Every rank's value, once all have given one."""
        if self.communicator is None:
            return [value]
        arrival = self.communicator.Ibarrier()
        while not arrival.Test():  # a blocking call would spin on a core that others can use
            time.sleep(_POLL_SECONDS)
        return list(self.communicator.allgather(value))


@contextlib.contextmanager
def join_team(
    shard: Share | None = None, threads: int | None = None, split: int | None = None
) -> Iterator[Team]:
    """An exception that escapes on one rank ends them all, so none is left waiting.

    So does the death of a rank. A shard takes MPI only for a `split`.
    """
    launched = next((int(os.environ[v]) for v in _LAUNCHER_SIZES if os.environ.get(v)), None)
    under_launcher = launched > 1 if launched else any(v in os.environ for v in _LAUNCHER_RANKS)
    if not under_launcher or (shard is not None and split in (None, 1)):
        device = shard.index if shard else 0
        yield Team(shard=shard, device=device, threads=threads or thread_count())
        return
    team, neighbours = _mpi_team(launched, shard, threads)

    def abort(message: str | None) -> None:
        """The rank with the message goes first, once it has written what it has solved."""
        if message:
            print(message, file=sys.stderr, flush=True)
            finish_writes(_WRITING_SECONDS)
        time.sleep(_FORWARDING_SECONDS if message else _REPORTING_SECONDS)
        signal.alarm(_ABORTING_SECONDS)  # an abort waits for the launcher, which may be gone
        team.communicator.Abort(1)

    def mourn(message: str | None) -> None:
        time.sleep(0 if message else _WRITING_SECONDS)
        abort(message)

    try:
        with watching(neighbours, team.rank, mourn):
            yield team
            team.exchange(None)
        team.exchange(None)  # no rank may end while another still watches it
    except BaseException as fault:
        abort(None if is_partners(fault) else traceback.format_exc())


def _mpi_team(
    launched: int | None, shard: Share | None, threads: int | None
) -> tuple[Team, list[Neighbour]]:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as fault:
        raise RhoError(
            f"rho was started by an MPI launcher, but mpi4py cannot be loaded ({fault}). "
            "Install rhogpu[mpi], or give each process its own --shard I/N."
        ) from None
    world = MPI.COMM_WORLD
    if launched not in (None, world.size):
        raise RhoError(
            f"the launcher started {launched} processes, but MPI sees {world.size}. Use the "
            "launcher of the MPI that mpi4py loads (with srun, try --mpi=pmix or --mpi=pmi2), "
            "or give each process its own --shard I/N."
        )
    node = world.Split_type(MPI.COMM_TYPE_SHARED)
    threads = threads or thread_count(core_share(node.allgather(allowed_cores()), node.rank))
    neighbours = node.allgather(this_process(world.rank))
    device = node.rank + node.size * (shard.index if shard else 0)
    place = device, node.size, threads, world, neighbours[0].rank
    return Team(world.rank, world.size, shard, *place), neighbours


def core_share(cores: Sequence[set[int]], rank: int) -> int:
    """Threads for `rank`, given the cores that each rank of its node may run on."""
    rivals = sum(bool(cores[rank] & others) for others in cores)
    return max(1, len(cores[rank]) // rivals)
