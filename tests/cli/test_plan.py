import json

import pytest

from support.runs import make_study, rho, write_run


def plan(run, *options):
    return json.loads(rho("plan", run, "--json", *options).stdout)


def study(folder, modes, **changes):
    """With no gauge file."""
    tables = {"gauge": {"smearing": "nhyp"}, "quark": {"boundary": "p+a"}}
    widths = {"n": modes, "m": modes // 2}
    return write_run(folder, distillation={"widths": widths}, **tables | changes)


def test_32_cubed_fits_on_one_gpu_of_40_gb(tmp_path):
    found = plan(study(tmp_path, 128), "--lattice=32x32x32x64", "--device-memory=40")
    assert (found["split"], found["solves"]) == (1, 64 * 4 * 128 * 2)
    assert found["batch"] >= 8
    assert found["device_gb"] <= 36
    stored = 48 * 64 * 32**3 * 128 + 256 * 64**2 * 128**2
    assert found["disk_gb"] == pytest.approx(stored / 1e9, rel=1e-3)
    assert not (tmp_path / "out").exists()


def test_64_cubed_fits_on_32_gpus_of_80_gb_and_no_smaller_split_would(tmp_path):
    run, options = study(tmp_path, 256), ("--lattice=64x64x64x128", "--device-memory=80")
    found = plan(run, *options)
    assert 1 < found["split"] <= 32
    assert found["device_gb"] <= 72
    assert 48 * 64**3 * 256 * 128 / found["split"] / 1e9 < found["host_gb"] <= 64
    for key in ("device_gb", "host_gb"):
        assert found[key] == max(stage[key] for stage in found["stages"].values())
    refusal = rho("plan", run, *options, f"--split={found['split'] - 1}", status=1).stderr
    assert f"would fit with --split {found['split']}," in refusal


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        (["--device-memory=50", "--host-memory=1000"], ["device_gb"]),
        (["--device-memory=1000", "--host-memory=20"], ["host_gb"]),
        (["--host-memory=100"], ["device_gb", "host_gb"]),
    ],
)
def test_a_shortage_names_the_stage_that_takes_the_most(tmp_path, options, keys):
    run = study(tmp_path, 1000, stochastic={}, operators={"basis": "pion"})
    found = plan(run, "--lattice=64x64x64x128", "--split=32", *options)
    sizes = {name: sum(stage[key] for key in keys) for name, stage in found["stages"].items()}
    assert f"memory for the {max(sizes, key=sizes.get)}," in found["shortage"]


def test_the_counts_are_those_of_a_real_run(tmp_path):
    run = make_study(tmp_path, 1, quark={"strange_kappa": 0.1}, distillation={"widths": {"n": 8}})
    found, said = plan(run), rho("contract", run)
    assert found["lattice"] == [4, 4, 4, 4]
    assert f"Solver: {found['solver']}\n" in said.stderr
    assert said.stdout.count(f" {found['solves'] // 2} solves") == 2
    written = sum(path.stat().st_size for path in tmp_path.glob("out/**/*.h5"))
    assert found["disk_gb"] == pytest.approx(written / 1e9, rel=0.15)


def test_open_boundaries_count_only_the_bulk(tmp_path):
    run = study(tmp_path, 64, quark={"boundary": "open"})
    options = "--lattice=32x32x32x96", "--device-memory=80"
    assert plan(run, *options)["solves"] == 48 * 4 * 64
    assert "12288 solves" in rho("plan", run, *options).stdout


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ([], 1, "--lattice"),
        (["--lattice=8x8x8x16", "--split=5"], 1, "4 layers"),
        (["--lattice=8x8x8x16", "--device-memory=0.001"], 1, "No split fits"),
        (["--lattice=8x8x8x16", "--host-memory=0.1"], 1, "host memory"),
        (["--lattice=8x8x8x16", "--device-memory=nan"], 2, "--device-memory"),
        (["--lattice=8x8x8x16", "--split=0"], 2, "--split"),
    ],
)
def test_refusals(tmp_path, options, status, words):
    assert words in rho("plan", study(tmp_path, 4), *options, status=status).stderr
