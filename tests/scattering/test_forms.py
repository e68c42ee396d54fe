import numpy as np
import pytest
from scipy.integrate import quad

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.scattering.amplitude import Amplitude
from rhogpu.scattering.forms import (
    BLATT_WEISSKOPF,
    EFFECTIVE_RANGE,
    GOUNARIS_SAKURAI,
    P_WAVE_FORMS,
    width,
)
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import amplitude_spectrum
from support.level_sets import EXTENT, M_PI, MASS, PAPER_FRAMES, G

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.RhoWarning", "error::RuntimeWarning")


def rho(form, g=G, mass=MASS, m_pi=M_PI, dispersion="continuum"):
    return Amplitude.of(form, [g, mass, m_pi], Kinematics(EXTENT, dispersion))


def loop(s):
    """The thrice-subtracted dispersion integral whose imaginary part is -p^3/sqrt(s)."""

    def weight(x):
        return max(x / 4 - M_PI**2, 0) ** 1.5 / x**3.5

    start, middle = 4 * M_PI**2, 2.0
    if np.isreal(s) and s > start:
        near = quad(weight, start, middle, weight="cauchy", wvar=s, epsabs=1e-13)[0]
    else:
        near = quad(lambda x: weight(x) / (x - s), start, middle, complex_func=True, epsabs=1e-13)[
            0
        ]
    far = quad(lambda x: weight(x) / (x - s), middle, np.inf, complex_func=True, epsabs=1e-13)[0]
    value = -(s**3) * (near + far) / np.pi
    return value.real if np.isreal(s) else value


@pytest.fixture(scope="module")
def inverse_propagator():
    """Gounaris and Sakurai's: the loop, with the subtractions of one resonance."""
    # Two subtractions suffice, which fixes the third: the s^2 term of the loop at s = 0.
    third = quad(lambda x: (x / 4 - M_PI**2) ** 1.5 / x**3.5, 4 * M_PI**2, np.inf)[0] / np.pi

    def twice(s):
        return loop(s) - third * s**2

    slope = (twice(MASS**2 + 1e-4) - twice(MASS**2 - 1e-4)) / 2e-4
    return lambda s: (6 * np.pi / G**2 + slope) * (MASS**2 - s) + twice(s) - twice(MASS**2)


@pytest.mark.parametrize("energy", [0.3, 0.36, 0.45, 0.65])
def test_gounaris_sakurai_is_the_dispersion_integral(inverse_propagator, energy):
    # Below threshold, -i p^3 is real, and part of the integral.
    kappa = np.sqrt(max(M_PI**2 - energy**2 / 4, 0))
    found = (rho(GOUNARIS_SAKURAI).ratio(energy)[0] - kappa**3) / energy
    assert found == pytest.approx(inverse_propagator(energy**2), abs=1e-7)


def test_the_pole_of_gounaris_sakurai_is_on_the_second_sheet(inverse_propagator):
    (p,) = rho(GOUNARIS_SAKURAI).poles()
    s = 4 * (p**2 + M_PI**2)
    assert p.imag < 0
    assert inverse_propagator(s) - 2j * p**3 / np.sqrt(s) == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("form", [EFFECTIVE_RANGE, BLATT_WEISSKOPF], ids=lambda form: form.name)
def test_the_pole_is_where_the_s_matrix_vanishes_on_the_first_sheet(form):
    (p,) = -rho(form).poles()
    pole = 2 * np.sqrt(p**2 + M_PI**2)
    assert p.imag > 0
    running = G**2 / (6 * np.pi) * p**3 / pole**2 * (MASS / pole) ** (2 * (form is BLATT_WEISSKOPF))
    assert MASS**2 - pole**2 + 1j * pole * running == pytest.approx(0, abs=1e-12)
    assert -2 * pole.imag == pytest.approx(width(rho(form)), rel=0.05)


def test_the_physical_rho_has_its_width():
    assert width(rho(EFFECTIVE_RANGE, 5.97, 0.775, 0.1396)) == pytest.approx(0.149, abs=0.001)


def test_a_stable_rho_is_a_pole_where_a_large_box_has_its_level():
    stable = Amplitude.of(EFFECTIVE_RANGE, [3, 0.5, 0.3], Kinematics(96))
    (p,) = stable.poles()
    assert (p.real, p.imag > 0) == (0, True)
    level = amplitude_spectrum(PAPER_FRAMES[0], stable, 1)
    assert 2 * np.sqrt(0.3**2 - p.imag**2) == pytest.approx(level, abs=1e-7)


@pytest.mark.parametrize("dispersion", ["continuum", "lattice"])
@pytest.mark.parametrize("truth", P_WAVE_FORMS, ids=lambda form: form.name)
def test_each_amplitude_fits_its_own_levels_and_no_other_does(truth, dispersion):
    spectra = [amplitude_spectrum(f, rho(truth, dispersion=dispersion), 2) for f in PAPER_FRAMES]
    frames = [frame for frame in PAPER_FRAMES for _ in range(2)]
    levels = Levels.independent(frames, np.ravel(spectra), [5e-4] * 6, (M_PI, 0), EXTENT)
    fits = {a.name: a.resonance for a in scattering_summary(levels, dispersion).amplitudes}
    own = fits.pop(truth.name)
    assert (own.g.value, own.mass.value, own.chi2) == pytest.approx((G, MASS, 0), abs=1e-6)
    assert own.pole.mass == own.pole_mass
    assert [other.chi2 > 0.1 for other in fits.values()] == [True, True]
