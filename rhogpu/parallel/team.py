"""The processes of one job: MPI ranks, one shard of a job array, or a single process.

Ranks talk only to compare notes before and after the work, which goes through the file system.
"""

import contextlib
import os
import sys
import time
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from rhogpu.cores import allowed_cores, thread_count
from rhogpu.errors import RhoError
from rhogpu.parallel.sharing import Share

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


@dataclass(frozen=True)
class Team:
    share: Share = field(default_factory=Share)
    #: Picks the GPU, modulo the number that this process can see.
    device: int = 0
    ranks_on_node: int = 1
    threads: int | None = None
    communicator: Any = None
    #: The same on the ranks of one node.
    node: int = 0

    @property
    def is_shard(self) -> bool:
        return self.communicator is None and self.share.count > 1

    @property
    def leads(self) -> bool:
        """Whether this process reports for the job. Each shard is a job of its own."""
        return self.communicator is None or self.share.index == 0

    def exchange(self, value: T) -> list[T]:
        """Every rank's value, once all have given one."""
        if self.communicator is None:
            return [value]
        arrival = self.communicator.Ibarrier()
        while not arrival.Test():  # a blocking call would spin on a core that others can use
            time.sleep(_POLL_SECONDS)
        return list(self.communicator.allgather(value))


@contextlib.contextmanager
def join_team(shard: Share | None = None, threads: int | None = None) -> Iterator[Team]:
    """An exception that escapes on one rank ends them all, so none is left waiting."""
    launched = next((int(os.environ[v]) for v in _LAUNCHER_SIZES if os.environ.get(v)), None)
    under_launcher = launched > 1 if launched else any(v in os.environ for v in _LAUNCHER_RANKS)
    if shard is not None or not under_launcher:
        share = shard or Share()
        yield Team(share, share.index, threads=threads or thread_count())
        return
    team = _mpi_team(launched, threads)
    try:
        yield team
    except BaseException:
        print(traceback.format_exc(), file=sys.stderr, flush=True)
        time.sleep(_FORWARDING_SECONDS)
        team.communicator.Abort(1)


def _mpi_team(launched: int | None, threads: int | None) -> Team:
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
    share = Share(world.rank, world.size)
    return Team(share, node.rank, node.size, threads, world, node.bcast(world.rank))


def core_share(cores: Sequence[set[int]], rank: int) -> int:
    """Threads for `rank`, given the cores that each rank of its node may run on."""
    rivals = sum(bool(cores[rank] & others) for others in cores)
    return max(1, len(cores[rank]) // rivals)
