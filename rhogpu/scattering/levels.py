"""Energy levels and the pion mass, with their correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.kinematics import Frame
from rhogpu.statistics.covariance import regularised

# Fraction of an error by which an input moves to propagate that error linearly.
NUDGE = 0.01


@dataclass(frozen=True)
class Levels:
    """Row 0 of `energies` (1 + samples, level) and `m_pi` is the full ensemble's.

    A variance is `variance_factor` times the summed squared deviations of the samples. `bins`
    counts the independent measurements behind them, and is None for exact errors. `systematics`
    are further independent errors, of the energies and then m_pi. A level with `use` false is
    reported but not fitted.
    """

    frames: Sequence[Frame]
    energies: RealArray
    m_pi: RealArray
    extent: float
    variance_factor: float
    bins: int | None = None
    systematics: RealArray | None = None
    labels: Sequence[str] | None = None
    use: NDArray[np.bool_] | None = None

    def __post_init__(self) -> None:
        if np.shape(self.energies) != (len(self.m_pi), len(self.frames)):
            raise RhoError("there must be one energy for each frame and each sample of m_pi")
        if not (np.all(np.isfinite(self.m_pi)) and self.m_pi[0] > 0 and self.extent > 0):
            raise RhoError("the pion mass and the extent must be positive numbers")

    @classmethod
    def independent(
        cls,
        frames: Sequence[Frame],
        energies: ArrayLike,
        errors: ArrayLike,
        m_pi: tuple[float, float],
        extent: float,
        labels: Sequence[str] | None = None,
    ) -> "Levels":
        """Levels known only by their errors. Each pair of samples nudges one input up and down."""
        nudges = NUDGE * np.diag(np.append(errors, m_pi[1]))
        rows = np.append(energies, m_pi[0]) + np.vstack([0 * nudges[0], nudges, -nudges])
        return cls(frames, rows[:, :-1], rows[:, -1], extent, 0.5 / NUDGE**2, labels=labels)

    @property
    def data(self) -> RealArray:
        """(1 + samples, level + 1): the energies, then m_pi."""
        return np.column_stack([self.energies, self.m_pi])

    @property
    def extra_errors(self) -> RealArray:
        return np.zeros(len(self.frames) + 1) if self.systematics is None else self.systematics

    def label(self, index: int) -> str:
        return f"level {index + 1}" if self.labels is None else self.labels[index]

    def deviations(self, values: RealArray) -> RealArray:
        """(samples, ...), scaled so that the covariance of `values` is d^T d."""
        changes = values[1:] - values[0]
        return np.asarray(np.sqrt(self.variance_factor) * (changes - changes.mean(axis=0)))

    def error(self, values: RealArray) -> RealArray:
        """The statistical error of any function (1 + samples, ...) of the rows."""
        return np.asarray(np.linalg.norm(self.deviations(values), axis=0))

    def covariance(self, values: RealArray) -> tuple[RealArray, float]:
        """Of `values` (1 + samples, n), with the shrinkage that too few bins made necessary."""
        deviations = self.deviations(values)
        covariance = deviations.T @ deviations
        return (covariance, 0.0) if self.bins is None else regularised(covariance, self.bins)
