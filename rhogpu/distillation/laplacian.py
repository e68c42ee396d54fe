"""The Laplacian and the covariant derivative of one time slice, on blocks of vectors.

A block is a real device array (site, colour, re/im, column). Seen as a matrix with rows
(site, colour), it makes a complex product of blocks one real matrix product.
"""

import math

import numpy as np
from numpy.typing import DTypeLike

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend, DeviceArray
from rhogpu.lattice.geometry import neighbour_table
from rhogpu.lattice.ordering import checkerboard

#: Blocks have a multiple of this many columns: a cache line, or two GPU memory sectors.
LANES = 8


def padded_columns(count: int) -> int:
    return LANES * math.ceil(count / LANES)


def to_block(backend: Backend, vectors: ComplexArray) -> DeviceArray:
    """From (mode, z, y, x, colour), padded with zero columns."""
    count = len(vectors)
    columns = vectors.reshape(count, -1, 3).transpose(1, 2, 0)
    block = np.zeros((len(columns), 3, 2, padded_columns(count)))
    block[:, :, 0, :count], block[:, :, 1, :count] = columns.real, columns.imag
    return backend.upload(block)


def from_block(backend: Backend, block: DeviceArray, count: int | None = None) -> ComplexArray:
    """To (column, site, colour) on the host: all columns, or the first `count`."""
    columns = backend.download(block).transpose(3, 0, 1, 2)[:count]
    return np.ascontiguousarray(columns, dtype=np.float64).view(np.complex128)[..., 0]


def overlaps(backend: Backend, a: DeviceArray, b: DeviceArray) -> ComplexArray:
    """a^+ b, on the host."""
    product = backend.matmul(_as_matrix(a), _as_matrix(b), transpose_a=True)
    parts = backend.download(product).astype(np.float64).reshape(2, a.shape[-1], 2, b.shape[-1])
    (re_re, re_im), (im_re, im_im) = parts.swapaxes(1, 2)
    return np.asarray(re_re + im_im + 1j * (re_im - im_re))


def mix_columns(
    backend: Backend, block: DeviceArray, mixing: ComplexArray, out: DeviceArray
) -> None:
    """out = block @ mixing."""
    real_form = np.block([[mixing.real, mixing.imag], [-mixing.imag, mixing.real]])
    backend.matmul(
        _as_matrix(block), backend.upload(real_form.astype(block.dtype)), _as_matrix(out)
    )


def _as_matrix(block: DeviceArray) -> DeviceArray:
    return block.reshape(3 * block.shape[0], -1)


class SliceOperators:
    """Operators made of the spatial links (z, y, x, mu, 3, 3) of one slice.

    Blocks hold the sites in lexicographic order, or with `even_first` the even ones before the odd.
    """

    def __init__(
        self,
        backend: Backend,
        slice_links: ComplexArray,
        real: DTypeLike = np.float64,
        even_first: bool = False,
    ) -> None:
        self.backend, self.real = backend, real
        self.extents = slice_links.shape[2::-1]
        self.sites = math.prod(self.extents)
        self.order, neighbours = (
            np.arange(self.sites, dtype=np.int32),
            neighbour_table(self.extents),
        )
        if even_first:
            self.order, neighbours = checkerboard(self.extents)
        spatial = slice_links.reshape(self.sites, -1, 3, 3)[self.order, :3]
        spatial = spatial.astype(np.result_type(real, np.complex64))
        self._geometry = backend.upload(spatial), backend.upload(neighbours)

    def laplacian(
        self,
        block: DeviceArray,
        out: DeviceArray,
        weight: float = 1.0,
        shift: float = 0.0,
        keep: float = 0.0,
        skipped: int = 0,
        parity: int = 0,
    ) -> None:
        """out = weight (6 - hopping - shift) block + keep out, but for `skipped` groups of LANES
        leading columns. With shift = 6, `block` may be the half of that `parity` and `out` the
        other half."""
        groups, rows = block.shape[-1] // LANES, block.shape[0]
        firsts = (1 - parity) * (self.sites - rows), parity * (self.sites - rows)
        kernel = self.backend.kernel("laplacian", "laplacian", self.real, LANES)
        layout = *self._geometry, groups, skipped, *firsts
        kernel(rows * (groups - skipped), out, block, *layout, weight, shift, keep)

    def residuals(self, block: DeviceArray, values: RealArray) -> RealArray:
        """|(Laplacian - value) column| for each column."""
        groups, length = block.shape[-1] // LANES, self.extents[0]
        rows = self.sites // length
        norms = self.backend.empty((rows, block.shape[-1]), np.float64)
        shifts = self.backend.upload(values.astype(self.real))
        kernel = self.backend.kernel("laplacian", "laplacian_residuals", self.real, LANES)
        kernel(rows * groups, norms, block, shifts, *self._geometry, groups, length)
        return np.asarray(np.sqrt(self.backend.download(norms).sum(axis=0)))

    def derivative(self, axis: int, block: DeviceArray) -> DeviceArray:
        """(N_i v)(x) = U_i(x) v(x + i) - U_i(x - i)^+ v(x - i)."""
        groups = block.shape[-1] // LANES
        out = self.backend.empty(block.shape, self.real)
        kernel = self.backend.kernel("laplacian", "derivative", self.real, LANES)
        kernel(self.sites * groups, out, block, *self._geometry, groups, axis)
        return out
