"""Insertions in dilution space: bra X ket, between the vectors of two stochastic lines."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.contraction.quark_line import bras
from rhogpu.contraction.stacks import factors_of
from rhogpu.contraction.wick import Insertion, ends
from rhogpu.operators.quarks import Flavour


class Vectors:
    """One line's kets (noise, vector, spin, mode) on a slice, and their bras, on the device."""

    def __init__(self, backend: Backend, kets: ComplexArray) -> None:
        self._backend, self._host = backend, kets
        self.noises, self.count = kets.shape[:2]
        self.bras = backend.upload(bras(kets).reshape(self.noises, self.count, -1))
        self._kets: dict[int, DeviceArray] = {}

    def kets(self, width: int) -> DeviceArray:
        if width not in self._kets:
            self._kets[width] = self._backend.upload(self._host[..., :width])
        return self._kets[width]


class MesonFunctions:
    """For lists of insertions that all join the same two flavours.

    Each elemental or chain multiplies the kets once, for all the insertions that have it.
    """

    def __init__(self, backend: Backend, lists: Sequence[Sequence[Insertion]], modes: int) -> None:
        self._backend, self._modes, self._flavours = backend, modes, ends(lists[0][0])
        numbers = {x: k for k, x in enumerate(dict.fromkeys(x for each in lists for x in each))}
        parts, self.stacks = factors_of({k: x for x, k in numbers.items()}, modes)
        # A stack's products are (ket, spin, block, mode), and those of chains (ket, block, spin,
        # mode). These are the kernel's MixedTerm, but for the spin's step.
        places, self._size = {}, 0
        for stack in self.stacks:
            width, count = stack.modes, len(stack.blocks)
            spin_step, block_step = (
                (count * width, width) if stack.spins == 1 else (width, 4 * width)
            )
            for k, block in enumerate(stack.blocks):
                places[block] = self._size, 4 * count * width, width, k * block_step, spin_step
            self._size += 4 * count * width
        self._lists = []
        for insertions in lists:
            firsts, terms, weights = [0], [], []
            for insertion in insertions:
                for spin in range(4):
                    for block, mixing in parts[numbers[insertion]].items():
                        *place, offset, spin_step = places[block]
                        for other in np.flatnonzero(mixing[spin]):
                            terms.append((*place, offset + other * spin_step))
                            weights.append(mixing[spin, other])
                    firsts.append(len(terms))
            tables = (
                np.array(firsts, np.int64),
                np.array(terms, np.int64),
                np.array(weights, complex),
            )
            self._lists.append((len(insertions), [backend.upload(table) for table in tables]))

    def compute(
        self, matrices: Sequence[DeviceArray], vectors: Mapping[Flavour, Vectors]
    ) -> Iterator[DeviceArray]:
        """For each list, (bra's noise, ket's noise, insertion, ket, bra).

        `matrices` are the stacks on one slice.
        """
        backend, modes = self._backend, self._modes
        left, right = (vectors[flavour] for flavour in self._flavours)
        kets, start = right.noises * right.count, 0
        products = backend.empty((kets * self._size,), complex)
        for stack, array in zip(self.stacks, matrices, strict=True):
            inner, size = stack.spins * stack.modes, 4 * kets * len(stack.blocks) * stack.modes
            out = products[start : start + size].reshape(-1, len(stack.blocks) * inner)
            factors = right.kets(stack.modes).reshape(-1, inner), array.reshape(-1, inner)
            backend.matmul(*factors, out, transpose_b=True)
            start += size
        mix_spins = backend.kernel("spin_matrices", "mix_spins", np.float64)
        for count, tables in self._lists:
            rows = backend.empty((kets * count, 4 * modes), complex)
            mix_spins(rows.size // 4, rows, products, *tables, count, kets, right.count, modes)
            found = backend.empty((left.noises, kets * count, left.count), complex)
            for noise in range(left.noises):
                backend.matmul(rows, left.bras[noise], found[noise], transpose_b=True)
            del rows
            yield found.reshape(left.noises, right.noises, count, right.count, left.count)
