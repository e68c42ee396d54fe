"""Matrix products, and the two kernels that measure the processor's limits."""

from collections.abc import Iterator

import numpy as np

from rhogpu.doctor.sample import DOUBLE, SINGLE, Comparison, Sample, compare

CHAINS = 12  # as in kernels/peak.cuh


def matrix_products(sample: Sample) -> Iterator[Comparison]:
    """Reduced precision, such as TF32, fails here."""
    backend, a, b = sample.backend, sample.noise(2, 64, 48), sample.noise(2, 64, 32)
    for dtype, tolerance in ((np.complex128, DOUBLE), (np.complex64, SINGLE)):
        left, right = backend.upload(a.astype(dtype)), backend.upload(b.astype(dtype))
        batched = backend.download(backend.matmul(left, right, transpose_a=True))
        single = backend.download(backend.matmul(left[0], right[0], transpose_a=True))
        plain = (a.mT @ b)[[0, 1, 0]]
        yield compare(f"matrix products, {dtype.__name__}", [*batched, single], plain, tolerance)


def arithmetic(sample: Sample) -> Iterator[Comparison]:
    backend, lanes, items = sample.backend, sample.lanes, 100
    x = sample.rng.random((items, CHAINS, lanes), np.float32)
    y = backend.zeros(x.shape, np.float32)
    backend.kernel("peak", "stream_add", np.float32, lanes)(items * CHAINS, y, backend.upload(x))
    backend.kernel("peak", "multiply_add", np.float32, lanes)(items, y, 2, 0.5, 1.0)
    yield compare("streaming and multiply-add", backend.download(y), x / 4 + 1.5, SINGLE)
