"""From correlators to the resonance. These need neither a compiler nor a GPU."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike
from pydantic import ValidationError

from rhogpu.analysis.array_spectrum import fit_spectrum
from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.exchange.level_table import check_level
from rhogpu.pipeline import results as analysis
from rhogpu.scattering.kinematics import Box, Dispersion, Frame
from rhogpu.scattering.levels import Levels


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


def phase_shifts(
    levels: Iterable[tuple[Sequence[int], str, float, float]],
    extent: int,
    m_pi: tuple[float, float],
    *,
    dispersion: Dispersion = "continuum",
    spacing: tuple[float, float] | None = None,
) -> dict[str, Any]:
    """What `rho phase-shift --json` prints, for independent levels (d, irrep, energy, error).

    `m_pi`, and `spacing` in fm, are (value, error).
    """
    box = Box(extent, dispersion)
    rows = [(Frame((x, y, z), irrep), energy, error) for (x, y, z), irrep, energy, error in levels]
    if not rows:
        raise RhoError("there are no levels")
    for row in rows:
        check_level(*row, m_pi[0], box)
    frames, values, errors = zip(*rows, strict=True)
    table = Levels.independent(frames, values, errors, m_pi, extent)
    return scattering_summary(table, dispersion, spacing)


def analyze(correlators: str | Path, out: str | Path, **settings: Any) -> dict[str, Any]:
    """`rho analyze` into the folder `out`. `settings` are the keys of the [analysis] table."""
    try:
        checked = AnalysisSettings.model_validate(settings)
    except ValidationError as fault:
        raise RhoError(str(fault)) from None
    return analysis.analyze(correlators, out, checked)
