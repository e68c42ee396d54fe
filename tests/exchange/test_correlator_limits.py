"""No correlator file hangs a reader, ends in a traceback, or is unpacked beyond its limit."""

import contextlib
import gzip
import io
import json
import os
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

import rhogpu
from rhogpu.analysis.array_input import measurements
from rhogpu.analysis.settings import SpectrumSettings
from rhogpu.errors import RhoError
from rhogpu.exchange import pyerrors_json, text_rows
from rhogpu.exchange.correlator_source import read_correlator_rows
from support import foreign_files as files
from support.synthetic_correlators import noisy_matrix

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning", "error::RuntimeWarning")

MATRIX = noisy_matrix(np.random.default_rng(0), [0.3, 0.7], np.array([[1, 0.4], [0.3, -1]]), 6, 4)
SINGLE = MATRIX[:, :, 0, 0]


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("rho", data=MATRIX, compression="gzip").attrs["operators"] = ["a", "b"]


WRITERS = {
    "f.npy": lambda path: np.save(path, MATRIX),
    "f.npz": lambda path: np.savez_compressed(path, rho=MATRIX),
    "f.h5": write_hdf5,
    "series.h5": lambda path: files.write_by_configuration(path, SINGLE),
    "sigmond.h5": lambda path: files.write_sigmond(path, MATRIX),
    "rows.txt": lambda path: files.write_rows(path, SINGLE),
    "gvar.txt": lambda path: path.write_text("".join(f"a {m}\n" for m in MATRIX.tolist())),
    "f.json": lambda path: path.write_text(json.dumps(files.pyerrors_document(MATRIX))),
    "f.json.gz": lambda path: files.write_pyerrors(path, MATRIX),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    for name, write in WRITERS.items():
        write(folder / name)
        assert read_correlator_rows(str(folder / name)).data.shape[:2] == (6, 4)
    return folder


def read_or_refuse(path, content):
    path.write_bytes(content)
    with contextlib.suppress(RhoError):
        assert measurements(read_correlator_rows(str(path)), SpectrumSettings()).data.ndim == 4


@pytest.mark.parametrize("name", WRITERS)
@settings(max_examples=60)
@given(seed=st.integers(0, 2**32), changes=st.integers(1, 12), cut=st.booleans())
def test_damaged_files(folder, name, seed, changes, cut):
    rng, content = np.random.default_rng(seed), bytearray((folder / name).read_bytes())
    for place in rng.choice(np.flatnonzero(content), changes):
        content[place] = rng.choice([rng.integers(256), rng.choice(content)])
    read_or_refuse(folder / "damaged", content[: rng.integers(len(content)) if cut else None])


@pytest.mark.parametrize(("offset", "damage"), [(16, bytes(100)), (24, b"\x09"), (72, bytes(2))])
def test_a_damaged_heap_on_which_hdf5_would_never_return(folder, offset, damage):
    content = bytearray((folder / "f.h5").read_bytes())
    start = content.index(b"GCOL") + offset
    content[start : start + len(damage)] = damage
    (folder / "heap").write_bytes(content)
    with pytest.raises(RhoError, match="heap of strings"):
        read_correlator_rows(str(folder / "heap"))


WORDS = ["1", "2", "3", "0.5", "-1e308", "1e999", "nan", "1,5", "1D2", "2j", "pion", "[[", "]]"]
WORDS += list('=:,;[]()#"{é')


@settings(max_examples=200)
@given(
    st.lists(st.lists(st.sampled_from([*WORDS, "\t", ""]), max_size=8), max_size=6), st.booleans()
)
def test_any_text(folder, rows, repeated):
    text = "".join(" ".join(row) + "\n" for row in rows)
    read_or_refuse(folder / "text", (text * (1 + 2 * repeated)).encode())


@settings(max_examples=100)
@given(
    st.sampled_from(["layout", "value", "data", "replica", "deltas", "name"]),
    st.recursive(st.none() | st.floats() | st.sampled_from(["", "0", "4, 2, 2", "16"]), st.lists),
)
def test_any_value_in_pyerrors_json(folder, key, value):
    document = files.pyerrors_document(MATRIX)
    entry = document["obsdata"][0]
    places = (entry, entry["data"][0], entry["data"][0]["replica"][0])
    next(place for place in places if key in place)[key] = value
    read_or_refuse(folder / "json", json.dumps(document).encode())


@settings(max_examples=100)
@given(
    arrays.arrays(float, st.tuples(st.integers(0, 9), st.integers(0, 9)) | st.just((9, 3, 2, 2))),
    st.sampled_from([None, "jackknife", "bootstrap"]),
    st.sampled_from([None, 0, 0.2]),
)
def test_any_array(array, resampled, thermal):
    with contextlib.suppress(RhoError):
        json.dumps(rhogpu.energies(array, resampled=resampled, thermal=thermal), allow_nan=False)


def refused(path, message):
    tracemalloc.start()
    try:
        with pytest.raises(RhoError, match=message):
            rhogpu.energies(path)
        assert tracemalloc.get_traced_memory()[1] < 2**25
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["f.npy", "f.npz", "f.h5", "series.h5", "sigmond.h5"])
def test_a_huge_array_is_refused_by_its_declared_size(tmp_path, name):
    path, header = tmp_path / name, io.BytesIO()
    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 64)}
    np.lib.format.write_array_header_1_0(header, declared)
    if name == "f.npy":
        path.write_bytes(header.getvalue())
    elif name == "f.npz":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("rho.npy", header.getvalue())
    elif name == "sigmond.h5":
        for first_time in (0, 999_000):
            files.write_sigmond(path, np.ones((1000, 1, 1, 1)), first_time)
    else:
        shapes = {"rho": (10**7, 64)} if name == "f.h5" else {"c1": (10**8,), "c2": (10**8,)}
        with h5py.File(path, "w") as file:
            for key, shape in shapes.items():
                file.create_dataset(key, shape, float, compression="gzip")
    refused(path, "The limit is 134217728 numbers")


def test_compressed_json_is_refused_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(pyerrors_json, "MOST_TEXT", 2**23)
    (tmp_path / "bomb").write_bytes(100 * gzip.compress(b" " * 2**22))
    refused(tmp_path / "bomb", "unpacks to over 8 MiB")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("\n" * (10**6 + 1), "more than 1000000 lines"),
        ("1 " * 2**21 + "1", "longer than 4194304 characters"),
        ("1 2 3\n" * 2**21, "larger than"),
        ('{"obsdata": [{"cdata": ' + "[" * 10**5, "is not pyerrors' JSON"),
    ],
    ids=["lines", "length", "size", "depth"],
)
def test_the_limits_of_text(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(text_rows, "MOST_TEXT", 2**23)
    (tmp_path / "text").write_text(content)
    refused(tmp_path / "text", message)


def test_too_many_times_and_a_pipe_are_refused(tmp_path):
    refused(np.ones((2, 5000)), "the limits are 4096 times")
    os.mkfifo(tmp_path / "pipe")
    refused(tmp_path / "pipe", "not a regular file")
