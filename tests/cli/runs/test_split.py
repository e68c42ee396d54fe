"""One lattice on several MPI ranks."""

import contextlib
import json
import random
import re
import shutil
import signal
import time

import h5py
import numpy as np
import psutil
import pytest

from rhogpu.parallel.sharing import Share
from rhogpu.parallel.team import Team
from rhogpu.pipeline.layout import Task, at_batch
from rhogpu.pipeline.provenance import Stage
from rhogpu.pipeline.workload import Workload
from rhogpu.settings.run_file import load_run
from rhogpu.storage.checkpoint import describe_checkpoint, read_header
from support.launch import on_mpi, start_ranks
from support.runs import (
    assert_same_correlators,
    config_names,
    damage_data,
    rho,
    stamps,
    write_field,
    write_run,
)
from support.two_memories import TwoMemories

PATIENCE = 60  # seconds, which only a failing test spends
DIMS = (4, 4, 4, 8)
TABLES = {
    "gauge": {"smearing": "nhyp"},
    "quark": {"kappa": 0.1, "boundary": "p+a"},
    "solver": {"tolerance": 1e-12, "block": [2, 2, 2, 2], "setup": "quick"},
}
# Does something on one rank as it begins a source time.
AT_A_SOURCE = """
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.errors import ConvergenceError
compute, seen = Perambulators.compute, []
def watched(solver, source, progress):
    seen.append(source)
    if (rank, len(seen)) == ({rank}, {count} + 1):
        {action}
    return compute(solver, source, progress)
Perambulators.compute = watched
"""
# Its last source time is still on its way to the disk when the rank ends.
SLOW_DISK = """
import time
from rhogpu.pipeline.stages import Stages
save = Stages._save
Stages._save = lambda *given: time.sleep(1.5 * (given[3].time == 2)) or save(*given)
"""
# Says the peaks of the host's and the device's memory in each stage.
STAGE_PEAKS = """
import rhogpu.pipeline.job as job, mpi4py.MPI
from rhogpu.pipeline.stages import Stages
from support.two_memories import TwoMemories
backend = TwoMemories()
job.select_backend = lambda *_, **__: backend
def measure(owner, name):
    stage = getattr(owner, name)
    def measured(*given):
        with backend.measuring() as peaks:
            stage(*given)
        say(f"peaks of {name} {peaks.host} {peaks.device}")
    setattr(owner, name, measured)
measure(job.Job, "_survey")
for name in "eigensolve", "perambulate", "contract":
    measure(Stages, name)
"""
TELL = "say(f'rank {rank} is {os.getpid()}')"
TERMINATE = "signal.raise_signal(signal.SIGTERM)"


def after_sources(count, rank, action):
    return AT_A_SOURCE.format(count=count, rank=rank, action=action)


@pytest.fixture(scope="module")
def unsplit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unsplit")
    write_field(folder / "configs" / "cfg.1", 1, DIMS)
    rho("contract", write_run(folder, **TABLES))
    return folder


@pytest.fixture
def run(unsplit, tmp_path):
    folder = shutil.copytree(unsplit, tmp_path / "split", ignore=shutil.ignore_patterns("out"))
    return folder / "run.toml"


def solved(run):
    return sorted(int(path.stem[1:]) for path in stamps(run.parent, "cfg.1/perambulators/*.h5"))


def assert_all_end(said):
    """A launcher can return while a rank that it has lost still hangs."""
    pids, deadline = re.findall(r"rank \d is (\d+)", said), time.monotonic() + PATIENCE
    assert len(pids) == 2
    for pid in map(int, pids):
        with contextlib.suppress(psutil.NoSuchProcess):
            while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.05)


def assert_only_whole_files(folder):
    for path in folder.glob("out/**/*.h5"):
        describe_checkpoint(path)


def test_begun_on_four_ranks_carried_on_by_two_and_ended_on_one(run, unsplit):
    stop = {"before": after_sources(2, 3, TERMINATE), "status": 128 + signal.SIGTERM}
    first = on_mpi(4, "contract", run, "--split=4", **stop)
    assert first.stderr.count("Stopped by SIGTERM") == first.stderr.count("Split: 4 ranks") == 1
    assert first.stdout.count("2 source times") == 1
    assert solved(run) == [0, 1]
    kept = stamps(run.parent)

    # Only one rank's clock runs out.
    late = "import time; now = time.monotonic; time.monotonic = lambda: now() + 7200"
    stop = {"before": after_sources(2, 1, late), "status": 75}
    second = on_mpi(2, "contract", run, "--split=2", "--time-limit=1h", **stop)
    assert second.stderr.count("time limit") == 1
    assert solved(run) == [0, 1, 2, 3, 4]

    rho("contract", run)
    assert kept.items() < stamps(run.parent).items()
    assert_same_correlators(run.parent, unsplit, 1e-9)
    made, expected = (folder / "out" / "cfg.1" for folder in (run.parent, unsplit))
    headers = [read_header(folder / "eigenvectors.h5") for folder in (made, expected)]
    assert headers[0].hashes == headers[1].hashes
    assert headers[0].fingerprint == headers[1].fingerprint
    for name, split in (("t000.h5", 4), ("t002.h5", 2), ("t007.h5", 1)):
        paths = [folder / "perambulators" / name for folder in (made, expected)]
        with h5py.File(paths[0]) as found, h5py.File(paths[1]) as whole:
            assert json.loads(found.attrs["record"])["split"] == split
            assert abs(found["iterations"][()] - whole["iterations"][()]).max() <= 1


def test_each_group_has_one_share_of_the_work():
    shares = [Team(rank, 6).share(3) for rank in range(6)]
    assert shares == [Share(0, 2)] * 3 + [Share(1, 2)] * 3
    assert Team(0, 6).splits(None) == [1, 2, 3, 6]


@pytest.mark.slow
def test_two_groups_share_the_work_and_go_on_after_one_ranks_fault(fresh, reference):
    fail = after_sources(1, 3, "raise ConvergenceError('only here')")
    result = on_mpi(4, "contract", fresh / "run.toml", "--split=2", before=fail, status=1)
    assert result.stderr.endswith("1 of the configurations failed:\n  cfg.2: only here\n")
    assert result.stderr.count("cfg.2 failed") == 1
    work = [" ".join(m) for m in re.findall(r"(.*cfg...) .*?(\d source time)", result.stdout)]
    assert sorted(work) == [
        "[rank 0] cfg.1: 4 source time",
        "[rank 0] cfg.3: 2 source time",
        "[rank 2] cfg.2: 1 source time",
        "[rank 2] cfg.3: 2 source time",
    ]
    assert config_names(fresh) == ["cfg.1", "cfg.3"]
    rho("contract", fresh / "run.toml")
    assert_same_correlators(fresh, reference, 1e-7)


@pytest.mark.parametrize(
    ("action", "cause"),
    [("1 / 0", "ZeroDivisionError"), ("signal.raise_signal(signal.SIGKILL)", "rank 1 (process")],
    ids=["crash", "kill"],
)
def test_the_end_of_a_rank_is_named_once(run, action, cause):
    # Like srun by default, this launcher then leaves the other rank alone.
    deaf = "from rhogpu.pipeline import stopping; stopping._SIGNALS = ()\n"
    deaf += "for number in signal.SIGINT, signal.SIGQUIT: signal.signal(number, signal.SIG_IGN)"
    before = after_sources(3, 1, action) + SLOW_DISK + deaf
    said = on_mpi(2, "contract", run, "--split=2", before=TELL + before, status=None).stderr
    assert_all_end(said)
    assert said.count(cause) == 1
    assert said.count("Traceback") + said.count("has died") == 1
    assert solved(run) == [0, 1, 2]


@pytest.mark.slow
def test_a_disk_that_fills_under_the_leader_stops_all(run):
    limit = "import resource; from mpi4py import MPI; resource.setrlimit(1, (30000, 30000))"
    said = on_mpi(2, "eigensolve", run, "--split=2", before=limit, status=1).stderr
    assert said.count("Free some disk space") == 1
    assert not [path for path in run.parent.glob("out/cfg.1/**/*") if path.is_file()]


def test_a_shard_mends_damage_and_its_other_rank_reads_only_its_slices(unsplit, tmp_path):
    folder = shutil.copytree(unsplit, tmp_path / "copy")
    (folder / "out/cfg.1/correlators.h5").unlink()
    damage_data(folder / "out/cfg.1/perambulators/t005.h5", "perambulator")
    record = """
    import h5py, numpy
    read, rows = h5py.Dataset.__getitem__, set()
    def recorded(dataset, index, **options):
        if dataset.ndim >= 5:
            rows.update(numpy.indices(dataset.shape)[0][index].ravel().tolist())
        return read(dataset, index, **options)
    h5py.Dataset.__getitem__ = recorded
    """
    tell = "say(f'rank {rank} read {sorted(rows)}')"
    arguments = "contract", folder, "--split=2", "--shard=0/1"
    result = on_mpi(2, *arguments, before=record, after=tell)
    assert result.stderr.count("t005.h5 is damaged") == 1
    assert "rank 1 read [4, 5, 6, 7]" in result.stderr
    assert_same_correlators(folder, unsplit, 1e-9)


def test_the_default_split_is_the_smallest_that_fits_and_holds_to_its_sums(tmp_path):
    dims = (6, 6, 6, 16)
    write_field(tmp_path / "configs" / "cfg.1", 1, dims)
    path = write_run(
        tmp_path,
        gauge={"smearing": "stout"},
        quark={"kappa": 0.09},
        distillation={"widths": {"n": 8}, "source_times": [0, 9]},
        operators={"basis": "pion"},
        solver={"tolerance": 0.01, "method": "bicgstab", "batch": 8},
    )
    settings = load_run(path)
    task = Task.whole(Workload(settings, settings.box(dims, False)), Stage.CONTRACT)
    whole, half = (at_batch(task, split, 8).peak for split in (1, 2))
    before = f"""
    import rhogpu.cli.stages, rhogpu.pipeline.job, mpi4py.MPI
    from support.two_memories import TwoMemories
    backend = TwoMemories(capacity={whole.device})
    backend.memory_name = f"device {{rank}}"
    rhogpu.pipeline.job.select_backend = lambda *_, **__: backend
    peaks = (measuring := backend.measuring()).__enter__()
    """
    after = "measuring.__exit__(None, None, None); say(f'peaks {peaks.host} {peaks.device}')"
    result = on_mpi(2, "contract", path, before=before, after=after)
    assert "Split: 2 ranks share each lattice, with 8 slices" in result.stderr
    peaks = re.findall(r"peaks (\d+) (\d+)", result.stderr)
    assert len(peaks) == 2
    for host, device in peaks:
        assert int(host) <= half.host < whole.host
        assert int(device) <= half.device < 1.3 * int(device)


@pytest.mark.slow
@pytest.mark.parametrize(("smearing", "method"), [("nhyp", "deflated"), ("stout", "bicgstab")])
def test_no_stage_grows_with_the_slices_of_other_ranks(tmp_path, smearing, method):
    def peaks(ranks):
        write_field(tmp_path / f"{ranks}/configs/cfg.1", 1, (8, 8, 8, 8 * ranks))
        run = write_run(
            tmp_path / f"{ranks}",
            gauge={"smearing": smearing},
            quark={"kappa": 0.09, "boundary": "p+a"},
            distillation={"source_times": [0, 9]},
            operators={"basis": "pion"},
            solver={"tolerance": 1e-4, "method": method, "batch": 4, "setup": "quick"},
        )
        said = on_mpi(ranks, "contract", run, f"--split={ranks}", before=STAGE_PEAKS).stderr
        found = np.array(sorted(re.findall(r"peaks of (\w+) (\d+) (\d+)", said)))
        return found[:, 1:].astype(int).reshape(4, ranks, 2).max(axis=1)

    few, many = peaks(2), peaks(6)
    smallest_field = 48 * 8**3 * 8 * (6 - 2)  # one colour vector, on the added slices
    assert (many - few).max() < smallest_field


def test_a_process_that_is_too_small_names_the_split_that_would_fit(run, monkeypatch):
    def device_gb(split):
        options = "--device-memory=1", f"--split={split}", "--json"
        return json.loads(rho("plan", run, *options).stdout)["device_gb"]

    write_run(run.parent, **TABLES | {"solver": TABLES["solver"] | {"batch": 4}})
    backend = TwoMemories(capacity=int(1.12e9 * device_gb(4)))
    monkeypatch.setattr("rhogpu.pipeline.job.select_backend", lambda *_, **__: backend)
    assert "It would fit with --split 4," in rho("contract", run, status=1).stderr
    assert not stamps(run.parent)


def test_a_split_needs_its_ranks(run):
    assert "mpirun -n 2" in rho("contract", run, "--split=2", status=1).stderr
    assert "each shard needs 2" in rho("contract", run, "--split=2", "--shard=0/2", status=1).stderr


@pytest.mark.slow
def test_killing_either_rank_at_random_moments(tmp_path):
    for folder in (unsplit := tmp_path / "unsplit", split := tmp_path / "split"):
        for seed in range(1, 5):
            write_field(folder / "configs" / f"cfg.{seed}", seed, DIMS)
        write_run(folder, **TABLES)
    rho("contract", unsplit)
    started = time.monotonic()
    on_mpi(2, "contract", split, "--split=2")  # which also compiles the kernels
    seconds, rng, kills, finished = time.monotonic() - started, random.Random(1), 0, 0
    shutil.rmtree(split / "out")

    kept = {}
    while kills < 20:
        job = start_ranks(2, "contract", split, "--split=2", before=TELL)
        said = ""
        while said.count("Backend") < 2 and (line := job.stderr.readline()):
            said += line
        assert said.count("Backend") == 2, said
        victim = psutil.Process(int(re.search(rf"rank {rng.randrange(2)} is (\d+)", said)[1]))
        time.sleep(rng.uniform(0, seconds / 5))
        with contextlib.suppress(psutil.NoSuchProcess):
            victim.kill()
        job.communicate(timeout=300)
        assert_all_end(said)
        kills += job.returncode != 0
        assert_only_whole_files(split)
        assert kept.items() <= stamps(split).items()
        kept = stamps(split, "cfg*/**/*.h5")
        if job.returncode == 0:
            assert_same_correlators(split, unsplit, 1e-9)
            shutil.rmtree(split / "out")
            kept, finished = {}, finished + 1
    assert kept or finished
    on_mpi(2, "contract", split, "--split=2")
    assert_same_correlators(split, unsplit, 1e-9)
    assert not list(split.glob("out/cfg*/**/*.partial"))
