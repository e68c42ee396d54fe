"""Ranks that hold a few time slices each find what one process finds for the whole field."""

import errno
import hashlib
import io
import threading
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.distillation.profile import smearing_profile
from rhogpu.errors import RhoError
from rhogpu.gauge.formats import read_gauge, reader, scan_gauge, write_nersc
from rhogpu.gauge.memory import plaquette_bytes, reading_bytes, smearing_footprint
from rhogpu.gauge.observables import boundary_of, plaquette
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.parallel.split import Split
from rhogpu.pipeline.ensemble import read_links, survey
from rhogpu.settings.run_file import load_run
from rhogpu.storage import retry
from support import gauge_files as files
from support.fields import opened, random_complex, random_links
from support.ranks import on_ranks, on_split
from support.runs import write_run
from support.two_memories import TwoMemories

DIMS = (2, 4, 2, 6)
PERIODIC = random_links(DIMS, 1, spread=0.3)
FIELDS = {"periodic": PERIODIC, "open": opened(PERIODIC)}
BOUNDS = [(0, 5, 6), (0, 1, 4, 6), tuple(range(7))]
SMEARINGS = {
    "nhyp": Smearing("nhyp"),
    "hyp": Smearing("hyp"),
    "stout": Smearing("stout", stout_steps=3),
    "spatial stout": Smearing("stout", stout_steps=2, stout_spatial=True),
    "none": Smearing("none"),
}


def on_bounds(bounds, work):
    return on_ranks(len(bounds) - 1, lambda group: work(Split(bounds, group)))


def faults_of(count, work):
    """Each rank catches its own, so none may be left waiting for another."""

    def caught(split):
        with pytest.raises(RhoError) as fault:
            work(split)
        return str(fault.value)

    return set(on_split(count, DIMS[3], caught))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("split") / "field"


@pytest.mark.parametrize("boundary", FIELDS)
@pytest.mark.parametrize("variant", files.VARIANTS)
@settings(max_examples=3)
@given(cuts=st.sets(st.integers(1, 5), min_size=1) | st.just({1, 2, 3, 4, 5}))
def test_every_format_is_read_in_parts(path, variant, boundary, cuts):
    write, _, bits = files.VARIANTS[variant]
    path.write_bytes(write(FIELDS[boundary]))
    whole = scan_gauge(path)
    assert (len(whole.gauge.links), whole.gauge.boundary) == (0, boundary)
    scans = on_bounds((0, *sorted(cuts), 6), lambda s: scan_gauge(path, None, s, keep=True))
    links = np.concatenate([scan.gauge.links for scan in scans])
    assert np.abs(links - FIELDS[boundary]).max() < (3e-7 if bits == 32 else 1e-14)
    assert whole.gauge.plaquette == pytest.approx(files.mean_plaquette(links), abs=1e-14)
    assert np.array_equal(whole.sample, links.reshape(-1, 3, 3)[np.arange(8) * 383 // 7])
    for scan in scans:
        assert replace(scan.gauge, links=None) == replace(whole.gauge, links=None)
        assert scan.fingerprint == whole.fingerprint


def test_other_programs_files_are_read_in_parts(shared):
    paths = [shared / "data/gauge" / name for name in ("milc_l4448.milc", "qlua_random.lime")]
    for path in paths:
        gauge = read_gauge(path)
        scans = on_split(3, gauge.dims[3], lambda s, p=path: scan_gauge(p, None, s, keep=True))
        assert "checksum" in scans[0].gauge.verified
        assert np.array_equal(np.concatenate([scan.gauge.links for scan in scans]), gauge.links)


def with_slices_swapped(content, first):
    size, start = PERIODIC[0].nbytes // 2, len(content) - PERIODIC.nbytes // 2
    parts = [content[start + t * size :][:size] for t in range(6)]
    parts[first], parts[first + 1] = parts[first + 1], parts[first]
    return content[:start] + b"".join(parts)


NAN = PERIODIC.copy()
NAN[4, 1, 1, 1, 1] = np.nan
DAMAGED = {
    "wrong checksum": with_slices_swapped(files.milc(PERIODIC), 1),
    "wrong plaquette": with_slices_swapped(files.nersc(PERIODIC, bits=32), 3),
    "wrong link trace": files.nersc(PERIODIC, LINK_TRACE=0.5),
    "first on time slice 4": files.milc(NAN),
    "time links from slice 1 vanish": files.openqcd(np.roll(FIELDS["open"], 2, axis=0)),
    "truncated": files.nersc(PERIODIC)[:-1],
    "4 time slices, not the 6": files.nersc(PERIODIC[:4]),
}


@pytest.mark.parametrize("cause", DAMAGED)
def test_damage_anywhere_is_named_on_every_rank(path, cause):
    path.write_bytes(DAMAGED[cause])
    (message,) = faults_of(3, lambda split: scan_gauge(path, None, split))
    assert message.startswith(f"{path}: ")
    assert cause in message


@pytest.fixture
def study(tmp_path):
    write_nersc(tmp_path / "cfg.1", PERIODIC)
    run = load_run(write_run(tmp_path, gauge={"files": "cfg.1", "smearing": "none"}))
    return run, survey(run).configurations[0]


@pytest.mark.parametrize("failing", ["open", "read"])
def test_a_rank_reads_only_its_slices_and_all_retry_with_it(study, monkeypatch, failing):
    run, config = study
    assert config.sha256 == hashlib.sha256(config.path.read_bytes()).hexdigest()
    rank, faults = threading.local(), [OSError(errno.EIO, "Input/output error")]

    def fail_once(step):
        if step == failing and rank.number == 1 and faults:
            raise faults.pop()

    class Counted(io.FileIO):
        def __init__(self, *arguments):
            fail_once("open")
            super().__init__(*arguments)
            rank.read = 0

        def readinto(self, buffer):
            fail_once("read")
            rank.read += buffer.size
            return super().readinto(buffer)

    def work(split):
        rank.number = split.group.rank
        return read_links(run, config, split), rank.read / PERIODIC[0].nbytes

    monkeypatch.setattr(reader, "open", Counted, raising=False)
    monkeypatch.setattr(retry, "PAUSES", (0,))
    parts, slices_read = zip(*on_bounds((0, 1, 4, 6), work), strict=True)
    assert np.array_equal(np.concatenate(parts), PERIODIC)
    assert (slices_read, faults) == ((2, 4, 3), [])


def test_ranks_share_the_survey(tmp_path, monkeypatch):
    names = [f"cfg.{number}" for number in range(5)]
    for number in (0, 1, 4):
        write_nersc(tmp_path / names[number], random_links(DIMS, number, spread=0.3))
    (tmp_path / names[2]).write_bytes(DAMAGED["truncated"])
    run = load_run(write_run(tmp_path, gauge={"files": names, "smearing": "none"}))
    expected, scanned = survey(run), []
    assert (list(expected.rejected), expected.absent) == (names[2:4], (names[3],))
    monkeypatch.setattr(
        "rhogpu.pipeline.ensemble.scan_gauge",
        lambda path, dims: scanned.append(path.name) or scan_gauge(path, dims),
    )
    assert on_ranks(3, lambda group: survey(run, team=group)) == [expected] * 3
    assert sorted(scanned) == [*names[:3], names[4]]


def test_a_file_that_changed_since_the_survey_is_refused_on_every_rank(study):
    run, config = study
    other = PERIODIC.copy()
    other[5, 1, 1, 0] = np.eye(3)
    write_nersc(config.path, other)
    (message,) = faults_of(3, lambda split: read_links(run, config, split))
    assert "changed while the job ran" in message


@pytest.mark.parametrize("bounds", BOUNDS, ids=str)
@pytest.mark.parametrize("boundary", FIELDS)
@pytest.mark.parametrize("kind", SMEARINGS)
def test_smearing_and_its_plaquette(cpu, kind, boundary, bounds):
    links, smearing = FIELDS[boundary], SMEARINGS[kind]
    expected = smear(cpu, links, smearing)

    def work(split):
        mine = smear(cpu, links[split.slices], smearing, split)
        return mine, plaquette(mine, split), boundary_of(mine, split)

    parts, plaquettes, boundaries = zip(*on_bounds(bounds, work), strict=True)
    assert np.array_equal(np.concatenate(parts), expected)
    assert (set(plaquettes), set(boundaries)) == ({plaquette(expected)}, {boundary})


@pytest.mark.parametrize("room", [0, 4])
def test_a_rank_short_of_memory_smears_its_slices_in_slabs(cpu, monkeypatch, room):
    expected = smear(cpu, PERIODIC, Smearing())
    monkeypatch.setattr(cpu, "free_memory", lambda: room * 28 * PERIODIC[0].nbytes)
    parts = on_bounds(
        (0, 5, 6), lambda split: smear(cpu, PERIODIC[split.slices], Smearing(), split)
    )
    assert np.array_equal(np.concatenate(parts), expected)


@pytest.mark.parametrize("bounds", BOUNDS, ids=str)
def test_profile_where_some_ranks_have_no_slice_of_the_bulk(cpu, bounds):
    vectors, bulk = random_complex(np.random.default_rng(0), (6, 3, 2, 4, 2, 3)), range(1, 5)
    expected = smearing_profile(cpu, vectors[bulk], [3, 1])
    found = on_bounds(bounds, lambda s: smearing_profile(cpu, vectors[s.part_of(bulk)], [3, 1], s))
    for distances, psi in found:
        assert np.array_equal(distances, expected[0])
        assert np.array_equal(psi, expected[1])


LARGE = (8, 8, 8, 12)


@pytest.fixture(scope="module")
def large():
    return np.tile(random_links((2, 2, 2, 12), 0), (1, 4, 4, 4, 1, 1, 1))


class Mirror:
    """Stands for the other ranks, whose memory must not count. They hold the same slices."""

    rank, leads = 0, True

    def __init__(self, size):
        self.size = size

    def swap(self, outgoing, sources):
        return [value.copy() for value, _ in outgoing]

    def gather(self, value):
        return [value] * self.size


def host_peak(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("variant", ["nersc, little-endian", "scidac, double", "ddalphaamg"])
def test_memory_of_reading(path, large, variant):
    path.write_bytes(files.VARIANTS[variant][0](large))
    for slices, keep in ((0, False), (12, True)):
        peak = host_peak(lambda keep=keep: scan_gauge(path, keep=keep))
        assert peak <= reading_bytes(LARGE, slices) < 1.3 * peak


def test_the_survey_never_holds_a_field(tmp_path, large):
    write_nersc(tmp_path / "cfg.1", large)
    run = load_run(write_run(tmp_path, gauge={"files": "cfg.1", "smearing": "none"}))
    assert host_peak(lambda: survey(run)) <= reading_bytes(LARGE, 0) < 0.7 * large.nbytes


@pytest.fixture(scope="module")
def device():
    return TwoMemories()


@pytest.mark.parametrize("slices", [1, 4, 12])
@pytest.mark.parametrize("kind", ["nhyp", "stout"])
def test_memory_of_smearing(device, large, kind, slices):
    split, links = Split(tuple(range(0, 13, slices)), Mirror(12 // slices)), large[:slices]
    host, device.memory_share = smearing_footprint(SMEARINGS[kind], LARGE, slices)
    smear(device, PERIODIC, SMEARINGS[kind])  # loads the kernel
    with device.measuring() as peaks:
        smear(device, links, SMEARINGS[kind], split)
    assert peaks.host <= host < 1.4 * peaks.host
    assert peaks.device <= device.memory_share < 1.2 * peaks.device
    assert host_peak(lambda: plaquette(links, split)) <= plaquette_bytes(LARGE)
