"""A file is refused with its name and the cause, or it gives the field that was written."""

import gzip
import struct
import tracemalloc
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoError, RhoWarning
from rhogpu.gauge.formats import GaugeFileError, peek_dims, read_gauge
from support import gauge_files as files
from support.fields import gauge_transform, random_links, random_unitary

DIMS = (2, 4, 2, 4)
LINKS = random_links(DIMS, 2)
WITH_CHECKSUM = [v for v in files.VARIANTS if v not in ("old milc", "openqcd", "ddalphaamg")]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@cache
def sound(variant):
    return files.VARIANTS[variant][0](LINKS)


def spoilt(variant, factor):
    """With one link changed before the checksum was taken."""
    links = LINKS.copy()
    with np.errstate(invalid="ignore"):
        links[2, 1, 0, 1, 2] *= factor
        if variant.startswith("nersc"):
            return files.VARIANTS[variant][0](links, PLAQUETTE=0.9, LINK_TRACE=0.9)
        return files.VARIANTS[variant][0](links)


@pytest.mark.parametrize("variant", files.VARIANTS)
@pytest.mark.parametrize(
    ("factor", "cause"),
    [(np.nan, "NaN.*slice 2"), (np.inf, "NaN or inf"), (1.001, "not unitary"), (0, "not unitary")],
)
def test_bad_links_are_refused_despite_a_right_checksum(read, variant, factor, cause):
    with pytest.raises(GaugeFileError, match=f"field: the links .*{cause}"):
        read(spoilt(variant, factor))


@pytest.mark.parametrize("variant", files.VARIANTS)
@given(kept=st.floats(0, 0.97))
def test_a_truncated_file_is_called_so(read, variant, kept):
    content = sound(variant)[: int(kept * len(sound(variant)))]
    with pytest.raises(GaugeFileError, match="truncated" if content else "empty"):
        read(content)


@pytest.mark.parametrize("variant", WITH_CHECKSUM)
@given(place=st.floats(0.1, 0.9), bit=st.integers(0, 7))
def test_any_flipped_bit_of_the_links_fails_the_checksum(read, variant, place, bit):
    content = bytearray(sound(variant))
    content[int(place * len(content))] ^= 1 << bit
    with pytest.raises(GaugeFileError, match="wrong checksum"):
        read(content)


@pytest.mark.parametrize("variant", files.VARIANTS)
@settings(max_examples=40)
@given(place=st.integers(-500, 700), removed=st.integers(0, 4), added=st.binary(max_size=4))
def test_random_damage_never_gives_another_field(read, variant, place, removed, added):
    content = bytearray(sound(variant))
    place %= len(content)
    content[place : place + removed] = added
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RhoWarning)
        try:
            links = read(content).links
        except GaugeFileError:
            return
    assert links.shape == LINKS.shape
    # Without a checksum, the last digits of a link can change unseen.
    assert np.abs(links - LINKS).max() < (3e-7 if variant in WITH_CHECKSUM else 1e-3)


HUGE = 4000
SU2 = np.broadcast_to(np.eye(2), (*DIMS[::-1], 4, 2, 2))
OVERCLAIMS = {
    "nersc": files.nersc(LINKS, DIMENSION_1=HUGE, DIMENSION_2=HUGE),
    "milc": sound("milc")[:4] + struct.pack("<4i", *[2**31 - 1] * 4) + sound("milc")[20:],
    "ildg": sound("ildg").replace(b"<lx> 2 <", b"<lx>999<").replace(b"<ly> 4 <", b"<ly>999<"),
    "record": sound("ildg")[:8] + struct.pack(">Q", 2**63) + sound("ildg")[16:],
    "openqcd": struct.pack("<4i", *[HUGE] * 4) + sound("openqcd")[16:],
}
REFUSALS = {
    "the file is empty": b"",
    "gzip": gzip.compress(sound("nersc")),
    "LFS": b"version https://git-lfs.github.com/spec/v1\n",
    "not a gauge file in a known format": b"kappa = 0.1283\n" * 9,
    r"an SU\(2\) field \(DATATYPE": files.nersc(LINKS, DATATYPE="4D_SU2_GAUGE_2x2"),
    r"an SU\(2\) field, and": files.ildg(SU2, field="su2gauge"),
    r"an SU\(4\) field": files.scidac(LINKS, colours=4),
    r"size of an SU\(2\) field": files.milc(SU2),
    "'u1gauge'": files.ildg(LINKS, field="u1gauge"),
    "wrong plaquette.*records 0.5000": files.nersc(LINKS, PLAQUETTE=0.5),
    "wrong plaquette.*records 0.3333": sound("openqcd")[:16]
    + struct.pack("<d", 1)
    + sound("openqcd")[24:],
    "wrong plaquette.*records 0.2500": files.lime_record("xlf-info", "plaquette = 0.25\n")
    + sound("ildg"),
    "wrong link trace": files.nersc(LINKS, LINK_TRACE=0.5),
    "PLAQUETTE is 'nan'": files.nersc(LINKS, PLAQUETTE="nan"),
    "lacks DIMENSION_3": files.nersc(LINKS, DIMENSION_3=None),
    "extents -2x-4x2x4": files.nersc(LINKS, DIMENSION_1=-2, DIMENSION_2=-4),
    "FLOATING_POINT is 'VAX'": files.nersc(LINKS, FLOATING_POINT="VAX"),
    "too long": sound("old milc") + bytes(8),
    "natural order": files.milc(LINKS, site_order=1),
    "partitioned": files.scidac(LINKS, volume_format=2),
    "2 binary fields": 2 * sound("ildg"),
    "both as 2x4x2x4 and as 4x2x2x4": files.lime_record(
        "scidac-private-file-xml", "<dims>4 2 2 4</dims>"
    )
    + sound("ildg"),
    "records no extents.*--lattice": files.bare_lime(LINKS),
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(GaugeFileError, match=f"field: .*{cause}"):
        read(REFUSALS[cause])


@pytest.mark.parametrize("name", OVERCLAIMS)
@pytest.mark.parametrize("reader", [read_gauge, peek_dims])
def test_a_header_that_claims_too_much_is_refused_before_any_allocation(path, name, reader):
    path.write_bytes(OVERCLAIMS[name])
    tracemalloc.start()
    with pytest.raises(GaugeFileError, match="truncated"):
        reader(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000


def test_given_extents_must_be_the_right_ones(read):
    with pytest.raises(GaugeFileError, match="records the extents 2x4x2x4, not the 4x2x2x4"):
        read(sound("milc"), (4, 2, 2, 4))
    links = gauge_transform(LINKS, random_unitary(np.random.default_rng(0), DIMS[::-1]))
    with pytest.raises(GaugeFileError, match="do not make an SU"):
        read(files.bare_lime(links), (2, 4, 2, 6))
    for dims in [(4, 2, 2, 4), (2, 4, 4, 2), (2, 2, 4, 4)]:
        with pytest.raises(GaugeFileError, match="cannot be its own"):
            read(files.bare_lime(links), dims)


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(RhoError, match="absent: No such file"):
        read_gauge(tmp_path / "absent")
    with pytest.raises(GaugeFileError, match="not a regular file"):
        read_gauge(tmp_path)
