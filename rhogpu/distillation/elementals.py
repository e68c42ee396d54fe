"""Elementals: (N_left V)^+ exp(i p.x) (N_right V) for the Laplacian modes V of one slice."""

from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.distillation.laplacian import LANES, SliceOperators, overlaps, to_block
from rhogpu.lattice.box import plane_wave


class Elemental(NamedTuple):
    #: In units of 2 pi / L, along x, y and z.
    momentum: tuple[int, int, int]
    #: The axes of the derivatives on each side, in the order in which they act on the modes.
    right: tuple[int, ...] = ()
    left: tuple[int, ...] = ()

    def adjoint(self) -> "Elemental":
        x, y, z = self.momentum
        return Elemental((-x, -y, -z), self.left, self.right)


def elementals(
    backend: Backend, slice_links: ComplexArray, vectors: ComplexArray, wanted: Iterable[Elemental]
) -> dict[Elemental, ComplexArray]:
    """Matrices (mode, mode), from links (z, y, x, mu, 3, 3) and vectors (mode, z, y, x, colour)."""
    operators = SliceOperators(backend, slice_links)
    blocks: dict[tuple[int, ...], DeviceArray] = {(): to_block(backend, vectors)}

    def derived(axes: tuple[int, ...]) -> DeviceArray:
        for count in range(1, len(axes) + 1):
            if axes[:count] not in blocks:
                before = blocks[axes[: count - 1]]
                blocks[axes[:count]] = operators.derivative(axes[count - 1], before)
        return blocks[axes]

    phased = backend.empty(blocks[()].shape, np.float64)
    groups, modes = phased.shape[-1] // LANES, len(vectors)
    apply_phase = backend.kernel("phase", "apply_phase", np.float64, LANES)
    computed = {key: max(key, key.adjoint()) for key in wanted}
    matrices = {}
    for momentum, same_momentum in groupby(sorted(set(computed.values())), lambda e: e.momentum):
        phases = backend.upload(plane_wave(momentum, operators.extents).ravel())
        for right, same_right in groupby(same_momentum, lambda e: e.right):
            apply_phase(operators.sites * groups, phased, derived(right), phases, groups)
            for key in same_right:
                matrices[key] = overlaps(backend, derived(key.left), phased)[:modes, :modes]
    return {
        key: matrices[key] if key == known else matrices[known].conj().T
        for key, known in computed.items()
    }
