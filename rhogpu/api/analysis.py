"""From correlators to the resonance. These need neither a compiler nor a GPU."""

import os
import reprlib
from collections.abc import Sequence
from pathlib import Path

from numpy.typing import ArrayLike

from rhogpu.analysis.array_spectrum import fit_spectrum
from rhogpu.analysis.settings import AnalysisSettings, Form, SpectrumSettings, checked
from rhogpu.errors import RhoError
from rhogpu.pipeline import results as analysis
from rhogpu.statistics.resampling import Method
from rhogpu.storage.json_document import Json, to_json


def energies(
    correlators: ArrayLike,
    *,
    period: int | None = None,
    first_time: int = 0,
    t0: int | None = None,
    window: tuple[int, int] | None = None,
    bin_size: int = 1,
    form: Form | None = None,
    levels: int | None = None,
    operators: Sequence[int] | None = None,
    resampling: Method = "jackknife",
) -> Json:
    """What `rho spectrum --json` prints, for an array (config, t) or (config, t, i, j).

    The keywords are that command's options. `operators` are positions, from 0.
    """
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
    }
    return to_json(fit_spectrum(correlators, checked(SpectrumSettings, given)))


def analyze(correlators: str | Path, out: str | Path, **settings: object) -> Json:
    """`rho analyze` into the folder `out`. `settings` are the keys of the [analysis] table."""
    source, folder = _path(correlators, "correlators"), _path(out, "out")
    return to_json(analysis.analyze(source, folder, checked(AnalysisSettings, settings)))


def _path(given: object, name: str) -> Path:
    text = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(text, str) or "\0" in text:
        raise RhoError(f"{name} must be a path, not {reprlib.repr(given)}")
    return Path(text)
