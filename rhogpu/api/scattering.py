"""From energy levels to phase shifts. This needs neither a compiler nor a GPU."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.arguments import complex_array, file_path, items, one_of, refusal, whole_number
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.exchange.covariance_file import real_array
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_rows import given_table
from rhogpu.scattering.frame import named_condition
from rhogpu.scattering.harmonics import HIGHEST_WAVE
from rhogpu.scattering.inputs import (
    checked_anisotropy,
    checked_cut,
    checked_entries,
    checked_irrep,
    checked_measurement,
    checked_number,
)
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.scattering.zeta import LARGEST_GAMMA, LARGEST_Q2, in_range
from rhogpu.statistics.resampling import Method
from rhogpu.storage.json_document import Json, to_json


def phase_shifts(
    levels: Iterable[tuple[Sequence[int], str, float, float | None]],
    extent: float | Sequence[float],
    m_pi: tuple[float, float] | str | None = None,
    *,
    dispersion: Dispersion = "continuum",
    spacing: tuple[float, float] | str | None = None,
    wave: Literal["p", "s"] = "p",
    max_energy: float | None = None,
    use: Sequence[bool | None] | None = None,
    systematic: float | Sequence[float] | None = None,
    covariance: ArrayLike | Path | None = None,
    samples: ArrayLike | Mapping[str, ArrayLike] | Path | None = None,
    resampling: Method | None = None,
    anisotropy: float | tuple[float, float] | str | None = None,
    m_other: tuple[float, float] | str | None = None,
) -> Json:
    """What `rho phase-shift --json` prints, for levels (d, irrep, energy, error).

    `m_pi`, the second meson's mass `m_other`, and `spacing` in fm, are (value, error) or text such
    as "0.1673(16)". `extent`, `use` and `systematic` are the table's columns: one value for all
    levels, or one for each. `covariance` is a file or an array. `samples` is a file, the array
    `energy`, or a dictionary with that, `m_pi`, `m_other` and `anisotropy`. `anisotropy` is
    a_s/a_t, as a number or like `m_pi`. Energies are then in units of 1/a_t, and `spacing` is a_s.
    """
    one_of("dispersion", dispersion, get_args(Dispersion))
    scale = None if spacing is None else checked_measurement(spacing, "spacing")
    table = given_table(levels, "sp".index(one_of("wave", wave, "ps")), extent, systematic, use)
    assembled = assemble_levels(
        table,
        None if m_pi is None else checked_measurement(m_pi, "m_pi"),
        m_other=None if m_other is None else checked_measurement(m_other, "m_other"),
        anisotropy=None if anisotropy is None else checked_anisotropy(anisotropy),
        dispersion=dispersion,
        max_energy=checked_cut(max_energy),
        covariance=None if covariance is None else _file_or_array("covariance", covariance),
        samples=None if samples is None else _samples(samples),
        resampling=one_of("resampling", resampling, (*get_args(Method), None)),
    )
    summary = scattering_summary if wave == "p" else s_wave_summary
    return to_json(summary(assembled, dispersion, scale))


def box_matrix(
    d: Sequence[int], irrep: str, waves: Iterable[int], masses: Sequence[float], e_cm: float
) -> RealArray:
    """B of det[diag(q^(2l+1) cot(delta_l)) - B] = 0 for two spinless mesons, in one row of `irrep`.

    It is real and symmetric, and has a row for each occurrence of the irrep in each l of `waves`,
    by rising l. An l that is listed twice counts once. `masses` is (m1 L, m2 L), and `e_cm` is
    E_cm L.
    """
    listed = [whole_number("a partial wave", ell, 0) for ell in items("waves", waves)]
    if not listed or max(listed) > HIGHEST_WAVE:
        raise refusal("waves", f"one or more l from 0 to {HIGHEST_WAVE}", listed)
    condition = named_condition(*checked_irrep(d, irrep), tuple(sorted(set(listed))))
    m1, m2 = (checked_number(m, "a mass") for m in checked_entries(masses, "masses", "m1", "m2"))
    if not min(m1, m2) >= 0:
        raise refusal("masses", "0 or more", masses)
    if not (energy := np.array(checked_number(e_cm, "e_cm"))) > abs(m1 - m2):
        raise refusal("e_cm", f"above the difference of the masses, {abs(m1 - m2):g}", e_cm)
    box = Kinematics(1, m_other=m1)
    with np.errstate(all="ignore"):
        q2 = box.p_squared(energy, m2) / box.momentum_unit**2
        gamma = box.lab_energy(condition.d, energy) / energy
    if not in_range(q2, gamma):
        raise RhoError(
            f"e_cm = {energy:g} gives q^2 = {q2:g} and gamma = {gamma:g}, but the limits are "
            f"|q^2| <= {LARGEST_Q2:g} and gamma <= {LARGEST_GAMMA:g}"
        )
    if not condition.rows:
        return np.zeros((0, 0))
    matrix, _ = condition.evaluate(q2, gamma, box.shift(energy, m2))
    if np.abs(matrix).max() > 1 / math.ulp(1) ** 2:
        raise RhoError(f"e_cm = {energy:g} is that of two free mesons, where B has a pole")
    return matrix


def _array(name: str, given: object) -> RealArray:
    array = complex_array(name, given)
    return real_array(array if np.any(array.imag) else array.real, name)


def _file_or_array(name: str, given: object) -> Path | RealArray:
    return file_path(name, given) if isinstance(given, str | os.PathLike) else _array(name, given)


def _samples(given: object) -> Path | dict[str, RealArray]:
    if isinstance(given, Mapping):
        return {str(key): _array(f"samples: {key}", array) for key, array in given.items()}
    found = _file_or_array("samples", given)
    return found if isinstance(found, Path) else {"energy": found}
