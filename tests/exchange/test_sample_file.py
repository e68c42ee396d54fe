import contextlib

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rhogpu.errors import RhoError
from rhogpu.exchange.energy_file import SampledEnergies, SampledLevel, write_energies
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_table import read_table
from rhogpu.scattering.anisotropy import Anisotropy
from rhogpu.statistics.estimate import Estimate
from support.sample_files import correlated_levels, write_sigmond, write_table

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

M_PI = Estimate(0.1673, 0.0016)


@pytest.fixture(scope="module")
def truth():
    return correlated_levels()


def read(folder, truth, samples, m_pi=M_PI, resampling=None, **columns):
    table = read_table(write_table(folder / "levels.csv", truth, **columns))
    return assemble_levels(table, m_pi, extent=16, samples=samples, resampling=resampling)


def npz(folder, **arrays):
    np.savez_compressed(folder / "samples.npz", **arrays)
    return folder / "samples.npz"


def hdf5(folder, **arrays):
    with h5py.File(folder / "samples.h5", "w") as file:
        file.update(arrays)
    return folder / "samples.h5"


def observables(truth):
    named = {f"E_lab {4 - index}": column for index, column in enumerate(truth.energies.T)}
    return named | {
        "pion 0": truth.m_pi,
        "E_cm 0": truth.energies[:, 0],
        "p 0": truth.m_pi * np.nan,
    }


@pytest.mark.parametrize("write", [npz, hdf5])
@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
def test_plain_arrays_keep_every_correlation(tmp_path, write, method):
    truth = correlated_levels(method)
    path = write(tmp_path, energy=truth.energies, m_pi=truth.m_pi)
    count, covariance = len(truth.m_pi) - 1, np.cov(truth.data[1:].T)
    expected = covariance * ((count - 1) ** 2 / count if method == "jackknife" else 1)
    told, untold = (
        read(tmp_path, truth, path, None, method, errors=False),
        read(tmp_path, truth, path, None),
    )
    for levels in (told, untold):
        assert levels.covariance(levels.data)[0] == pytest.approx(expected)
    assert told.notes == []
    assert f"taken as a {method}" in untold.notes[0]


def test_a_typed_pion_mass_keeps_its_error_unless_the_samples_replace_it(tmp_path, truth):
    typed = read(tmp_path, truth, npz(tmp_path, energy=truth.energies, mpi=truth.m_pi))
    assert (typed.m_pi[0], typed.m_pi_error) == (M_PI.value, M_PI.error)
    assert "not used: 'mpi'" in typed.notes[0]
    path = npz(tmp_path, energy=truth.energies, m_pi=truth.m_pi)
    replaced = read(tmp_path, truth, path, Estimate(0.2, 0.01), "jackknife")
    assert replaced.m_pi_error == pytest.approx(truth.m_pi_error)
    assert "replaces the given 0.2" in replaced.notes[0]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda e: {"energy": e}, {"resampling": "bootstrap"}, "Is it a bootstrap"),
        (lambda e: {"energy": e}, {"errors": False}, "Give --resampling"),
        (lambda e: {"energy": e}, {"m_pi": None}, "has no pion mass"),
        (lambda e: {"energy": e.T}, {}, r"must be \(1 \+ samples, 5\)"),
        (lambda e: {"energy": e[:, ::-1]}, {}, "line 2: its energy is .* table's order"),
        (lambda e: {"energy": e[:2]}, {}, "limits are 2 to 10000 samples"),
        (lambda e: {"energy": np.tile(e, (200, 1))}, {}, "limits are 2 to 10000 samples"),
        (lambda e: {"energy": np.where(e == e[7, 2], np.nan, e)}, {}, "finite, real numbers"),
        (lambda e: {"energy": e.astype(str)}, {}, "no plain numbers"),
        (lambda e: {"energy": e, "m_pi": e[1:, 0]}, {}, "m_pi has the shape"),
        (lambda e: {"energy": e, "m_pi": -e[:, 0]}, {}, "m_pi = .* must be positive"),
        (lambda e: {"energy": e, "m_other": e[1:, 0]}, {}, "m_other has the shape"),
        (lambda e: {"energy": e, "m_other": -e[:, 0]}, {}, "m_other = .* must be positive"),
        (lambda e: {"energy": e, "anisotropy": e[1:, 0]}, {}, "anisotropy has the shape"),
        (lambda e: {"energy": e, "anisotropy": -e[:, 0]}, {}, "anisotropy = .* must be positive"),
        (lambda e: {"energy": e, "anisotropy": 1e4 * e[:, 0]}, {}, "npz: the anisotropy is a_s"),
    ],
)
def test_samples_that_do_not_fit_the_table_are_refused(tmp_path, truth, change, options, message):
    with pytest.raises(RhoError, match=message):
        read(tmp_path, truth, npz(tmp_path, **change(truth.energies)), **options)


def test_a_small_file_of_a_huge_array_is_refused(tmp_path, truth):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("energy", (10**10, 5), float, compression="gzip")
    with pytest.raises(RhoError, match="beyond 256 MiB"):
        read(tmp_path, truth, tmp_path / "huge.h5")


def test_sigmonds_observables_are_found_by_value_or_by_name(tmp_path, truth):
    path = write_sigmond(tmp_path / "samplings", observables(truth))
    typed = Estimate(round(truth.m_pi[0], 4), round(truth.m_pi_error, 4))
    by_value = read(tmp_path, truth, path, typed)
    assert np.array_equal(by_value.data, truth.data)
    assert by_value.variance_factor == truth.variance_factor
    assert "is 'E_lab 3 n re'" in by_value.notes[0]
    assert "m_pi is 'pion 0 n re'" in by_value.notes[0]
    names = [f"E_lab {4 - index}" for index in range(5)]
    by_name = read(tmp_path, truth, path, Estimate(0.17, 0), observable=names)
    assert np.array_equal(by_name.energies, truth.energies)
    assert by_name.notes == []


def test_sigmonds_anisotropy_is_found_by_its_value_and_error(tmp_path, truth):
    xi = 7 * truth.energies[:, 0]
    path = write_sigmond(tmp_path / "samplings", observables(truth) | {"xi 0": xi})
    table = read_table(write_table(tmp_path / "levels.csv", truth))
    typed = Estimate(round(xi[0], 3), round(float(truth.error(xi)), 3))
    levels = assemble_levels(table, M_PI, extent=16, anisotropy=typed, samples=path)
    assert np.array_equal(levels.anisotropy.samples, xi)
    assert "the anisotropy is 'xi 0 n re'" in levels.notes[0]


@pytest.mark.parametrize("sampled", [True, False])
def test_our_own_energies_keep_the_anisotropy_whole(tmp_path, truth, sampled):
    levels = [SampledLevel("level", energy, 0, None) for energy in truth.energies.T]
    xi = Anisotropy(7 * truth.energies[: None if sampled else 1, 0], 0.01, 0.002, "it bends")
    own = SampledEnergies(levels, "jackknife", truth.variance_factor, ["cfg"], anisotropy=xi)
    write_energies(tmp_path / "energies.h5", own, {}, {})
    found = read(tmp_path, truth, tmp_path / "energies.h5")
    assert np.all(found.anisotropy.samples == xi.samples)
    assert (found.anisotropy.own_error, found.anisotropy.m_pi_shift) == (0.01, 0.002)
    assert "an anisotropy with a doubt: it bends" in found.notes[0]


def test_reweighted_energies_count_as_their_effective_bins(tmp_path, truth):
    levels = [SampledLevel("level", energy, 0, None) for energy in truth.energies.T]
    own = SampledEnergies(levels, "jackknife", truth.variance_factor, ["cfg"], effective_bins=9)
    write_energies(tmp_path / "energies.h5", own, {}, {})
    found = read(tmp_path, truth, tmp_path / "energies.h5")
    assert found.bins == 9
    assert found.energy_errors == pytest.approx(truth.energy_errors)


def test_sigmond_is_refused_rather_than_guessed(tmp_path, truth):
    path, named = tmp_path / "samplings", observables(truth)
    rival = truth.energies[0, 1] + truth.energies[:, 2] - truth.energies[0, 2]
    for arguments, options, message in [
        ([named | {"other 0": rival}], {}, "line 3: no single observable"),
        ([named], {"observable": ["E_lab 9"] * 5}, "has no finite 'E_lab 9'"),
        ([named], {"observable": ["E_lab 4"] * 5}, "line 3: its energy is"),
        ([named], {"resampling": "bootstrap"}, "holds a jackknife, not a bootstrap"),
        ([named, ""], {}, "neither a jackknife nor a bootstrap"),
        ([named, "", "Bins"], {}, "sigmond's bins, not samplings"),
    ]:
        with pytest.raises(RhoError, match=message):
            read(tmp_path, truth, write_sigmond(path, *arguments), **options)


def test_a_file_that_sigmond_wrote(shared, tmp_path):
    path = shared / "data/analysis/sigmond_samplings.hdf5"
    with h5py.File(path) as file:
        name = "ensemble0/Values/<MCObservable><Info>E_lab_0 {} n re<|Info><|MCObservable>"
        rows = np.transpose([file[name.format(index)] for index in range(10)])
    lines = ["d irrep energy", *(f"000 A1g {energy:.5f}" for energy in rows[0])]
    (tmp_path / "levels").write_text("\n".join(lines))
    levels = assemble_levels(
        read_table(tmp_path / "levels", 0), Estimate(1, 0), extent=16, samples=path
    )
    assert levels.energy_errors == pytest.approx(np.sqrt(199) * rows[1:].std(axis=0))


@pytest.fixture(scope="module")
def files(tmp_path_factory, truth):
    folder = tmp_path_factory.mktemp("samples")
    arrays = {"energy": truth.energies, "m_pi": truth.m_pi}
    np.save(folder / "samples.npy", truth.energies)
    sigmond = write_sigmond(folder / "samplings", observables(truth))
    levels = [SampledLevel("level", energy, 0, None) for energy in truth.energies.T]
    own = SampledEnergies(levels, "jackknife", truth.variance_factor, ["cfg"])
    write_energies(folder / "energies.h5", own, {}, {})
    return [
        folder / "energies.h5",
        npz(folder, **arrays),
        hdf5(folder, **arrays),
        folder / "samples.npy",
        sigmond,
    ]


def test_every_kind_of_file_gives_the_same_energies(files, truth):
    for path in files:
        assert np.array_equal(read(path.parent, truth, path).energies, truth.energies)


@settings(max_examples=200)
@given(st.integers(0, 4), st.floats(0, 1), st.binary(min_size=1, max_size=8), st.booleans())
def test_damage_is_refused_or_leaves_the_tables_energies(files, truth, which, place, noise, cut):
    content, folder = bytearray(files[which].read_bytes()), files[which].parent
    start = int(place**2 * len(content))  # mostly among the headers
    content[start : None if cut else start + len(noise)] = noise
    (folder / "damaged").write_bytes(content)
    with contextlib.suppress(RhoError):
        levels = read(folder, truth, folder / "damaged")
        assert levels.energies[0] == pytest.approx(truth.energies[0], abs=0.005)
