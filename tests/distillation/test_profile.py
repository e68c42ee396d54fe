from pathlib import Path

import h5py
import numpy as np
import pytest

from rhogpu.distillation.profile import smearing_profile
from support.fields import random_complex, random_unitary


def plane_waves(length):
    """The 3 + 18 lowest modes on unit links."""
    momenta = np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    waves = np.exp(2j * np.pi * np.tensordot(momenta, np.indices((length,) * 3), 1) / length)
    return (
        np.einsum("pzyx,ab->pazyxb", waves, np.eye(3)).reshape(21, *waves.shape[1:], 3)
        / length**1.5
    )


@pytest.mark.parametrize("length", [4, 10])
def test_free_field(cpu, length):
    distances, psi = smearing_profile(cpu, plane_waves(length)[None], [3, 21])
    expected = {
        axes * steps**2: abs(7 + 2 * axes * (np.cos(2 * np.pi * steps / length) - 1))
        for axes in (1, 2, 3)
        for steps in range(length // 2 + 1)
    }
    np.testing.assert_allclose(distances**2, sorted(expected))
    scaled = psi * length**3 / np.sqrt(3)
    np.testing.assert_allclose(scaled[0], 1)
    np.testing.assert_allclose(scaled[1], [expected[r2] for r2 in sorted(expected)], atol=1e-12)


def test_gauge_invariance(cpu):
    rng = np.random.default_rng(0)
    vectors = random_complex(rng, (2, 5, 6, 4, 2, 3))
    rotated = np.einsum("zyxab,tmzyxb->tmzyxa", random_unitary(rng, (6, 4, 2)), vectors)
    np.testing.assert_allclose(
        smearing_profile(cpu, rotated, [5, 2])[1], smearing_profile(cpu, vectors, [5, 2])[1]
    )


def test_the_profile_in_a_released_file_is_found_again(cpu):
    samples = Path(__file__).parents[1] / "cli" / "runs" / "version_1"
    with h5py.File(samples / "out" / "cfg.0001.nersc" / "eigenvectors.h5") as file:
        stored = file["profile/psi"]
        distances, psi = smearing_profile(cpu, file["eigenvectors"], stored.attrs["widths"])
        np.testing.assert_array_equal(distances, file["profile/distance"])
        np.testing.assert_allclose(psi, stored, rtol=1e-14)
