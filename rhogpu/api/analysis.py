"""From correlators to the resonance. These need neither a compiler nor a GPU."""

from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from pydantic import ValidationError

from rhogpu.analysis.array_spectrum import fit_spectrum
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.pipeline import results as analysis


def energies(
    correlators: ArrayLike,
    *,
    period: int | None = None,
    first_time: int = 0,
    t0: int | None = None,
    window: tuple[int, int] | None = None,
    bin_size: int = 1,
) -> dict[str, Any]:
    """What `rho spectrum --json` prints, for an array (config, t) or (config, t, i, j)."""
    return fit_spectrum(
        correlators, period=period, first_time=first_time, t0=t0, window=window, bin_size=bin_size
    )


def analyze(correlators: str | Path, out: str | Path, **settings: Any) -> dict[str, Any]:
    """`rho analyze` into the folder `out`. `settings` are the keys of the [analysis] table."""
    try:
        checked = AnalysisSettings.model_validate(settings)
    except ValidationError as fault:
        raise RhoError(str(fault)) from None
    return analysis.document(analysis.analyze(correlators, out, checked))
