"""The amplitudes that are fitted. docs/phase-shifts.md gives their formulas.

The p wave's parameters are g and m_rho. The s wave's are c and an angle, with

    p cot(delta) = m_pi (cos(angle) + sin(angle) p^2/m_pi^2) / c

so that a fit can pass smoothly through a0 = 0, at c = 0, and through 1/a0 = 0. The f wave's is
a3 m_pi^7, with p^7 cot(delta) = 1/a3.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.amplitude import Amplitude, Family, Form, Parameter
from rhogpu.scattering.kinematics import Kinematics
from rhogpu.scattering.names import Names
from rhogpu.scattering.phase_shift import PhaseShifts

_Array = NDArray[Any]
_G = Parameter(step=1, lower=0.1, upper=50.0)


def width(resonance: Amplitude) -> RealArray:
    """Gamma at s = m^2, and 0 for a mass below threshold."""
    g, mass = resonance.values
    p_squared = np.maximum(resonance.box.p_squared(mass, resonance.m_pi), 0)
    return np.asarray(g**2 / (6 * np.pi) * p_squared**1.5 / mass**2)


def _effective_range(rho: Amplitude, energy: _Array, p_squared: _Array) -> tuple[_Array, float]:
    g, mass = rho.values
    return energy * 6 * np.pi / g**2 * (mass**2 - energy**2), 1.0


def _blatt_weisskopf(rho: Amplitude, energy: _Array, p_squared: _Array) -> tuple[_Array, float]:
    """The width has the factor (1 + p_rho^2 R^2)/(1 + p^2 R^2), for the range R = 1/m_pi."""
    at_mass = rho.box.p_squared(rho.values[1], rho.m_pi)
    barrier = (rho.m_pi**2 + p_squared) / (rho.m_pi**2 + at_mass)
    return _effective_range(rho, energy, p_squared)[0] * barrier, 1.0


def _gounaris_sakurai(rho: Amplitude, energy: _Array, p_squared: _Array) -> tuple[_Array, float]:
    """Adds the two-pion loop h(s) = v artanh(v)/pi, less its value and slope at s = m^2.

    v is a pion's velocity. Being even in v, h is real and analytic through the threshold.
    """
    mass = rho.values[1]
    v, v_rho = (np.sqrt(1 - 4 * rho.m_pi**2 / e**2 + 0j) for e in (energy, mass))
    change = (v * np.arctanh(v) - v_rho * np.arctanh(v_rho)) / np.pi
    slope = (4 * rho.m_pi**2 * np.arctanh(v_rho) / v_rho + mass**2) / (2 * np.pi * mass**4)
    loop = p_squared * change + (mass**2 - energy**2) * rho.box.p_squared(mass, rho.m_pi) * slope
    loop = loop if np.iscomplexobj(energy) else loop.real
    return _effective_range(rho, energy, p_squared)[0] + energy * loop, 1.0


def _resonance_trials(shifts: PhaseShifts, m_pi: float, box: Kinematics) -> list[RealArray]:
    masses = np.linspace(0.8 * shifts.cm_energy.min(), 1.3 * shifts.cm_energy.max(), 48)
    return [_grid(np.geomspace(1, 16, 9), masses)]


def _resonance_guess(rho: Amplitude) -> ComplexArray:
    p = np.sqrt(rho.box.p_squared(rho.values[1] - 0.5j * width(rho), rho.m_pi))
    return np.asarray(np.where(width(rho) > 0, p, 1j * np.abs(p)))


def _check_resonance(values: RealArray, errors: RealArray, names: Names) -> None:
    g, mass = values
    if not 1.01 * _G.lower < g < 0.99 * _G.upper:
        raise RhoError(f"g ran to a bound of its range, {_G.lower:g} to {_G.upper:g}")
    if not errors[0] < g:
        raise RhoError("the levels do not determine g: its error is larger than its value")
    if not errors[1] < mass / 2:
        raise RhoError(
            f"the levels do not determine {names.mass}: its error is over half its value"
        )


def _threshold_expansion(
    wave: Amplitude, energy: _Array, p_squared: _Array
) -> tuple[_Array, _Array]:
    c, angle = wave.values
    return np.cos(angle) + np.sin(angle) * p_squared / wave.m_pi**2, c / wave.m_pi


def _adler_zero(wave: Amplitude, energy: _Array, p_squared: _Array) -> tuple[_Array, _Array]:
    """That of the highest isospin lies at s = m1^2 + m2^2. The factor is 1 at threshold."""
    numerator, denominator = _threshold_expansion(wave, energy, p_squared)
    zero = wave.m_pi**2 + wave.box.second_mass(wave.m_pi) ** 2
    factor = (energy**2 - zero) / energy * wave.threshold / (wave.threshold**2 - zero)
    return numerator, denominator * factor


def _linear_in_s(wave: Amplitude, energy: _Array, p_squared: _Array) -> tuple[_Array, _Array]:
    """In place of p^2 stands its tangent in s at threshold."""
    slope = wave.m_pi * wave.box.second_mass(wave.m_pi) / wave.threshold**2
    return _threshold_expansion(wave, energy, slope * (energy**2 - wave.threshold**2))


def _constant(wave: Amplitude, energy: _Array, p_squared: _Array) -> tuple[float, _Array]:
    return 1.0, wave.values[0] / wave.m_pi**wave.power


def threshold_parameters(wave: Amplitude) -> tuple[RealArray, RealArray]:
    """a0 and r of p cot(delta) = 1/a0 + r p^2/2 + ..., whatever the s wave's form."""
    p = 1e-4 * wave.m_pi
    numerator, denominator = wave.ratio(wave.threshold)
    near = wave.ratio(wave.box.cm_energy_at(p, wave.m_pi))
    with np.errstate(invalid="ignore", divide="ignore"):
        return denominator / numerator, 2 * (near[0] / near[1] - numerator / denominator) / p**2


def with_length(length: float, angles: RealArray, m_pi: float) -> RealArray:
    """The parameters (angle, 2) of s waves that all have this a0."""
    return np.column_stack([length * m_pi * np.cos(angles), angles])


def _threshold_trials(shifts: PhaseShifts, m_pi: float, box: Kinematics) -> list[RealArray]:
    """First a constant tan(delta)/p, then phases that vary quickly.

    The constants are the levels' own, unless these are of mixed waves and have none.
    """
    sizes = np.geomspace(0.01, 10, 13)
    if all(block.rows == (0,) for block in shifts.blocks):
        constants = m_pi / (shifts.q_cot_delta * box.momentum_unit)
    else:
        constants = np.append(sizes, -sizes)
    angles = np.linspace(-np.pi / 2, np.pi / 2, 24, endpoint=False)
    return [_grid(constants, np.zeros(1)), _grid(np.append(sizes, -sizes), angles)]


def _threshold_guesses(wave: Amplitude) -> ComplexArray:
    """The roots without an Adler zero, and a shallow bound and virtual state."""
    c, angle = wave.values
    root = np.sqrt(-(c**2) - 2 * np.sin(2 * angle) + 0j) * [1, -1]
    guesses = [2 * np.cos(angle) / (1j * c + root), np.ones_like(c) * [0.3j, -0.3j]]
    return np.asarray(wave.m_pi * np.concatenate(guesses, axis=-1))


def _grid(first: RealArray, second: RealArray) -> RealArray:
    return np.reshape(np.meshgrid(first, second), (2, -1))


_RESONANCE = Family(
    wave=1,
    parameters=(_G, Parameter(step=0.2, lower=0)),
    fewest_levels=2,
    needs="g and {mass} need 2 usable levels",
    trials=_resonance_trials,
    pole_guesses=_resonance_guess,
    check=_check_resonance,
)
_THRESHOLD = Family(
    wave=0,
    parameters=(Parameter(step=1, floor=0.1), Parameter(step=0.3, floor=1)),
    fewest_levels=1,
    needs="a0 needs 1 usable level",
    trials=_threshold_trials,
    pole_guesses=_threshold_guesses,
)
_WEAK_F_WAVE = Family(
    wave=3,
    parameters=(Parameter(step=1, floor=1),),
    fewest_levels=1,
    needs="a3 needs 1 usable level",
    trials=lambda shifts, m_pi, box: [np.zeros((1, 1))],
    pole_guesses=lambda wave: np.zeros((*wave.m_pi.shape[:-1], 0), complex),
)

EFFECTIVE_RANGE = Form("effective-range formula", _RESONANCE, _effective_range)
BLATT_WEISSKOPF = Form("Blatt-Weisskopf barrier", _RESONANCE, _blatt_weisskopf)
GOUNARIS_SAKURAI = Form("Gounaris-Sakurai form", _RESONANCE, _gounaris_sakurai)
THRESHOLD_EXPANSION = Form("effective range", _THRESHOLD, _threshold_expansion)
ADLER_ZERO = Form("effective range with an Adler zero", _THRESHOLD, _adler_zero)
LINEAR_IN_S = Form("s wave linear in s", _THRESHOLD, _linear_in_s)
RESONANCE_AND_S_WAVE = replace(EFFECTIVE_RANGE, beside=LINEAR_IN_S)
RESONANCE_AND_F_WAVE = replace(
    EFFECTIVE_RANGE, name="l = 3 term", beside=Form("constant f wave", _WEAK_F_WAVE, _constant)
)

#: The first of each gives the headline numbers.
P_WAVE_FORMS = (EFFECTIVE_RANGE, BLATT_WEISSKOPF, GOUNARIS_SAKURAI)
MIXED_FORMS = (
    RESONANCE_AND_S_WAVE,
    replace(BLATT_WEISSKOPF, beside=LINEAR_IN_S),
    replace(EFFECTIVE_RANGE, name="s wave linear in p^2", beside=THRESHOLD_EXPANSION),
)
S_WAVE_FORMS = (THRESHOLD_EXPANSION, ADLER_ZERO)
