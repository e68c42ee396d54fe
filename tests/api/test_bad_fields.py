"""Bad input to the functions on fields."""

import contextlib
import warnings

import h5py
import numpy as np
import pytest

import rhogpu
from support.fields import random_links

LINKS = random_links((2, 2, 2, 2), 0)
RAGGED = [[1.0, 2.0], [3.0]]
WRONG = [None, "text", -1, 2.5, 1j, float("nan"), 10**400, RAGGED, [], {1: 2}, np.ones(3), object()]


@pytest.fixture(scope="module")
def good():
    modes = rhogpu.eigenvectors(LINKS, 2)
    solving = {"kappa": 0.1, "csw": 1, "boundary": "periodic", "tolerance": 1e-6}
    solving |= {"links": LINKS, "method": "bicgstab", "backend": "cpu"}
    smearing = {"alpha": [0.1, 0.1, 0.1], "stout_steps": 1, "stout_rho": 0.1, "stout_spatial": True}
    return {
        "generate": {"dims": (2, 2, 2, 2), "beta": 5, "count": 1, "seed": 1, "backend": "cpu"},
        "smear": {"links": LINKS, "kind": "stout", "backend": "cpu"} | smearing,
        "DiracSolver": solving,
        "eigenvectors": {"links": LINKS, "modes": 2, "backend": "cpu"},
        "perambulators": solving | {"modes": modes, "source_times": [0]},
        "correlators": {
            "links": LINKS,
            "modes": modes,
            "perambulators": rhogpu.perambulators(LINKS, modes, 0.1),
            "basis": "pion",
            "widths": {"n": 2},
            "channels": {"a/000": {"x": rhogpu.meson("gx", 2)}},
            "backend": "cpu",
        },
        "write_nersc": {"path": "field", "links": LINKS, "header": {"A": "b"}},
        "read_gauge": {"path": "field", "dims": (2, 2, 2, 2)},
    }


def call(name, arguments):
    result = getattr(rhogpu, name)(**arguments)
    return list(result) if name == "generate" else result


def spoilt(value):
    """Wrong values in place of this one, and in place of one of its entries."""
    yield from WRONG
    if isinstance(value, dict):
        key = next(iter(value))
        yield from (value | {key: wrong} for wrong in spoilt(value[key]))
        yield from ({wrong: value[key]} for wrong in (None, -1, 2.5, "a b"))
    elif isinstance(value, list | tuple):
        yield from ([wrong, *value[1:]] for wrong in WRONG)
    elif isinstance(value, rhogpu.Eigenvectors):
        yield from (rhogpu.Eigenvectors(wrong, value.vectors) for wrong in WRONG)
        yield from (rhogpu.Eigenvectors(value.values, wrong) for wrong in spoilt(value.vectors))
    elif isinstance(value, np.ndarray):
        yield from (value[:0], value[:, :0], value[0], value * np.nan, value.astype(str))


def test_no_wrong_argument_raises_anything_but_a_rho_error(good, cpu, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rhogpu.backend.select.CpuBackend", lambda _: cpu)
    endless = {("generate", "count"), ("smear", "stout_steps")}  # large, but not wrong
    warnings.simplefilter("ignore")
    for name, arguments in good.items():
        for key, value in arguments.items():
            for wrong in spoilt(value):
                if (name, key) not in endless or wrong is not WRONG[6]:
                    with contextlib.suppress(rhogpu.RhoError):
                        call(name, arguments | {key: wrong})
        assert call(name, arguments) is not None or name == "write_nersc"


@pytest.mark.parametrize(
    ("name", "change", "says"),
    [
        ("generate", {"count": -1}, "count must be 0 or more"),
        ("generate", {"dims": (4, 4, 4)}, "dims must be a list of 4"),
        ("generate", {"dims": (4, 4, 4, 4.5)}, "extent in dims must be a whole number"),
        ("generate", {"seed": 1.5}, "seed must be a whole number"),
        ("smear", {"links": RAGGED}, "links must be a rectangular array"),
        ("smear", {"alpha": 0.5}, "alpha must be a list of 3"),
        ("smear", {"stout_spatial": "no"}, "True or False"),
        ("DiracSolver", {"kappa": "0.1"}, "kappa must be a real number"),
        ("eigenvectors", {"modes": 2.5}, "modes must be a whole number"),
        ("perambulators", {"modes": 2}, "modes must be Eigenvectors"),
        ("perambulators", {"source_times": 0}, "source_times must be a list"),
        ("perambulators", {"source_times": [0, 2]}, "source time 2 is outside"),
        ("correlators", {"perambulators": {0: np.ones(3)}}, "source time 0 has shape"),
        ("correlators", {"widths": {"n": 0}}, "width n must be 1 or more"),
        ("correlators", {"channels": {"a/000": {"x": "gx"}}}, "channel a/000 must be"),
        ("write_nersc", {"path": "absent/field"}, "a folder that exists"),
        ("read_gauge", {"path": 0}, "must be the name of a file"),
    ],
)
def test_the_error_names_the_cause(good, name, change, says):
    with pytest.raises(rhogpu.RhoError, match=says):
        getattr(rhogpu, name)(**good[name] | change)


def test_datasets_and_numpy_scalars_are_good_input(good, tmp_path):
    arguments = good["correlators"]
    with h5py.File(tmp_path / "data.h5", "w") as file:
        stored = {
            np.int64(t): file.create_dataset(str(t), data=tau)
            for t, tau in arguments["perambulators"].items()
        }
        vectors = file.create_dataset("vectors", data=arguments["modes"].vectors)
        modes = rhogpu.Eigenvectors(arguments["modes"].values, vectors)
        change = {"perambulators": stored, "modes": modes, "widths": {"n": np.int32(2)}}
        found = rhogpu.correlators(**arguments | change)
    assert np.array_equal(found["a/000"].data, rhogpu.correlators(**arguments)["a/000"].data)
