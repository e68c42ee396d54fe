import warnings

import pytest

from rhogpu.backend import sizes
from rhogpu.backend.cpu import CpuBackend
from rhogpu.backend.sizes import Sizes, keep_sizes, kept_sizes
from rhogpu.distillation.perambulator import plan_solves
from rhogpu.errors import RhoWarning
from rhogpu.solver.settings import SolverSettings

BEST = Sizes(16, 384, 16)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RHOGPU_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    return tmp_path / "cache"


def test_they_belong_to_one_device_and_one_kernel_source(cache, monkeypatch):
    assert keep_sizes("A100", BEST).parent == cache
    assert kept_sizes("A100") == BEST
    assert kept_sizes("H100") == Sizes()
    source = sizes.flattened_source
    monkeypatch.setattr(sizes, "flattened_source", lambda f: source(f) + " " * (f == "sap"))
    assert kept_sizes("A100") == Sizes()


@pytest.mark.parametrize("kept", [4, 32])
def test_a_later_run_takes_the_kept_batch_on_any_threads_unless_one_is_set(kept):
    keep_sizes(CpuBackend(1).model, Sizes(kept))
    backend = CpuBackend(2)
    for asked, lanes in ((None, kept), (16, 16)):
        assert plan_solves(backend, (4,) * 4, 96, "p+a", SolverSettings(batch=asked)).lanes == lanes


@pytest.mark.parametrize(
    "content",
    [b"", b'{"batch": 1', b"\xff\0\xfe", b"[8]", b'{"batch": 7}', b'{"team": 256.0}', b'{"x": 1}'],
)
def test_a_damaged_file_is_named_ignored_and_replaced(content):
    (path := keep_sizes("A100", BEST)).write_bytes(content)
    with pytest.warns(RhoWarning, match=path.name):
        assert kept_sizes("A100") == Sizes()
    keep_sizes("A100", BEST)
    assert kept_sizes("A100") == BEST


def test_a_file_that_can_be_neither_read_nor_replaced_stops_nothing():
    (path := keep_sizes("A100", BEST)).unlink()
    path.mkdir()
    with pytest.warns(RhoWarning, match="not kept"):
        assert keep_sizes("A100", BEST) is None
    with pytest.warns(RhoWarning, match="ignored"):
        assert kept_sizes("A100") == Sizes()


def test_an_unusable_cache_folder_gives_way_to_the_scratch_folder(cache):
    cache.touch()
    with warnings.catch_warnings(action="error"):
        assert kept_sizes("A100") == Sizes()
        assert keep_sizes("A100", BEST).parent.name.startswith("rhogpu-")
        assert kept_sizes("A100") == BEST
