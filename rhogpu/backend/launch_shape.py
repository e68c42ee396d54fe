"""The CUDA grid and block for the loops of kernels/common.cuh."""

from typing import NamedTuple

from rhogpu.backend.source import KernelInstance

ITEM_THREADS = 128
#: Of a team that shares memory. It fixes the order of the team's sums.
TEAM_THREADS = 256
#: What any other team may have. No result depends on it.
TEAM_SIZES = (128, 192, 256, 384, 512, 768, 1024)
#: Each team at work has scratch space, so this bounds their memory.
TEAMS_PER_MULTIPROCESSOR = 4
# The loops stride over what a capped grid leaves. The cap is high, because blocks that start in
# order sweep the lattice once and so find their neighbours in the L2 cache.
MAX_ITEM_BLOCKS = 2**20
_WARP = 32
# From sm_70 on, a multiprocessor has four such register files, and a thread takes 8 at a time.
_REGISTER_FILES, _REGISTERS_PER_FILE, _REGISTER_STEP = 4, 16384, 8


class LaunchShape(NamedTuple):
    grid: tuple[int]
    block: tuple[int, int]


class Room(NamedTuple):
    """What one device can hold of one kernel."""

    multiprocessors: int
    threads_per_multiprocessor: int
    registers: int  # of a thread
    shares_memory: bool = False

    def teams(self, threads: int) -> int:
        """Of that size, at work at once."""
        registers = -(-self.registers // _REGISTER_STEP) * _REGISTER_STEP
        warps = _REGISTER_FILES * (_REGISTERS_PER_FILE // (_WARP * registers))
        resident = min(_WARP * warps, self.threads_per_multiprocessor) // threads
        return self.multiprocessors * min(resident, TEAMS_PER_MULTIPROCESSOR)

    def occupancy(self, threads: int, tasks: int) -> float:
        """The share of the device's threads at work, as a mean over the waves of equal tasks."""
        waves = -(-tasks // self.teams(threads))
        return tasks * threads / (waves * self.multiprocessors * self.threads_per_multiprocessor)

    @property
    def team_sizes(self) -> list[int]:
        return [TEAM_THREADS] if self.shares_memory else list(filter(self.teams, TEAM_SIZES))

    def team_size(self, tasks: int, asked: int | None = None) -> int:
        """`asked` if the kernel allows it. Otherwise the smallest of the highest occupancy."""
        if asked and asked in self.team_sizes:
            return asked
        return max(self.team_sizes, key=lambda threads: self.occupancy(threads, tasks))


def launch_shape(
    instance: KernelInstance, count: int, room: Room, team: int | None = None
) -> LaunchShape:
    """For `count` > 0 items or tasks. threadIdx.x is the lane, so a warp's loads coalesce."""
    threads = room.team_size(count, team) if instance.in_teams else ITEM_THREADS
    rows, remainder = divmod(threads, instance.lanes)
    if remainder:
        raise ValueError(f"{instance.expression}: the lanes must divide {threads} threads")
    if instance.in_teams:  # a team that had to wait for room would start its share of tasks late
        return LaunchShape((min(count, room.teams(threads)),), (instance.lanes, rows))
    return LaunchShape((min(-(-count // rows), MAX_ITEM_BLOCKS),), (instance.lanes, rows))
