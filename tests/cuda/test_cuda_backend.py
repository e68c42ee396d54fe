import numpy as np
import pytest

from rhogpu.errors import BackendError
from support.fields import random_complex


@pytest.mark.parametrize("dtype", ["<f4", ">f8", ">c16", "<i4"])
def test_any_host_layout_survives_the_round_trip(cuda, dtype):
    host = np.arange(24).astype(dtype).reshape(2, 3, 4).transpose(2, 0, 1)[::2]
    array = cuda.upload(host)
    assert array.flags.c_contiguous
    np.testing.assert_array_equal(cuda.download(array), host)


def test_clear_and_copy_reach_only_their_slice(cuda):
    array = cuda.upload(np.arange(8.0).reshape(4, 2))
    cuda.clear(array[1])
    cuda.copy(array[3], array[0])
    np.testing.assert_array_equal(cuda.download(array), [[0, 1], [0, 0], [4, 5], [0, 1]])


@pytest.mark.parametrize("batch", [(), (3,)])
@pytest.mark.parametrize("transpose_a", [False, True])
@pytest.mark.parametrize("transpose_b", [False, True])
def test_matmul_keeps_full_single_precision(cuda, batch, transpose_a, transpose_b):
    rng = np.random.default_rng(1)
    a, b = random_complex(rng, (*batch, 48, 64)), random_complex(rng, (*batch, 64, 32))
    stored = (a.mT if transpose_a else a, b.mT if transpose_b else b)
    out = cuda.empty((*batch, 48, 32), np.complex64)
    operands = (cuda.upload(x.astype(np.complex64)) for x in stored)
    cuda.matmul(*operands, out, transpose_a=transpose_a, transpose_b=transpose_b)
    np.testing.assert_allclose(cuda.download(out), a @ b, atol=1e-4)  # TF32 gives 1e-2


def test_matmul_never_promotes(cuda):
    with pytest.raises(TypeError, match="one type"):
        cuda.matmul(cuda.zeros((2, 2), np.float32), cuda.zeros((2, 2), np.float64))


def test_matmul_refuses_an_extent_that_cublas_would_truncate(cuda):
    with pytest.raises(BackendError, match="cuBLAS"):
        cuda.matmul(cuda.empty((0, 2**31), np.float32), cuda.empty((2**31, 0), np.float32))


def test_a_host_array_never_reaches_a_kernel(cuda):
    kernel = cuda.kernel("laplacian", "derivative", np.float64, 8)
    with pytest.raises(TypeError, match="out: expected a cuda array"):
        kernel(1, np.zeros(48), None, None, None, 1, 0)


def test_running_out_of_memory_names_the_remedy(cuda):
    with pytest.raises(BackendError, match=r"out of memory.*solver\.batch"):
        cuda.empty((2**42,), np.uint8)


def test_memory_that_was_released_counts_as_free(cuda):
    array = cuda.empty((2**26,), np.uint8)
    before = cuda.free_memory()
    del array
    assert cuda.free_memory() >= before + 2**25


def test_a_small_upload_is_a_copy_that_does_not_wait_and_a_large_one_is_not_pinned(cuda, machine):
    for size, waits in ((2**8, 0), (2**16, 1)):
        host, before = np.ones(size), machine and machine.memory.waits
        array = cuda.upload(host)
        host[:] = 0
        if machine:
            assert machine.memory.waits == before + waits
            assert machine.memory.largest_pinned == 8 * 2**8
        assert cuda.download(array).all()
