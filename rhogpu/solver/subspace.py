"""The deflation subspace: a few fields, cut into blocks and split by chirality."""

import math
from collections.abc import Iterator

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.errors import ConvergenceError
from rhogpu.lattice.ordering import Ordering
from rhogpu.parallel.group import ALONE, Group
from rhogpu.solver.in_step import failing_on_all, leaders

#: The number of modes is a multiple of this, as in kernels/coarse.cuh.
TILE = 6
PARTS = 16


class Subspace:
    """The prolongator P. A coarse field is (block, chirality x mode, re/im, lane)."""

    def __init__(
        self, backend: Backend, ordering: Ordering, modes: int, lanes: int, group: Group = ALONE
    ) -> None:
        self.backend, self.ordering, self.modes, self.lanes = backend, ordering, modes, lanes
        self._group = group
        self.coarse_shape = ordering.block_count, 2 * modes, 2, lanes
        shape = 2 * ordering.block_count, 6 * ordering.block_volume, 2 * modes
        self._basis = backend.zeros(shape, np.float32)

    def restrict(self, coarse: DeviceArray, fine: DeviceArray) -> None:
        """coarse = P^+ fine"""
        count = 2 * self.ordering.block_count * self.modes // TILE
        self._launch("restrict_field", count, coarse, fine, self._basis)

    def prolong(self, fine: DeviceArray, coarse: DeviceArray) -> None:
        """fine = P coarse"""
        self._launch("prolong_field", 2 * self.ordering.volume, fine, coarse, self._basis)

    def batches(self, columns: int) -> Iterator[slice]:
        for first in range(0, columns, self.lanes):
            yield slice(first, min(first + self.lanes, columns))

    def store(self, modes: slice, fine: DeviceArray) -> None:
        """Replace these modes by the first lanes of a field."""
        count, used = 12 * self.ordering.volume, modes.stop - modes.start
        self._launch("store_modes", count, self._basis, fine, extra=(modes.start, used))

    def upload_coarse(self, columns: ComplexArray) -> DeviceArray:
        """From (block, component, lane), padded with zero lanes. Blocks may broadcast."""
        host = np.zeros(self.coarse_shape, np.float32)
        used = columns.shape[-1]
        host[:, :, 0, :used], host[:, :, 1, :used] = columns.real, columns.imag
        return self.backend.upload(host)

    def orthonormalise(self) -> ComplexArray:
        """Make P^+ P = 1. Returns the stored fields, orthonormalised as whole fields, as coarse
        vectors (block, component, field)."""
        content = np.empty((self._basis.shape[0], self.modes, self.modes), np.complex128)
        whole_gram = np.zeros((self.modes, self.modes), np.complex128)
        with failing_on_all(self._group):
            for part in self._parts():
                content[part] = gram = self._gram(part)
                whole_gram += gram.sum(axis=0)
                # A second pass removes the rounding errors of the first.
                for repeat in range(2):
                    mixing = whitening(self._gram(part) if repeat else gram)
                    self._mix(self, part, mixing)
                    content[part] = mixing.conj().mT @ content[part]
        mixing = leaders(self._group, whitening(self._group.sum(whole_gram)))
        fields = content.reshape(-1, self.modes) @ mixing
        return fields.reshape(self.ordering.block_count, 2 * self.modes, self.modes)

    def concentrate(self, target: "Subspace", count: int) -> None:
        """Give `target`, which may be this one, the `count` leading singular vectors of each block
        and chirality, times their singular values. Its other modes become zero."""
        padding = (0, 0), (0, 0), (0, target.modes - count)
        with failing_on_all(self._group):
            for part in self._parts():
                directions = np.linalg.eigh(self._gram(part))[1][..., : -count - 1 : -1]
                self._mix(target, part, np.pad(directions, padding))

    def _parts(self) -> Iterator[slice]:
        """Of the blocks' halves, so that mixing them needs no second basis."""
        halves = self._basis.shape[0]
        step = math.ceil(halves / PARTS)
        return (slice(first, first + step) for first in range(0, halves, step))

    def _mix(self, target: "Subspace", part: slice, mixing: ComplexArray) -> None:
        """target = basis mixing"""
        backend = self.backend
        rows = np.stack([mixing, 1j * mixing], axis=2).astype(np.complex64)
        real_form = backend.upload(rows.view(np.float32).reshape(len(rows), 2 * self.modes, -1))
        backend.copy(target._basis[part], backend.matmul(self._basis[part], real_form))

    def _gram(self, part: slice) -> ComplexArray:
        product = self.backend.matmul(self._basis[part], self._basis[part], transpose_a=True)
        parts = self.backend.download(product).astype(np.float64)
        re, im = parts[:, ::2], parts[:, 1::2]
        result: ComplexArray = re[..., ::2] + im[..., 1::2] + 1j * (re[..., 1::2] - im[..., ::2])
        if not np.isfinite(result).all():
            raise ConvergenceError("the deflation set-up gave NaN: the operator may be singular")
        return result

    def _launch(self, name: str, *arguments: object, extra: tuple[int, ...] = ()) -> None:
        kernel = self.backend.kernel("coarse", name, np.float32, self.lanes)
        kernel(*arguments, self.ordering.block_volume, self.modes, *extra)


def whitening(gram: ComplexArray) -> ComplexArray:
    """W with W^+ gram W = 1. Directions lost in rounding come out as noise, which does no harm."""
    scales = (gram.diagonal(axis1=-2, axis2=-1).real + 1e-35) ** -0.5
    scaled = gram * scales[..., :, None] * scales[..., None, :]
    weights, directions = np.linalg.eigh(scaled)
    floor = 1e-6 * weights[..., -1:]
    return np.asarray(
        scales[..., :, None] * directions / np.sqrt(np.maximum(weights, floor))[..., None, :]
    )
