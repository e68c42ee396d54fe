"""Files written by other programs."""

import json

import numpy as np
import pytest

from rhogpu.gauge.formats import GaugeFileError, peek_dims, read_gauge


@pytest.fixture
def folder(shared):
    return shared / "data" / "gauge"


def test_every_file_gives_its_known_values_or_the_right_refusal(folder):
    expected = json.loads((folder / "expected.json").read_text())
    assert {path.name for path in folder.iterdir()} == {*expected, "expected.json", "FORMATS.md"}
    for name, known in expected.items():
        if "refuse" in known:
            with pytest.raises(GaugeFileError) as refusal:
                read_gauge(folder / name)
            assert known["refuse"] in str(refusal.value)
            continue
        given = known["dims"] if name == "latticeqcdjl_4444.ildg" else None
        gauge = read_gauge(folder / name, given)
        assert gauge.dims == peek_dims(folder / name, given) == tuple(known["dims"]), name
        assert gauge.plaquette == pytest.approx(known["plaquette"], abs=1e-12), name
        assert gauge.link_trace == pytest.approx(known["link_trace"], abs=1e-12), name


@pytest.mark.parametrize(
    ("name", "kind", "verified"),
    [
        ("glu_lat400.nersc", "nersc", ("checksum", "plaquette", "link_trace")),
        ("milc_l4444.milc", "milc", ("checksum",)),
        ("milc_l4444.scidac", "scidac", ("checksum",)),
        ("lyncs_unity.lime", "ildg", ("checksum", "plaquette")),
        ("milc_l4448_foreign.lime", "ildg", ()),
        ("generated_weak_field_4448.openqcd", "openqcd", ("plaquette",)),
        ("ddalphaamg_4444.ddamg", "ddalphaamg", ("plaquette",)),
    ],
)
def test_format_and_checks(folder, name, kind, verified):
    gauge = read_gauge(folder / name)
    assert (gauge.format, gauge.verified) == (kind, verified)


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("milc_l4444.milc", "milc_l4444.ildg"),
        ("milc_l4444.milc", "milc_l4444.scidac"),
        ("milc_l4448.milc", "milc_l4448_foreign.lime"),
        ("simulateqcd_l8t4.nersc", "simulateqcd_l8t4.ildg"),
        ("chroma_weak_field_4448.lime", "generated_weak_field_4448.openqcd"),
    ],
)
def test_one_field_in_two_formats(folder, one, other):
    """The plaquette cannot see a conjugation or a relabelling of the axes; this can."""
    difference = read_gauge(folder / one).links - read_gauge(folder / other).links
    assert np.abs(difference).max() < 1e-14


def test_a_file_without_extents_asks_for_them_and_refuses_wrong_ones(folder):
    path = folder / "latticeqcdjl_4444.ildg"
    with pytest.raises(GaugeFileError, match=r"records no extents.*--lattice"):
        read_gauge(path)
    with pytest.raises(GaugeFileError, match="cannot be its own"):
        read_gauge(path, (4, 4, 2, 8))
    # Twice the volume in single precision has the same size.
    with pytest.raises(GaugeFileError, match=r"not unitary|NaN"):
        read_gauge(path, (4, 4, 4, 8))
