import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoWarning
from rhogpu.gauge.formats import GaugeFileError, peek_dims, read_gauge, write_nersc
from support import gauge_files as files
from support.fields import opened, random_links, unit_links

DIMS = (2, 4, 6, 4)
PERIODIC = random_links(DIMS, 1)
OPEN = opened(PERIODIC)


def test_fields_that_openqcd_wrote(shared):
    known = json.loads((shared / "reference" / "openqcd_open_pion.json").read_text())["files"]
    assert known
    for name, theirs in known.items():
        gauge = read_gauge(shared / name)
        assert (gauge.format, gauge.boundary, gauge.verified) == ("openqcd", "open", ("plaquette",))
        assert gauge.dims == tuple(theirs["dims_xyzt"])
        assert 3 * gauge.plaquette == pytest.approx(theirs["header_plaquette"], abs=1e-13)
        mean = theirs["mean_of_existing_plaquettes"]
        assert gauge.mean_of_existing_plaquettes == pytest.approx(mean, abs=1e-13)


@pytest.mark.parametrize("variant", files.VARIANTS)
@settings(max_examples=4)
@given(dims=st.tuples(*[st.integers(2, 4)] * 4), seed=st.integers(0, 1000))
def test_every_format_holds_them(read, path, variant, dims, seed):
    write, name, bits = files.VARIANTS[variant]
    if name == "openqcd":
        dims = tuple(n + n % 2 for n in dims)
    links = opened(random_links(dims, seed, spread=0.5))
    gauge = read(write(links))
    assert (gauge.format, gauge.boundary, peek_dims(path)) == (name, "open", dims)
    assert not gauge.links[-1, ..., 3, :, :].any()
    assert np.abs(gauge.links - links).max() < (3e-7 if bits == 32 else 1e-14)


@pytest.mark.parametrize("write", [files.nersc, files.openqcd, files.ddalphaamg])
def test_plaquettes_of_a_free_field(read, write):
    gauge = read(write(opened(unit_links(DIMS))))
    assert (gauge.dims, gauge.plaquette, gauge.link_trace) == (DIMS, 7 / 8, 15 / 16)
    assert gauge.spatial_plaquette == gauge.temporal_plaquette == 1
    assert gauge.mean_of_existing_plaquettes == 1


def test_the_links_decide_the_boundary_and_a_header_that_denies_them_is_named(read, path, recwarn):
    write_nersc(path, OPEN)
    assert b"BOUNDARY_4 = OPEN\n" in path.read_bytes()
    assert read_gauge(path).boundary == "open"
    assert read(files.nersc(OPEN, BOUNDARY_4="PERIODIC")).boundary == "open"
    assert not recwarn
    with pytest.warns(RhoWarning, match="BOUNDARY_4 is 'OPEN', but .* taken as periodic"):
        assert read(files.nersc(PERIODIC, BOUNDARY_4="OPEN")).boundary == "periodic"
    with pytest.warns(RhoWarning, match="BOUNDARY_1 is 'OPEN', but .* periodic in space"):
        read(files.nersc(OPEN, BOUNDARY_1="OPEN"))


def changed(links, where, value):
    links = links.copy()
    links[where] = value
    return links


@pytest.mark.parametrize("write", [files.nersc, files.openqcd])
@pytest.mark.parametrize(
    ("links", "cause"),
    [
        (np.roll(OPEN, 2, axis=0), "time links from slice 1 vanish"),
        (changed(OPEN, np.s_[0, ..., 3, :, :], 0), "time links from slice 0 vanish"),
        (changed(OPEN, np.s_[-1, 0, 0, 0, 3], np.eye(3)), "time links from slice 3 vanish"),
        (changed(OPEN, np.s_[-1], 0), "differs from 1 by up to 1"),
        (changed(OPEN, np.s_[-1, 0, 0, 0, 0], 0), "differs from 1 by up to 1"),
        (changed(OPEN, np.s_[-1, 0, 0, 0, 3], np.nan), "NaN"),
    ],
    ids=["shifted", "cut twice", "half open", "hole", "spatial link", "NaN"],
)
def test_no_other_link_may_be_absent(read, write, links, cause):
    with pytest.raises(GaugeFileError, match=cause):
        read(write(links) if cause != "NaN" else files.milc(links))


@pytest.mark.parametrize("write", [files.openqcd, files.ddalphaamg])
def test_a_wrong_plaquette_is_named_as_such(read, write):
    with pytest.raises(GaugeFileError, match="wrong plaquette"):
        read(write(PERIODIC)[:24] + write(OPEN)[24:])


def test_one_slice_cannot_be_open(read):
    with pytest.raises(GaugeFileError, match="last of several slices"):
        read(files.nersc(OPEN[-1:]))
