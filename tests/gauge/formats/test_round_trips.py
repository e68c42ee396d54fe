import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoError, RhoWarning
from rhogpu.gauge.formats import GaugeFileError, peek_dims, read_gauge, write_nersc
from rhogpu.gauge.formats.nersc import read_header
from support import gauge_files as files
from support.fields import random_links, unit_links

DIMS = (2, 4, 6, 2)
LINKS = random_links(DIMS, 1)


@pytest.mark.parametrize("variant", files.VARIANTS)
@settings(max_examples=8)
@given(dims=st.tuples(*[st.integers(1, 5)] * 4), seed=st.integers(0, 1000))
def test_round_trip(read, path, variant, dims, seed):
    write, name, bits = files.VARIANTS[variant]
    if name == "openqcd":
        dims = tuple(n + n % 2 for n in dims)
    links = random_links(dims, seed, spread=0.5)
    gauge = read(write(links))
    assert (gauge.format, gauge.precision, gauge.dims) == (name, bits, dims)
    assert peek_dims(path) == dims
    tolerance = 3e-7 if bits == 32 else 1e-14
    assert np.abs(gauge.links - links).max() < tolerance
    assert gauge.plaquette == pytest.approx(files.mean_plaquette(links), abs=tolerance)


def test_written_nersc_is_exact_and_has_the_checksum_of_another_writer(path):
    write_nersc(path, np.asfortranarray(LINKS), {"NOTE": "a = b"})
    gauge = read_gauge(path)
    assert np.array_equal(gauge.links, LINKS)
    assert gauge.verified == ("checksum", "plaquette", "link_trace")
    with path.open("rb") as stream:
        header, offset = read_header(stream)
    assert header["NOTE"] == "a = b"
    assert f"CHECKSUM  = {int(header['CHECKSUM'], 16):x}\n".encode() in files.nersc(LINKS)
    assert files.nersc(LINKS).endswith(path.read_bytes()[offset:])


@pytest.mark.parametrize("header", [{"CHECKSUM": "0"}, {"A": "b\nEND_HEADER"}, {"A B": "c"}])
def test_extra_entries_cannot_corrupt_a_nersc_header(path, header):
    with pytest.raises(ValueError, match="cannot add"):
        write_nersc(path, LINKS, header)


def test_a_failed_write_leaves_nothing_behind(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(RhoError, match=r"cannot write .*taken"):
        write_nersc(tmp_path / "taken", LINKS)
    assert [entry.name for entry in tmp_path.iterdir()] == ["taken"]


@pytest.mark.parametrize(
    "quirk",
    [
        {"DATATYPE": "4D_SU3_GAUGE_3X3"},
        {"CHECKSUM": None},
        {"CHECKSUM": None, "PLAQUETTE": None, "LINK_TRACE": None},
        {"PLAQUETTE": f"{files.mean_plaquette(LINKS):.5f}"},
        {"CREATOR_HARDWARE": "Source=a Target=b"},
        {"bits": 32, "FLOATING_POINT": None},
        {"bits": 32, "FLOATING_POINT": "IEEE32"},
        {"bits": 32, "order": "<", "FLOATING_POINT": "IEEE32"},
        {"FLOATING_POINT": "IEEE64"},
        {"order": "<", "FLOATING_POINT": "IEEE64"},
        {"newline": "\r\n"},
    ],
    ids=str,
)
def test_nersc_quirks(read, quirk):
    assert np.abs(read(files.nersc(LINKS, **quirk)).links - LINKS).max() < 1e-7


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (files.nersc(LINKS, CHECKSUM="1234567"), "placeholder"),
        (files.nersc(LINKS, BOUNDARY_4="ANTIPERIODIC"), "BOUNDARY_4"),
        (files.nersc(LINKS) + b"\n", "1 bytes after the links"),
    ],
    ids=["placeholder", "boundary", "surplus"],
)
def test_oddities_get_a_warning(read, content, warning):
    with pytest.warns(RhoWarning, match=warning):
        assert np.array_equal(read(content).links, LINKS)


def test_smeared_links_in_u3_are_kept_as_stored(read):
    links = LINKS * np.exp(0.1j)
    assert np.array_equal(read(files.nersc(links)).links, links)


@pytest.mark.parametrize("bits", [32, 64])
def test_a_file_without_extents_takes_the_given_ones(read, path, bits):
    gauge = read(files.bare_lime(LINKS, bits), DIMS)
    assert (gauge.precision, gauge.verified) == (bits, ())
    assert np.abs(gauge.links - LINKS).max() < 1e-7
    assert peek_dims(path, list(DIMS)) == DIMS


def test_strong_anisotropy_is_not_taken_for_wrong_extents(read):
    links = np.repeat(random_links((4, 4, 4, 1), 1, spread=10), 4, axis=0)
    links[..., 3, :, :] = np.eye(3)
    gauge = read(files.bare_lime(links), (4, 4, 4, 4))
    assert gauge.temporal_plaquette > 10 * abs(gauge.spatial_plaquette)


def test_a_free_field_that_could_be_in_either_format_needs_its_extents(read):
    content = files.openqcd(unit_links(DIMS))
    with pytest.raises(GaugeFileError, match="could be openqcd on 2x4x6x2 or ddalphaamg on 6x4x2"):
        read(content)
    assert read(content, DIMS).plaquette == 1
    assert read(files.openqcd(unit_links((2, 2, 2, 4)))).dims == (2, 2, 2, 4)


@pytest.mark.parametrize("write", [files.nersc, files.old_milc, files.ddalphaamg])
def test_reading_needs_little_memory_beside_the_field(path, write):
    links = np.tile(LINKS, (32, 1, 1, 2, 1, 1, 1))
    path.write_bytes(write(links))
    tracemalloc.start()
    read_gauge(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert links.nbytes < peak < 1.2 * links.nbytes
