"""From energy levels to phase shifts. This needs neither a compiler nor a GPU."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.arguments import complex_array, file_path, one_of
from rhogpu.arrays import RealArray
from rhogpu.exchange.covariance_file import real_array
from rhogpu.exchange.level_input import assemble_levels
from rhogpu.exchange.level_rows import given_table
from rhogpu.scattering.inputs import checked_anisotropy, checked_cut, checked_measurement
from rhogpu.scattering.kinematics import Dispersion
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
) -> Json:
    """What `rho phase-shift --json` prints, for levels (d, irrep, energy, error).

    `m_pi`, and `spacing` in fm, are (value, error) or text such as "0.1673(16)". `extent`, `use`
    and `systematic` are the table's columns: one value for all levels, or one for each.
    `covariance` is a file or an array. `samples` is a file, the array `energy`, or a dictionary
    with that, `m_pi` and `anisotropy`. `anisotropy` is a_s/a_t, as a number or like `m_pi`.
    Energies are then in units of 1/a_t, and `spacing` is a_s.
    """
    one_of("dispersion", dispersion, get_args(Dispersion))
    scale = None if spacing is None else checked_measurement(spacing, "spacing")
    table = given_table(levels, "sp".index(one_of("wave", wave, "ps")), extent, systematic, use)
    assembled = assemble_levels(
        table,
        None if m_pi is None else checked_measurement(m_pi, "m_pi"),
        anisotropy=None if anisotropy is None else checked_anisotropy(anisotropy),
        dispersion=dispersion,
        max_energy=checked_cut(max_energy),
        covariance=None if covariance is None else _file_or_array("covariance", covariance),
        samples=None if samples is None else _samples(samples),
        resampling=one_of("resampling", resampling, (*get_args(Method), None)),
    )
    summary = scattering_summary if wave == "p" else s_wave_summary
    return to_json(summary(assembled, dispersion, scale))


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
