"""From correlators to the resonance. These need neither a compiler nor a GPU."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.analysis.array_spectrum import fit_spectrum, save_spectrum
from rhogpu.analysis.settings import AnalysisSettings, Form, SpectrumSettings, checked
from rhogpu.arguments import complex_array, file_path, refusal
from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.exchange.correlator_rows import CorrelatorRows
from rhogpu.exchange.correlator_source import read_correlator_rows
from rhogpu.exchange.energy_file import ENERGIES, SampledEnergies, read_energies
from rhogpu.exchange.error_libraries import Variable, gvar_variables, pyerrors_observables
from rhogpu.pipeline import results as analysis
from rhogpu.statistics.resampling import Method
from rhogpu.storage.json_document import Json, to_json


def energies(
    correlators: ArrayLike | Path,
    *,
    period: int | None = None,
    first_time: int = 0,
    t0: int | None = None,
    window: tuple[int, int] | None = None,
    bin_size: int = 1,
    form: Form | None = None,
    levels: int | None = None,
    operators: Sequence[int | str] | None = None,
    resampling: Method = "jackknife",
    thermal: float | None = None,
    resampled: Method | None = None,
    ensemble_size: int | None = None,
    weights: str | Path | Mapping[str, str | Path] | ArrayLike | None = None,
    weight_factors: Sequence[int] | None = None,
    configs: str | Sequence[int] | None = None,
    save: str | Path | None = None,
) -> Json:
    """What `rho spectrum --json` prints, for an array (config, t) or (config, t, i, j).

    It also takes that command's FILE or FILE:NAME, and the keywords are its options.
    `weights` may also be an array with one for each row, and `configs` the rows' numbers.
    """
    in_files = weights is None or isinstance(weights, str | PathLike | Mapping)
    given = {
        "period": period,
        "first_time": first_time,
        "t0": t0,
        "window": window,
        "bin_size": bin_size,
        "form": form,
        "levels": levels,
        "operators": operators,
        "resampling": resampling,
        "thermal": thermal,
        "resampled": resampled,
        "ensemble_size": ensemble_size,
        "weights": weights if in_files else None,
        "weight_factors": weight_factors,
        "configs": configs,
    }
    settings = checked(SpectrumSettings, given)
    target = None if save is None else file_path("save", save)
    rows = replace(_rows(correlators), weights=None if in_files else _weights(weights))
    spectrum = fit_spectrum(rows, settings)
    if target:
        save_spectrum(target, spectrum, settings)
    return to_json(spectrum)


def _rows(correlators: ArrayLike | Path) -> CorrelatorRows:
    if isinstance(correlators, str | Path):
        return read_correlator_rows(str(file_path("correlators", correlators)))
    try:
        return CorrelatorRows(np.asarray(correlators))
    except (ValueError, TypeError):
        raise RhoError(
            "the correlators are ragged: every configuration needs the same times and operators"
        ) from None


def _weights(given: object) -> RealArray:
    weights = complex_array("weights", given)
    if weights.ndim != 1 or weights.imag.any():
        raise refusal("weights", "a file, or one real number for each row", given)
    if (broken := np.flatnonzero(~np.isfinite(weights))).size:
        raise RhoError(f"there is no finite weight for configuration {broken[0]}")
    return weights.real


def analyze(correlators: str | Path, out: str | Path, **settings: object) -> Json:
    """`rho analyze` into the folder `out`. `settings` are the keys of the [analysis] table."""
    source = file_path("correlators", correlators)
    folder = Path() if isinstance(out, str) and not out else file_path("out", out)
    return to_json(analysis.analyze(source, folder, checked(AnalysisSettings, settings)))


def to_gvar(path: str | Path) -> dict[str, Variable]:
    """Correlated gvar variables by label, from energies.h5 or the folder that holds it."""
    return gvar_variables(_saved(path))


def to_pyerrors(path: str | Path, ensemble: str | None = None) -> dict[str, Variable]:
    """The same as pyerrors' `Obs`. They are correlated with others of the name `ensemble`."""
    if not isinstance(ensemble, str | None):
        raise refusal("ensemble", "a name", ensemble)
    return pyerrors_observables(_saved(path), ensemble)


def _saved(given: str | Path) -> SampledEnergies:
    path = file_path("path", given)
    return read_energies(path / ENERGIES if path.is_dir() else path).with_anisotropy_as_level
