import numpy as np
import pytest

from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.scale.lattice_coulomb import form_factor, lattice_coulomb
from support.fields import unit_links

ALPHA = (0.75, 0.6, 0.3)


def test_thin_links_give_the_cubic_lattices_green_function():
    """G(0) is a sixth of Watson's integral, and the Laplacian of G is -1 at the origin."""
    green = lattice_coulomb([0, 1], (0, 0, 0)) / (4 * np.pi)
    assert green == pytest.approx(np.array([1.516386059, 0.516386059]) / 6, abs=1e-9)


def test_the_correction_vanishes_far_away():
    assert lattice_coulomb([48], ALPHA) == pytest.approx(1 / 48, rel=2e-4)


@pytest.mark.parametrize("wave", [(1, 0, 0), (1, 2, 0), (1, 2, 1), (2, 1, 2)])
def test_form_factor_is_what_hyp_does_to_a_weak_static_gluon(cpu, wave):
    dims, alpha = (4, 5, 6, 2), (0.7, 0.5, 0.2)
    momentum = 2 * np.pi * np.array(wave) / dims[:3]
    gluon = 1e-5 * np.cos(np.indices(dims[2::-1]).T @ momentum[::-1]).T
    links = unit_links(dims)
    links[..., 3, 0, 0], links[..., 3, 1, 1] = np.exp(1j * gluon), np.exp(-1j * gluon)
    smeared = np.angle(smear(cpu, links, Smearing("hyp", alpha))[..., 3, 0, 0])
    assert np.abs(smeared - form_factor(momentum, alpha) * gluon).max() < 1e-13


def test_integral_agrees_with_a_sum_over_momenta():
    """In a box, differences lack only the uniform background's term, 4 pi r^2 / (6 L^3)."""
    size, r = 64, np.arange(5)
    momenta = 2 * np.pi * np.indices((size,) * 3) / size
    q = (4 * np.sin(momenta / 2) ** 2).sum(axis=0)
    q[0, 0, 0] = np.inf
    summed = np.fft.ifftn(form_factor(momenta, ALPHA) ** 2 / q).real[r, 0, 0] - r**2 / 6 / size**3
    assert np.diff(lattice_coulomb(r, ALPHA)) == pytest.approx(
        4 * np.pi * np.diff(summed), abs=2e-6
    )
