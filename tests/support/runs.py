"""Small studies on disk, and ways to run the command line on them."""

import json
import multiprocessing
import os
import resource
import sys
from pathlib import Path

import h5py
import numpy as np
from click.testing import CliRunner

from rhogpu.cli.main import main
from rhogpu.gauge.formats import write_nersc
from support.fields import random_links

DIMS = (4, 4, 4, 4)
TABLES = {
    "gauge": {"files": "configs/*", "smearing": "none"},
    "quark": {"kappa": 0.11, "boundary": "antiperiodic"},
    "distillation": {"widths": {"n": 2}},
    "solver": {"tolerance": 1e-10},
}
# The launcher of the mpich wheel that opens no network port, and transports that open none.
LAUNCHER = Path(sys.executable).with_name("mpiexec.gforker")
LOCAL = {"MPIR_CVAR_CH4_NETMOD": "ucx", "UCX_TLS": "self,sm", "MPIEXEC_TIMEOUT": "900"}
# Children are forked from a process that has done the slow imports, and has no threads.
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["rhogpu.cli.stages", "rhogpu.cli.analyze"])


def write_run(folder, **changes):
    """`changes` are tables, whose keys are laid over the usual ones. None removes a key."""
    lines = []
    for name in TABLES | changes:
        table = TABLES.get(name, {}) | changes.get(name, {})
        table = {key: value for key, value in table.items() if value is not None}
        lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    path = folder / "run.toml"
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


def write_field(path, seed, dims=DIMS):
    path.parent.mkdir(parents=True, exist_ok=True)
    write_nersc(path, random_links(dims, seed))
    return path


def make_study(folder, count, **changes):
    for seed in range(1, count + 1):
        write_field(folder / "configs" / f"cfg.{seed}", seed)
    return write_run(folder, **changes)


def rho(*arguments, status=0):
    """Run a command in this process. Whatever its status, it must not end in a traceback."""
    result = CliRunner().invoke(main, _with_backend(arguments), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def start_rho(*arguments, log, largest_file=None):
    process = _FORKS.Process(target=_child, args=(_with_backend(arguments), log, largest_file))
    process.start()
    return process


def matrices(folder):
    """Read as interface users do, without the package."""
    with h5py.File(folder / "out" / "correlators.h5") as file:
        names = [f"{group}/{frame}" for group in ("pion", "rho") for frame in file[group]]
        return {name: file[name][()] for name in names}


def config_names(folder):
    with h5py.File(folder / "out" / "correlators.h5") as file:
        return list(file["configs"].asstr())


def deviation(found, expected):
    """The largest difference, in units of |C_ij| + sqrt|C_ii C_jj|."""
    assert found.shape == expected.shape
    diagonal = abs(np.diagonal(expected, axis1=-2, axis2=-1))
    scale = abs(expected) + np.sqrt(diagonal[..., :, None] * diagonal[..., None, :])
    return np.max(abs(found - expected) / scale)


def assert_same_correlators(folder, reference, tolerance=1e-10):
    found, expected = matrices(folder), matrices(reference)
    assert config_names(folder) == config_names(reference)
    assert found.keys() == expected.keys()
    for name in expected:
        assert deviation(found[name], expected[name]) < tolerance, name


def stamps(folder, pattern="**/*.h5"):
    """Equal stamps show that no file was written again."""
    paths = (folder / "out").glob(pattern)
    return {p.relative_to(folder): (p.stat().st_ino, p.stat().st_mtime_ns) for p in paths}


def damage_data(path, dataset):
    """Flip one bit, as a disk would."""
    with h5py.File(path) as file:
        offset = file[dataset].id.get_offset()
    raw = bytearray(path.read_bytes())
    raw[offset + 5] ^= 1
    path.write_bytes(raw)


def _with_backend(arguments):
    computes = arguments[0] in ("eigensolve", "perambulate", "contract", "run", "demo")
    return [*map(str, arguments), *(["--backend", "cpu"] if computes else [])]


def _child(arguments, log, largest_file):
    os.environ["OMP_NUM_THREADS"] = "1"
    stream = Path(log).open("ab")  # noqa: SIM115 (it lasts as long as the process)
    for standard in (sys.stdout, sys.stderr):
        os.dup2(stream.fileno(), standard.fileno())
    if largest_file:
        resource.setrlimit(resource.RLIMIT_FSIZE, (largest_file, largest_file))
    main(arguments)


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
