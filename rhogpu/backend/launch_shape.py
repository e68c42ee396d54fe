"""The CUDA grid and block for the loops of kernels/common.cuh."""

from typing import NamedTuple

from rhogpu.backend.source import KernelInstance

ITEM_THREADS = 128
TEAM_THREADS = 256
# The loops stride over what a capped grid leaves. The cap is high, because blocks that start in
# order sweep the lattice once and so find their neighbours in the L2 cache.
MAX_ITEM_BLOCKS = 2**20


class LaunchShape(NamedTuple):
    grid: tuple[int]
    block: tuple[int, int]


def launch_shape(instance: KernelInstance, count: int, max_teams: int) -> LaunchShape:
    """For `count` > 0 items or tasks. threadIdx.x is the lane, so a warp's loads coalesce."""
    threads = TEAM_THREADS if instance.in_teams else ITEM_THREADS
    rows, remainder = divmod(threads, instance.lanes)
    if remainder:
        raise ValueError(f"{instance.expression}: the lanes must divide {threads} threads")
    blocks = min(count, max_teams) if instance.in_teams else min(-(-count // rows), MAX_ITEM_BLOCKS)
    return LaunchShape((blocks,), (instance.lanes, rows))
