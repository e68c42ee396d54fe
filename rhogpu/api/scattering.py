"""From energy levels to phase shifts. This needs neither a compiler nor a GPU."""

from collections.abc import Iterable, Sequence

from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.exchange.level_table import given_levels
from rhogpu.scattering.inputs import checked_extent, checked_measurement
from rhogpu.scattering.kinematics import Dispersion, Kinematics
from rhogpu.storage.json_document import Json, to_json


def phase_shifts(
    levels: Iterable[tuple[Sequence[int], str, float, float]],
    extent: int,
    m_pi: tuple[float, float] | str,
    *,
    dispersion: Dispersion = "continuum",
    spacing: tuple[float, float] | str | None = None,
) -> Json:
    """What `rho phase-shift --json` prints, for independent levels (d, irrep, energy, error).

    `m_pi`, and `spacing` in fm, are (value, error) or text such as "0.1673(16)".
    """
    box = Kinematics(checked_extent(extent), dispersion)
    scale = None if spacing is None else checked_measurement(spacing, "spacing")
    table = given_levels(levels, checked_measurement(m_pi, "m_pi"), box)
    return to_json(scattering_summary(table, dispersion, scale))
