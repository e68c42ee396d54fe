import contextlib
import errno
import hashlib
import os

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.storage import atomic
from rhogpu.storage.checkpoint import (
    DamagedError,
    describe_checkpoint,
    new_checkpoint,
    open_checkpoint,
    open_vouched,
    read_header,
)
from rhogpu.storage.rows import Rows

DATA = np.arange(60).reshape(5, 4, 3) * (1 + 2j)


def write(path, data=DATA, **options):
    with new_checkpoint(path, "sample", {"kappa": 0.1}, {"gauge": "ab"}, **options) as file:
        file.add("group/data", data, operators=["O1n", "é"])
        file.add("configs", ["a", "b c"])
    return path


def contents(path):
    with open_checkpoint(path) as (header, file):
        names = list(file["group/data"].attrs["operators"]), list(file["configs"].asstr())
        return header.parameters, header.inputs, file["group/data"][()].tolist(), names


@pytest.fixture(scope="module")
def sample(tmp_path_factory):
    return write(tmp_path_factory.mktemp("checkpoint") / "sample.h5")


def test_the_checksum_is_that_of_the_plain_bytes(sample):
    with h5py.File(sample) as file:
        assert file["group/data"].attrs["sha256"] == hashlib.sha256(DATA.tobytes()).hexdigest()
    assert describe_checkpoint(sample)["datasets"] == {"configs": [2], "group/data": [5, 4, 3]}


@settings(max_examples=300)
@given(st.floats(0, 1, exclude_max=True), st.integers(1, 255), st.booleans())
def test_damage_is_noticed_or_harmless(sample, place, bits, truncate):
    raw = bytearray(sample.read_bytes())
    raw[offset := int(place * len(raw))] ^= bits
    (damaged := sample.with_name("damaged.h5")).write_bytes(raw[:offset] if truncate else raw)
    with contextlib.suppress(DamagedError):
        assert contents(damaged) == contents(sample)


def test_an_edited_attribute_is_noticed(tmp_path):
    with h5py.File(write(tmp_path / "a.h5"), "r+") as file:
        file["group/data"].attrs["operators"] = ["é", "O1n"]
    with pytest.raises(DamagedError, match="attributes"):
        describe_checkpoint(tmp_path / "a.h5")


def test_the_first_writer_can_win(tmp_path):
    first = contents(write(tmp_path / "a.h5"))
    assert contents(write(tmp_path / "a.h5", 2 * DATA, replace=False)) == first
    assert contents(write(tmp_path / "a.h5", 2 * DATA)) != first
    assert os.listdir(tmp_path) == ["a.h5"]


def test_a_file_system_without_hard_links(tmp_path, monkeypatch, sample):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "no links")

    monkeypatch.setattr(os, "link", refuse)
    assert contents(write(tmp_path / "a.h5", replace=False)) == contents(sample)


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def over_quota(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    before = contents(write(tmp_path / "a.h5"))
    monkeypatch.setattr(os, "fsync", over_quota)
    with pytest.raises(atomic.WriteError, match="quota"):
        write(tmp_path / "a.h5", 2 * DATA)
    assert contents(tmp_path / "a.h5") == before
    assert os.listdir(tmp_path) == ["a.h5"]


def test_only_abandoned_scratch_files_are_removed(tmp_path):
    (recent := tmp_path / ".a@elsewhere@1.partial").touch()
    (old := tmp_path / ".b@elsewhere@1.partial").touch()
    os.utime(old, (0, 0))
    with atomic.atomic_file(tmp_path / "live"):
        atomic.remove_abandoned(tmp_path)
    assert sorted(os.listdir(tmp_path)) == [recent.name, "live"]


def test_a_time_out_does_not_let_the_second_writer_win(tmp_path, monkeypatch):
    def time_out(*_):
        raise OSError(errno.ETIMEDOUT, "Connection timed out")

    first = contents(write(tmp_path / "a.h5"))
    monkeypatch.setattr(os, "link", time_out)
    with pytest.raises(atomic.WriteError, match="timed out"):
        write(tmp_path / "a.h5", 2 * DATA, replace=False)
    assert contents(tmp_path / "a.h5") == first


def test_a_zeroed_heap_of_strings_is_damage_and_no_endless_loop(tmp_path):
    raw = bytearray(write(path := tmp_path / "a.h5").read_bytes())
    start = raw.index(b"GCOL") + 16
    raw[start : start + 100] = bytes(100)
    path.write_bytes(raw)
    with pytest.raises(DamagedError, match="heap"):
        contents(path)


def write_by_rows(path, rows):
    with new_checkpoint(path, "sample", {"kappa": 0.1}, {"gauge": "ab"}) as file:
        file.add_rows("group/data", DATA.shape, DATA.dtype, rows)
    return path


def test_an_array_that_comes_by_rows_is_stored_as_a_whole_one_is(tmp_path, sample):
    with open_checkpoint(write_by_rows(tmp_path / "a.h5", iter(DATA))) as (header, file):
        assert np.array_equal(file["group/data"], DATA)
    assert header.hashes["group/data"] == read_header(sample).hashes["group/data"]


@pytest.mark.parametrize("rows", [DATA[:4], [*DATA, DATA[0]], DATA[:, :1]])
def test_rows_that_do_not_make_up_the_array_leave_no_file(tmp_path, rows):
    with pytest.raises(ValueError, match=r"zip|reshape"):
        write_by_rows(tmp_path / "a.h5", rows)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize("change", [lambda path: write(path, 2 * DATA), os.remove])
def test_another_file_than_was_vouched_for_is_a_fault_of_the_file_system(tmp_path, change):
    header = read_header(write(tmp_path / "a.h5"), verify=True)
    with open_vouched(header) as file:
        assert np.array_equal(file["group/data"], DATA)
    change(header.path)
    with pytest.raises(OSError, match="Stale"), open_vouched(header):
        pass


@given(st.integers(0, 5), st.integers(0, 5))
def test_rows_are_indexed_as_their_array_is(sample, start, stop):
    with h5py.File(sample) as file:
        rows, array = Rows(file["group/data"], range(start, max(start, stop))), DATA[start:stop]
        assert (rows.shape, len(rows)) == (array.shape, len(array))
        for index in [(), *range(len(array)), *((t, slice(2)) for t in range(len(array)))]:
            assert np.array_equal(rows[index], array[index])
