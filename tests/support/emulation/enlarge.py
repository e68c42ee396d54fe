"""A recorded launch, enlarged to a lattice that is never allocated.

Two recordings, on one and on two copies of a small lattice, show how each count and each array
grows. The enlarged arrays are untouched virtual memory, and only the block with the last item runs.
"""

from dataclasses import dataclass

import numpy as np

from support.emulation.memory import ndarray, untouched_bytes

_ROWS_FILLED = 300  # more than one block's items


@dataclass(frozen=True)
class Array:
    shape: tuple
    dtype: np.dtype
    table: np.ndarray | None  # the values, if they are integers


def snapshot(args):
    return [
        Array(a.shape, a.dtype, a._values.copy() if a.dtype.kind == "i" else None)
        if isinstance(a, ndarray)
        else a
        for a in args
    ]


def enlarged(once, twice, copies):
    return [_enlarged(a, b, copies) for a, b in zip(once, twice, strict=True)]


def _enlarged(once, twice, copies):
    def grown(small, double):
        return int(small) + (int(double) - int(small)) * (copies - 1)

    if isinstance(once, np.integer):
        return type(once)(grown(once, twice))
    if not isinstance(once, Array):
        return once
    size = grown(np.prod(once.shape), np.prod(twice.shape))
    values = untouched_bytes(size * once.dtype.itemsize).view(once.dtype)
    if once.table is not None:
        _fill_table(values, once.table, twice.table, copies)
    return ndarray(None, None, values)


def _fill_table(values, once, twice, copies):
    """As if the copies were interleaved: row r and site s become the last of `copies` each."""
    if once.size == twice.size:
        values[:] = once.ravel()
        return
    width = once.shape[-1] if once.shape[1:] == twice.shape[1:] and once.ndim > 1 else 1
    rows = (twice.size - once.size) // width
    entries = once.reshape(-1, width)[:rows]
    if twice.max() > once.max():
        entries = (entries + 1) * copies - 1
    runs = values[: rows * copies * width].reshape(rows, copies, width)
    runs[:, -_ROWS_FILLED:] = entries[:, None]


def last_reach(function, args, block, in_teams):
    """For each array, how far through it the last block's accesses go, from 0 to 1."""
    count = int(args[0])
    blocks = count if in_teams else -(-count // block[1])
    reach = function.run((blocks,), block, args, first_block=blocks - 1).reach
    return {position: end / args[position].nbytes for position, end in reach.items()}
