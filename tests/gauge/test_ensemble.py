import numpy as np
import pytest

from rhogpu.errors import RhoError, RhoWarning
from rhogpu.gauge.ensemble import write_ensemble
from rhogpu.gauge.formats import read_gauge, write_nersc
from rhogpu.gauge.heatbath import generate_ensemble
from support.fields import unit_links

CHAIN = {"dims": (2, 2, 2, 4), "beta": 5.7, "seed": 3, "thermalisation": 3, "separation": 2}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_files_hold_the_chain(cpu, tmp_path):
    done = []
    paths = write_ensemble(cpu, tmp_path / "new", count=3, progress=done.append, **CHAIN)
    assert [path.name for path in paths] == [f"cfg.000{n}.nersc" for n in (1, 2, 3)]
    assert sum(done) == pytest.approx(3)
    for path, links in zip(paths, generate_ensemble(cpu, count=3, **CHAIN), strict=True):
        assert np.array_equal(read_gauge(path).links, links)


def test_extending_and_repairing_give_the_uninterrupted_ensemble(cpu, tmp_path):
    write_ensemble(cpu, tmp_path / "whole", count=6, **CHAIN)
    paths = write_ensemble(cpu, tmp_path / "parts", count=4, **CHAIN)
    paths[0].unlink()
    paths[2].write_bytes(paths[2].read_bytes()[:-9])
    kept = paths[1].stat().st_ino
    with pytest.warns(RhoWarning, match="0003.nersc: truncated"):
        write_ensemble(cpu, tmp_path / "parts", count=6, **CHAIN)
    assert contents(tmp_path / "parts") == contents(tmp_path / "whole")
    assert paths[1].stat().st_ino == kept


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"beta": 6.0}, "beta is '5.7', not '6.0'"),
        ({"seed": 4}, "seed is '3', not '4'"),
        ({"dims": (2, 2, 4, 2)}, "lattice is '2x2x2x4', not '2x2x4x2'"),
        ({"thermalisation": 4}, "thermalisation is '3'"),
        ({"separation": 1}, "separation is '2'"),
        ({"boundary": "open"}, "time boundary is 'periodic', not 'open'"),
        ({"anisotropy": 2}, "bare anisotropy is '1.0', not '2.0'"),
    ],
)
def test_another_ensemble_is_never_overwritten_or_mixed_in(cpu, tmp_path, change, cause):
    write_ensemble(cpu, tmp_path, count=2, **CHAIN)[0].unlink()
    before = contents(tmp_path)
    with pytest.raises(RhoError, match=cause):
        write_ensemble(cpu, tmp_path, count=1, **CHAIN | change)
    assert contents(tmp_path) == before


def test_an_open_anisotropic_ensemble_is_resumed_only_as_such(cpu, tmp_path):
    chain = CHAIN | {"boundary": "open", "anisotropy": 2.5}
    write_ensemble(cpu, tmp_path, count=1, **chain)
    paths = write_ensemble(cpu, tmp_path, count=2, **chain)
    for path, links in zip(paths, generate_ensemble(cpu, count=2, **chain), strict=True):
        assert np.array_equal(read_gauge(path).links, links)
    with pytest.raises(RhoError, match="time boundary is 'open', not 'periodic'"):
        write_ensemble(cpu, tmp_path, count=3, **chain | {"boundary": "periodic"})
    with pytest.raises(RhoError, match=r"bare anisotropy is '2\.5', not '1\.0'"):
        write_ensemble(cpu, tmp_path, count=3, **chain | {"anisotropy": 1})


def test_foreign_and_renamed_files_are_left_alone(cpu, tmp_path):
    (first,) = write_ensemble(cpu, tmp_path, count=1, **CHAIN)
    second = first.rename(tmp_path / "cfg.0002.nersc")
    with pytest.raises(RhoError, match="under another name"):
        write_ensemble(cpu, tmp_path, count=2, **CHAIN)
    write_nersc(second, unit_links(CHAIN["dims"]))
    with pytest.raises(RhoError, match="not written by `rho generate`"):
        write_ensemble(cpu, tmp_path, count=2, **CHAIN)
    assert read_gauge(second).plaquette == 1
