"""A file system's bad moment is not damage. The faults are injected where each file is opened."""

import builtins
import errno
import gc
import io
import json
import os
from pathlib import Path

import h5py
import pytest

from rhogpu.errors import RhoError
from rhogpu.scale.scale_file import read_spacing
from rhogpu.storage import retry
from rhogpu.storage.correlator_file import CorrelatorSet
from support.runs import assert_same_correlators, config_names, rho, stamps

FOREVER = 10**9


class FailingReads(io.FileIO):
    def __init__(self, path, fail):
        super().__init__(path)
        self.fail = fail

    def read(self, *size):
        self.fail()
        return super().read(*size)

    def readinto(self, buffer):
        self.fail()
        return super().readinto(buffer)


@pytest.fixture
def fail_reads(monkeypatch):
    """Files that end in `ending` open, but `times` reads fail. HDF5 then raises `as_seen`."""
    monkeypatch.setattr(retry.time, "sleep", lambda seconds: None)
    real_open, real_file = io.open, h5py.File

    def install(ending, number, times=FOREVER, as_seen=None):
        left = [times]

        def fail(error=None):
            if left[0]:
                left[0] -= 1
                raise error or OSError(number, os.strerror(number))

        def opened(path, mode="r", *more, **options):
            if mode == "rb" and str(path).endswith(ending):
                return FailingReads(path, fail)
            return real_open(path, mode, *more, **options)

        class File(real_file):
            def __init__(self, path, *more, **options):
                if isinstance(path, Path) and str(path).endswith(ending):
                    fail(as_seen)
                super().__init__(path, *more, **options)

        for module in (io, builtins):
            monkeypatch.setattr(module, "open", opened)
        monkeypatch.setattr(h5py, "File", File)
        return left

    return install


@pytest.mark.parametrize(
    ("ending", "number", "as_seen"),
    [
        ("cfg.2/perambulators/t001.h5", errno.ETIMEDOUT, None),
        ("cfg.2/perambulators/t001.h5", errno.ESHUTDOWN, KeyError("Unable to open object")),
        ("cfg.2/eigenvectors.h5", errno.EKEYEXPIRED, RuntimeError("Object visitation failed")),
        ("cfg.2/correlators.h5", errno.EACCES, None),
        ("out/correlators.h5", errno.ENOTCONN, None),
        ("configs/cfg.2", errno.ETIMEDOUT, None),
    ],
)
def test_a_lasting_fault_stops_the_job_and_leaves_every_file(
    finished, fail_reads, ending, number, as_seen
):
    before = stamps(finished)
    fail_reads(ending, number, as_seen=as_seen)
    stderr = rho("contract", finished / "run.toml", status=1).stderr
    assert f"{ending}: {os.strerror(number)}" in stderr
    assert "damaged" not in stderr
    assert stamps(finished) == before
    assert not list(finished.glob("out/*/failure.json"))


def test_a_failed_read_leaves_hdf5_no_stream_to_release_at_exit(finished, fail_reads):
    """That would turn the exit status into a segmentation fault."""
    fail_reads("cfg.2/eigenvectors.h5", errno.ETIMEDOUT)
    rho("contract", finished / "run.toml", status=1)
    gc.collect()
    assert not [found for found in gc.get_objects() if type(found) is FailingReads]


@pytest.mark.parametrize("number", [errno.EACCES, errno.EPERM])
def test_a_forbidden_gauge_file_fails_alone_and_at_once(fresh, fail_reads, number):
    left = fail_reads("configs/cfg.2", number)
    stderr = rho("contract", fresh / "run.toml", status=1).stderr
    assert f"configs/cfg.2: {os.strerror(number)}" in stderr
    assert config_names(fresh) == ["cfg.1", "cfg.3"]
    assert left == [FOREVER - 1]
    rows = json.loads(rho("status", fresh / "run.toml", "--json").stdout)["configurations"]
    assert [row["state"] for row in rows] == ["done", "failed", "done"]


@pytest.mark.parametrize("ending", ["cfg.2/perambulators/t001.h5", "configs/cfg.2"])
def test_a_passing_fault_costs_nothing(finished, fail_reads, ending):
    before = stamps(finished)
    left = fail_reads(ending, errno.ETIMEDOUT, times=3)
    rho("contract", finished / "run.toml")
    assert left == [0]
    assert stamps(finished) == before


def test_a_fault_in_the_midst_of_a_contraction_is_tried_again(finished, reference, monkeypatch):
    (finished / "out" / "cfg.2" / "correlators.h5").unlink()
    before, read, faults = stamps(finished, "cfg*/p*/*.h5"), h5py.Dataset.__getitem__, [1]

    def flaky(dataset, index, **options):
        if dataset.name == "/eigenvalues" and index == () and faults and faults.pop():
            raise OSError(errno.ETIMEDOUT, "Can't read data")
        return read(dataset, index, **options)

    monkeypatch.setattr(h5py.Dataset, "__getitem__", flaky)
    rho("contract", finished / "run.toml")
    assert not faults
    assert stamps(finished, "cfg*/p*/*.h5") == before
    assert config_names(finished) == ["cfg.1", "cfg.2", "cfg.3"]
    assert_same_correlators(finished, reference)


def test_the_scale_file_is_tried_again_and_never_called_damaged(tmp_path, fail_reads):
    spacing, inputs = {"value": 0.1, "error": 0.01}, {"configurations": {}}
    document = {"format_version": 1, "spacing": spacing, "inputs": inputs}
    (tmp_path / "scale.json").write_text(json.dumps(document))
    correlators = CorrelatorSet((), {}, {})
    fail_reads("scale.json", errno.ETIMEDOUT, times=2)
    assert read_spacing(tmp_path, correlators)[0].value == 0.1
    fail_reads("scale.json", errno.ETIMEDOUT)
    with pytest.raises(RhoError, match=r"scale\.json: Connection timed out"):
        read_spacing(tmp_path, correlators)
