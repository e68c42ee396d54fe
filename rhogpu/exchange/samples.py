"""Resampled energies for the rows of a level table, whatever file they came from."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.anisotropy import Anisotropy
from rhogpu.scattering.levels import SecondMass
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Method

MOST_SAMPLES = 10_000
#: Each takes its own sum over the box, for every step of every fit.
MOST_ENERGIES = 500_000


@dataclass(frozen=True)
class Typed:
    """The options' values, which find their samples where a file does not name them."""

    m_pi: Estimate | None
    m_other: Estimate | None
    anisotropy: Estimate | None


@dataclass(frozen=True)
class Samples:
    """Row 0 of `energies` (1 + samples, level) and of `m_pi` is the full ensemble's."""

    source: str
    energies: RealArray
    m_pi: RealArray | None = None
    #: These two are None where the source does not state them.
    method: Method | None = None
    bins: int | None = None
    #: Of the energies, then of m_pi.
    systematics: RealArray | None = None
    #: Of each level, why its error may not cover the truth.
    doubts: Sequence[str | None] = ()
    notes: list[str] = field(default_factory=list)
    anisotropy: Anisotropy | None = None
    #: Fewer than `bins`, where the configurations were reweighted.
    effective_bins: int | None = None
    m_other: SecondMass | None = None
    #: As in Levels.
    lean_together: bool = False

    def __post_init__(self) -> None:
        check_size(self.source, len(self.energies), self.energies.shape[1])
        xi = self.anisotropy.samples if self.anisotropy else None
        other = self.m_other.samples if self.m_other else None
        for name, values in (("m_pi", self.m_pi), ("m_other", other), ("anisotropy", xi)):
            if values is not None and values.shape != self.energies.shape[:1]:
                raise RhoError(
                    f"{self.source}: {name} has the shape {values.shape}, but energy has "
                    f"{len(self.energies)} rows"
                )


def check_size(source: str, rows: int, levels: int) -> None:
    if not 3 <= rows <= 1 + MOST_SAMPLES or (rows - 1) * levels > MOST_ENERGIES:
        raise RhoError(
            f"{source} has {rows - 1} sample(s) of {levels} levels. The limits are 2 to "
            f"{MOST_SAMPLES} samples, and {MOST_ENERGIES} energies in all."
        )


def some_names(names: Sequence[str]) -> str:
    return ", ".join(repr(name[:60]) for name in names[:12]) + ", ..." * (len(names) > 12)


def variance_factor(method: Method, samples: int, bins: int | None = None) -> float:
    """The variance over the summed squared deviations of the samples."""
    if method == "jackknife":
        return (samples - 1) / samples
    return (bins / (bins - 1) if bins else 1) / (samples - 1)


def sample_errors(data: RealArray, method: Method, bins: int | None = None) -> RealArray:
    samples = len(data) - 1
    with np.errstate(all="ignore"):
        variances = variance_factor(method, samples, bins) * samples * data[1:].var(axis=0)
    return np.asarray(np.sqrt(variances))


def agrees(typed: RealArray | float, full: RealArray, errors: RealArray) -> np.ndarray:
    """A table may round an energy, or give the samples' mean, but by less than half its error."""
    return np.asarray(np.abs(typed - full) <= errors / 2 + 1e-6 * np.abs(full))


def column_with(value: float, data: RealArray, method: Method) -> int | None:
    """The column that has this value, unless another one, not its copy, is nearly as close."""
    if not data.size:
        return None
    distances = np.abs(data[0] - value)
    best = int(distances.argmin())
    rivals = data[:, distances <= 3 * distances[best]]
    if not np.allclose(rivals, data[:, [best]], rtol=1e-9, atol=0):
        return None
    return best if agrees(value, data[0, best], sample_errors(data[:, best], method)) else None


def typed_column(typed: Estimate | None, data: RealArray, method: Method) -> int | None:
    """The column that has both the value and, roughly, the error that were typed."""
    if not typed or not typed.error or (column := column_with(typed.value, data, method)) is None:
        return None
    return column if 1 / 2 < sample_errors(data[:, column], method) / typed.error < 2 else None
