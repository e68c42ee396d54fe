"""Files that release 0.1.0 wrote, which every later release must open and carry on from.

Never write them again: add a folder for each new format version.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

from rhogpu.storage.checkpoint import describe_checkpoint
from rhogpu.storage.correlator_file import read_correlators
from support.runs import matrices, rho, stamps

SAMPLES = Path(__file__).parent / "version_1"


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(SAMPLES, tmp_path / "study")


def test_each_kind_verifies():
    found = [describe_checkpoint(path) for path in SAMPLES.glob("**/*.h5")]
    kinds = {"eigenvectors", "perambulator", "correlators", "energies", "wilson_loops"}
    assert {header["kind"] for header in found} == kinds
    assert {header["format_version"] for header in found} == {1}


def test_the_correlators_read_back():
    correlators = read_correlators(SAMPLES / "out" / "correlators.h5")
    rho_110 = correlators.channels["rho/110"]
    assert correlators.configs == ("cfg.0001.nersc",)
    assert correlators.parameters["dims"] == [2, 2, 2, 2]
    assert rho_110.operators == ("O1n", "O2n", "O3n", "O4n", "O5n", "O6n")
    assert (rho_110.momentum, rho_110.irrep, rho_110.isospin) == ((1, 1, 0), "A1", 1)
    assert np.all(correlators.profile.psi > 0)


def test_nothing_is_made_again(study):
    before = stamps(study)
    rho("contract", study / "run.toml")
    assert stamps(study) == before


def test_old_and_new_perambulators_contract_together(study):
    for path in [*study.glob("out/**/correlators.h5"), *study.glob("out/**/t001.h5")]:
        path.unlink()
    kept = stamps(study)
    rho("contract", study / "run.toml")
    assert kept.items() < stamps(study).items()
    found = matrices(study)
    for name, old in matrices(SAMPLES).items():  # some operators vanish in so small a box
        np.testing.assert_allclose(found[name], old, rtol=0, atol=1e-10 * abs(old).max())
