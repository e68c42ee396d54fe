"""Runs with a [stochastic] table."""

import json
import re
import shutil

import h5py
import numpy as np
import pytest

import rhogpu
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.noisy_line import noisy_line
from rhogpu.distillation.dilution import Dilution, Noise, StochasticSettings
from rhogpu.gauge.formats import write_nersc
from rhogpu.pipeline.workload import Workload
from rhogpu.settings.run_file import load_run
from rhogpu.storage.checkpoint import read_header
from support.fields import opened, random_links
from support.launch import on_mpi
from support.runs import (
    assert_same_correlators,
    damage_data,
    deviation,
    matrices,
    rho,
    stamps,
    write_field,
    write_run,
)

SCHEME = {"noises": 4, "loop_noises": 1, "mode_interlace": 2, "time_interlace": 3}
FULL = "[stochastic]\nnoises = 4\nloop_noises = 1\nmode_interlace = 99\ntime_interlace = 99\n"


def run_file(folder, times=(1,), tables=None, **changes):
    usual = {
        "quark": {"boundary": "p+a"},
        "distillation": {"widths": {"n": 3}, "source_times": list(times)},
        "solver": {"tolerance": 1e-12, "method": "bicgstab"},
        "stochastic": SCHEME | changes,
    }
    return write_run(folder, **{k: v for k, v in (usual | (tables or {})).items() if v is not None})


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stochastic")
    write_field(folder / "configs" / "cfg.1", 1)
    assert "Warning" not in rho("contract", run_file(folder)).stderr
    return folder


@pytest.fixture
def study(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "study")


@pytest.fixture
def fresh(finished, tmp_path):
    shutil.copytree(finished / "configs", tmp_path / "configs")
    return tmp_path


def read(path):
    with h5py.File(path) as file:
        return file["perambulator"][()]


def test_the_files_hold_the_exact_perambulator_times_the_noise(study):
    """The exact run shares the folder and its eigenvectors."""
    tables = {"stochastic": None, "distillation": {"widths": {"n": 3}}}
    before, made = stamps(study), study / "out" / "cfg.1"
    rho("perambulate", run_file(study, tables=tables))
    assert stamps(study).items() > before.items()
    refusal = rho("contract", study / "run.toml", status=1).stderr
    assert 'distillation was "stochastic" and is now "exact"' in refusal

    tau = [read(made / "perambulators" / f"t00{t}.h5") for t in range(4)]
    header = read_header(made / "stochastic" / "t001_noise2.h5")
    noise = Noise(Dilution(StochasticSettings(**SCHEME), 3, range(4)), header.inputs["gauge"])
    np.testing.assert_allclose(read(header.path), tau[1] @ noise.sources(2, 1), atol=1e-11)
    # From 0 to 3, the line that runs forward is (P + A)/2. From 3 to 0 it wraps, so that
    # (P + A)/2 is the other's line back.
    g5 = np.array([1, 1, -1, -1])
    lines = [
        [tau[0][0], np.einsum("a,baji,b->abij", g5, tau[0][3].conj(), g5)],
        [tau[0][3], tau[3][3]],
    ]
    loop = [a @ noise.sources(0, 0, True) + b @ noise.sources(0, 3, True) for a, b in lines]
    np.testing.assert_allclose(read(made / "stochastic" / "loop000_noise0.h5"), loop, atol=1e-11)
    assert header.format_version == read_header(made / "correlators.h5").format_version == 3


def test_one_source_time_keeps_the_pi_pi_operator(finished):
    matrix = rhogpu.read_correlators(finished / "out" / "correlators.h5").channels["rho/001"]
    assert matrix.operators[-1] == "O6n"
    assert matrix.data.all()


@pytest.mark.parametrize(
    "name",
    [
        "chain_open",
        pytest.param("chain_kpi", marks=pytest.mark.slow),
        pytest.param("chain_anisotropic", marks=pytest.mark.slow),
        pytest.param("chain_pa", marks=pytest.mark.slow),
        pytest.param("chain_antiperiodic", marks=pytest.mark.slow),
    ],
)
def test_full_dilution_reproduces_the_reference_chains(name, shared, tmp_path):
    chain, run = np.load(shared / "reference" / f"{name}.npz"), tmp_path / "run.toml"
    if (given := shared / "reference" / f"{name}.toml").exists():
        text = given.read_text().replace('"../', f'"{shared}/')
    else:
        settings = json.loads(str(chain["parameters"]))
        gauge = {
            "files": f"{shared}/data/gauge/{settings['gauge']}",
            "smearing": settings["smearing"],
        }
        quark = {key: settings[key] for key in ("kappa", "csw", "boundary")}
        widths, solver = {"widths": settings["widths"]}, {"tolerance": 1e-12}
        text = write_run(
            tmp_path, gauge=gauge, quark=quark, distillation=widths, solver=solver
        ).read_text()
    run.write_text(text + FULL)
    assert "Warning" not in rho("contract", run).stderr
    found = rhogpu.read_correlators(tmp_path / "out" / "correlators.h5")
    assert found.parameters["distillation"] == "stochastic"
    worst = []
    for channel in (key.removesuffix("/operators") for key in chain if key.endswith("/operators")):
        assert list(found.channels[channel].operators) == list(chain[f"{channel}/operators"])
        worst.append(deviation(found.channels[channel].data, chain[channel][None]))
    print(f"largest deviation from the reference: {np.max(worst):.1e}")
    assert np.max(worst) < 1e-6


@pytest.mark.slow
def test_full_dilution_serves_the_extended_basis_profiles_and_users_operators(tmp_path):
    omega_pi = [{"matrix": "gz", "isospin": 0}, {"matrix": "g5", "width": "w"}]
    mine = {
        "b1/000": [{"name": "A", "matrix": "g5 Dz"}, {"name": "B", "mesons": omega_pi}],
        "eta/000": [
            {"name": "L", "matrix": "g5", "isospin": 0, "width": "g"},
            {"name": "S", "matrix": "g5", "flavour": "strange"},
        ],
    }
    operators = {"basis": "extended", "kaon_pairs": True, "profiles": {"g": 2.0}}
    tables = {
        "quark": {"strange_kappa": 0.1},
        "distillation": {"widths": {"n": 3, "w": 2}},
        "solver": {"tolerance": 1e-12},
        "operators": operators
        | {"channels": [{"name": k, "operators": v} for k, v in mine.items()]},
    }
    found = []
    for name, table in (("exact", ""), ("stochastic", FULL)):
        write_field(tmp_path / name / "configs" / "cfg.1", 1, (5, 5, 5, 2))
        run = write_run(tmp_path / name, **tables)
        run.write_text(run.read_text() + table)
        rho("contract", run)
        found.append(rhogpu.read_correlators(tmp_path / name / "out" / "correlators.h5").channels)
    assert found[0].keys() == found[1].keys() > {*mine, "rho/111_E", "kaon/001"}
    for name, matrix in found[0].items():
        assert found[1][name].operators == matrix.operators
        assert deviation(found[1][name].data, matrix.data) < 1e-9, name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("quark", "ranks"),
    [
        ({"boundary": "p+a"}, 2),
        ({"boundary": "periodic", "xi0": 2.0, "nu": 1.2, "csw_time": 0.8}, 1),
        ({"boundary": "open", "clover": "exponential", "cf": 1.2}, 4),
    ],
    ids=["p+a", "anisotropic", "open"],
)
def test_an_interlaced_run_is_the_exact_one_times_the_noise(cpu, tmp_path, quark, ranks):
    """For both flavours, with the deflated solver. The open run has ranks outside the bulk."""
    links = random_links((4, 4, 4, 16), 1)
    links = opened(links) if quark["boundary"] == "open" else links
    (tmp_path / "configs").mkdir()
    write_nersc(tmp_path / "configs" / "cfg.1", links)
    tables = {
        "quark": quark | {"strange_kappa": 0.1},
        "operators": {"kaon_pairs": True},
        "solver": {"tolerance": 1e-11},
    }
    exact = {"stochastic": None, "distillation": {"widths": {"n": 3}}}
    rho("perambulate", run_file(tmp_path, tables=tables | exact))
    run = load_run(run_file(tmp_path, (5, 10), tables))
    on_mpi(ranks, "contract", run.path, f"--split={ranks}")

    box, made = run.box((4, 4, 4, 16), quark["boundary"] == "open"), run.out_dir / "cfg.1"
    work, lines = Workload(run, box), []
    gauge, margins = read_header(made / "eigenvectors.h5").inputs["gauge"], [(box.bulk.start,) * 2]
    for flavour, folder in (("light", "perambulators"), ("strange", "perambulators/strange")):
        tau = {
            t: np.pad(read(made / folder / f"t{t:03d}.h5"), margins + [(0, 0)] * 4)
            for t in box.bulk
        }
        lines.append(noisy_line(tau.get, (5, 10), Noise(work.dilution, gauge, flavour)))
    with h5py.File(made / "eigenvectors.h5") as file:
        modes = file["eigenvalues"][()], file["eigenvectors"][()]
    expected = correlators(cpu, work.contraction(len(box.bulk)), links, *modes, lines)
    found = rhogpu.read_correlators(run.out_dir / "correlators.h5").channels
    for name, matrix in expected.items():
        size = np.nanmax(abs(matrix))
        np.testing.assert_allclose(found[name].data[0], matrix, rtol=1e-6, atol=1e-11 * size)


def test_more_noises_and_source_times_reuse_the_finished_solves(study, fresh):
    before = stamps(study, "*/stochastic/*")
    run = run_file(study, (1, 2), noises=5, loop_noises=2)
    assert "source_times was [1]" in rho("analyze", run, status=1).stderr
    status = json.loads(rho("status", run, "--json").stdout)
    (row,), needed = status["configurations"], status["needed"]
    assert (row["perambulators"], row["perambulator_files"]) == (7, 16)
    assert (needed["units"]["perambulator"], needed["solves"]) == (9, 9 * 16)
    assert "9 noises" in (said := rho("contract", run).stdout)
    assert "144 solves" in said
    assert stamps(study).items() > before.items()
    # The batch does not enter the noise.
    solver = {"tolerance": 1e-12, "method": "bicgstab", "batch": 4}
    rho("contract", run_file(fresh, (1, 2), {"solver": solver}, noises=5, loop_noises=2))
    assert_same_correlators(study, fresh, 1e-9)


def test_a_damaged_or_misplaced_file_is_solved_again_with_the_same_noise(study, finished):
    made = study / "out" / "cfg.1"
    damage_data(made / "stochastic" / "loop001_noise0.h5", "perambulator")
    shutil.copy(made / "stochastic" / "t001_noise0.h5", made / "stochastic" / "t001_noise3.h5")
    (made / "correlators.h5").unlink()
    result = rho("contract", study / "run.toml")
    assert "holds source time 1 with noise 0, not 1 with noise 3" in result.stderr
    assert "2 noises" in result.stdout
    assert_same_correlators(study, finished, 1e-12)


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("seed", 1, "each stochastic folder"),
        ("mode_interlace", 1, "each stochastic folder"),
        ("time_interlace", 2, "each loop*.h5"),
    ],
)
def test_other_noise_is_never_mixed_in(study, key, value, remedy):
    refusal = rho("contract", run_file(study, **{key: value}), status=1).stderr
    assert f"stochastic.{key} was" in refusal
    assert remedy in refusal


def test_the_noise_follows_the_files_content_and_the_seed(finished, fresh):
    (fresh / "configs" / "cfg.1").rename(fresh / "configs" / "other.7")
    tables = {"operators": {"basis": "pion"}, "output": {"keep_perambulators": False}}
    expected = matrices(finished)["pion/000"]
    for seed in (0, 1):
        shutil.rmtree(fresh / "out", ignore_errors=True)
        assert "4 noises" in rho("contract", run_file(fresh, tables=tables, seed=seed)).stdout
        assert not stamps(fresh, "*/stochastic/*")
        found = rhogpu.read_correlators(fresh / "out" / "correlators.h5").channels["pion/000"]
        assert (deviation(found.data, expected) < 1e-9) == (seed == 0)


@pytest.mark.parametrize("command", ["perambulate", "status", "plan"])
def test_too_few_noises_are_refused_before_any_work(fresh, command):
    refusal = rho(command, run_file(fresh, noises=3, loop_noises=0), status=1).stderr
    assert "stochastic.noises is 3, and these operators need at least 4" in refusal
    assert "stochastic.loop_noises is 0, and these operators need at least 1" in refusal
    assert not stamps(fresh)


def test_export_says_that_it_has_only_the_modes(study):
    assert "no exact perambulators" in rho("export", study / "run.toml", status=1).stderr
    assert (study / "out" / "export" / "cfg.1.eigenvector.npy").exists()


def test_the_plan_counts_what_the_run_does(finished):
    plan = json.loads(rho("plan", finished / "run.toml", "--json").stdout)
    files = list(finished.glob("out/*/stochastic/*"))
    assert plan["perambulator_files"] == len(files)
    assert plan["solves"] == sum(read_header(path).record["solves"] for path in files)
    written = sum(path.stat().st_size for path in finished.glob("out/*/**/*.h5"))
    assert written < 1e9 * plan["disk_gb"] < 2 * written


def test_a_thousand_modes_need_fewer_than_5000_solves(tmp_path):
    distillation = {"widths": {"n": 1000}, "source_times": [0, 32, 64, 96]}
    run = write_run(tmp_path, quark={"boundary": "p+a"}, distillation=distillation, stochastic={})
    options = "plan", run, "--lattice=64x64x64x128", "--json"
    short = rho(*options, "--device-memory=80")
    ample = json.loads(rho(*options, "--device-memory=300", "--host-memory=300").stdout)
    assert json.loads(short.stdout)["solves"] == ample["solves"] == (4 * 5 + 2 * 16) * 4 * 8 * 2
    assert json.loads(short.stdout)["shortage"] in short.stderr
    assert ample["shortage"] is None


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "split"), [(2, 2), (4, 2)])
def test_ranks_give_the_same_correlators(fresh, finished, ranks, split):
    said = on_mpi(ranks, "contract", run_file(fresh), f"--split={split}").stdout
    assert sum(map(int, re.findall(r"(\d+) noises", said))) == 7
    assert_same_correlators(fresh, finished, 1e-9)
