"""Complex matrices as the factors of real matrix products.

a and b are spins, i and j outer modes, and k the mode that is summed. A left factor has re/im with
its columns, and a right factor has both (re, im) and (-im, re) as rows.
"""

from collections.abc import Sequence

import numpy as np

from rhogpu.backend import Backend, DeviceArray
from rhogpu.contraction.stacks import Stack
from rhogpu.contraction.tile_tables import padded


class RealForm:
    """A real array that is filled from complex matrices (m, spin, spin, row, column).

    The arguments after `shape` are the fields of RealLayout in kernels/spin_matrices.cuh.
    """

    def __init__(
        self,
        backend: Backend,
        shape: Sequence[int],
        extents: tuple[int, int, int],
        steps_in: Sequence[int],
        steps_out: Sequence[int],
        imaginary: int,
        second_row: int = 0,
    ) -> None:
        self.array = backend.zeros(shape, np.float64)
        self._items = extents[1] * extents[2]
        layout = [*extents, *steps_in, *steps_out, imaginary, second_row]
        self._layout = backend.upload(np.array(layout, np.int64))
        self._kernel = backend.kernel("spin_matrices", "to_real_form", np.float64)

    def fill(self, matrices: DeviceArray, count: int, offset: int = 0) -> None:
        self._kernel(count * self._items, self.array.reshape(-1)[offset:], matrices, self._layout)


def perambulator_on_right(
    backend: Backend, slices: int, modes: int, width: int, lanes: int
) -> RealForm:
    """(t, k < width, row re/im, a, b, re/im, j)"""
    length = padded(modes, lanes)
    steps = (64 * width * length, 8 * length, 2 * length, 64 * length, 1)
    shape, extents = (slices, steps[0]), (4, width, modes)
    return RealForm(backend, shape, extents, _perambulator_steps(modes), steps, length, 32 * length)


def perambulator_on_left(backend: Backend, slices: int, modes: int, width: int) -> RealForm:
    """(t, i, a, b, k < width, re/im)"""
    steps = (32 * modes * width, 8 * width, 2 * width, 32 * width, 2)
    shape, extents = (slices, steps[0]), (4, modes, width)
    return RealForm(backend, shape, extents, _perambulator_steps(modes), steps, 1)


def stack_on_left(backend: Backend, stack: Stack, matrices: DeviceArray) -> DeviceArray:
    """(t, block i a, k re/im b), from matrices (block, t, a i, b k)."""
    spins, width, count = stack.spins, stack.modes, len(stack.blocks)
    size, slices = spins * width, matrices.shape[1]
    steps_in = (size * size, size * width, width, size, 1)
    steps = (2 * count * size * size, 2 * size, 1, 2 * size * spins, 2 * spins)
    shape = (slices, count * size, 2 * size)
    form = RealForm(backend, shape, (spins, width, width), steps_in, steps, spins)
    for block in range(count):
        form.fill(matrices[block], slices, offset=2 * block * size * size)
    return form.array


def stack_on_right(backend: Backend, stack: Stack, lanes: int) -> RealForm:
    """(a k row re/im, block b re/im j), from one slice's matrices (block, a k, b j)."""
    spins, width, length = stack.spins, stack.modes, padded(stack.modes, lanes)
    size, row = spins * width, 2 * len(stack.blocks) * spins * length
    steps_in = (size * size, size * width, width, size, 1)
    steps = (2 * spins * length, 2 * width * row, 2 * length, 2 * row, 1)
    return RealForm(backend, (2 * size, row), (spins, width, width), steps_in, steps, length, row)


def _perambulator_steps(modes: int) -> tuple[int, ...]:
    return 16 * modes**2, 4 * modes**2, modes**2, modes, 1
