import sys
from dataclasses import replace

import gvar
import h5py
import numpy as np
import pyerrors
import pytest
from click.testing import CliRunner

import rhogpu
from rhogpu.cli.main import main
from rhogpu.exchange.energy_file import read_energies, write_energies
from rhogpu.storage.correlator_file import write_correlators
from support.foreign_files import write_pyerrors
from support.synthetic_correlators import chain, exact_matrix, synthetic_ensemble

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning")

# Each configuration's energies move together, so the two levels are strongly correlated.
RNG = np.random.default_rng(0)
WOBBLE = 0.01 * RNG.standard_normal(40)
OVERLAPS, ENERGIES = np.array([[1, 0.4, 0.2], [0.3, -1, 0.3]]), np.array([0.3, 0.6, 1.5])
DATA = np.array([exact_matrix(ENERGIES + w, OVERLAPS, np.arange(14)) for w in WOBBLE])
DATA *= 1 + 0.002 * chain(RNG, (40, 14, 1, 1), 0.5)


@pytest.mark.parametrize("options", [{}, {"bin_size": 2}, {"resampling": "bootstrap"}])
def test_both_libraries_get_our_values_errors_and_correlations(tmp_path, options):
    levels = rhogpu.energies(DATA, save=tmp_path / "e.h5", **options)["levels"]
    with h5py.File(tmp_path / "e.h5") as file:
        expected = file["covariance"][()] + np.diag(file["systematic"][()] ** 2)
    assert expected[0, 1] > 0.2 * levels[0]["error"] * levels[1]["error"]
    assert min(level["systematic"] for level in levels) > 0
    variables, observables = (
        rhogpu.to_gvar(tmp_path / "e.h5"),
        rhogpu.to_pyerrors(tmp_path / "e.h5"),
    )
    for level in levels:
        variable, observable = (
            found[f"level {level['level']}"] for found in (variables, observables)
        )
        assert (variable.mean, variable.sdev) == pytest.approx((level["energy"], level["error"]))
        assert (observable.value, observable.dvalue) == pytest.approx(
            (variable.mean, variable.sdev)
        )
    gap = observables["level 2"] - observables["level 1"]
    gap.gamma_method(S=0)
    assert gap.dvalue**2 == pytest.approx([1, -1] @ expected @ [1, -1])
    np.testing.assert_allclose(gvar.evalcov(list(variables.values())), expected)


def test_an_energy_is_correlated_with_the_users_own_observable(tmp_path):
    write_pyerrors(tmp_path / "c.json.gz", DATA)
    arguments = ["spectrum", str(tmp_path / "c.json.gz"), "--save", str(tmp_path / "e.h5")]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    for ensemble, name in ((None, "A"), ("B|r1", "B|r1")):
        energy = rhogpu.to_pyerrors(tmp_path / "e.h5", ensemble)["level 1"]
        # By chance it would be 0 +- 0.16.
        assert np.corrcoef(energy.deltas[name], WOBBLE)[0, 1] > 0.6
        steady = energy - pyerrors.Obs([WOBBLE], [name])
        steady.gamma_method(S=0)
        assert steady.e_dvalue[name[0]] < 0.8 * energy.e_dvalue[name[0]]


def test_the_results_of_rho_analyze(tmp_path):
    write_correlators(tmp_path / "c.h5", synthetic_ensemble(0, 30, {}))
    results = rhogpu.analyze(tmp_path / "c.h5", tmp_path, exclude=["cfg.3"])
    variables, observables = rhogpu.to_gvar(tmp_path), rhogpu.to_pyerrors(tmp_path, "E5")
    mass, pion = variables["pion/000 level 1"], observables["pion/000 level 1"]
    expected = pytest.approx((results["pion"]["mass"], results["pion"]["mass_error"]))
    assert (mass.mean, mass.sdev) == expected
    assert (pion.value, pion.dvalue) == expected
    assert list(pion.idl["E5"]) == [0, 1, 2, *range(4, 30)]


def test_a_doubt_travels_with_the_energy(tmp_path):
    rhogpu.energies(DATA, levels=1, save=tmp_path / "e.h5")
    found = read_energies(tmp_path / "e.h5")
    levels = [replace(found.levels[0], doubt="it drifts")]
    write_energies(tmp_path / "e.h5", replace(found, levels=levels), {}, {})
    for export in (rhogpu.to_gvar, rhogpu.to_pyerrors):
        with pytest.warns(rhogpu.RhoWarning, match="level 1 is in doubt: it drifts"):
            export(tmp_path / "e.h5")


def test_saving_replaces_only_earlier_energies(tmp_path):
    np.save(tmp_path / "c.npy", DATA)
    for count in (1, 2):
        rhogpu.energies(DATA, levels=count, save=tmp_path / "e.h5")
        assert len(rhogpu.to_gvar(tmp_path / "e.h5")) == count
    with pytest.raises(rhogpu.RhoError, match="is no file of energies"):
        rhogpu.energies(tmp_path / "c.npy", levels=1, save=tmp_path / "c.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "c.npy"), DATA)


def test_refusals(tmp_path, monkeypatch):
    with pytest.raises(FileNotFoundError, match=r"energies\.h5"):
        rhogpu.to_gvar(tmp_path)
    rhogpu.energies(DATA[:3], save=tmp_path / "none.h5")
    with pytest.raises(rhogpu.RhoError, match="holds no energies"):
        rhogpu.to_gvar(tmp_path / "none.h5")
    rhogpu.energies(DATA, bin_size=2, levels=1, save=tmp_path / "e.h5")
    with pytest.raises(rhogpu.RhoError, match="only a jackknife with bins of 1"):
        rhogpu.to_pyerrors(tmp_path / "e.h5", "E5")
    monkeypatch.setitem(sys.modules, "gvar", None)
    with pytest.raises(rhogpu.RhoError, match=r"rhogpu\[gvar\]"):
        rhogpu.to_gvar(tmp_path / "e.h5")
