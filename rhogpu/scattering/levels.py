"""Energy levels, the masses and the anisotropy, with their correlations."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import block_diag

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.scattering.anisotropy import ISOTROPIC, NO_LATTICE_RELATION, Anisotropy
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.kinematics import Dispersion, Kinematics, inelastic_threshold
from rhogpu.scattering.names import Names, names_for
from rhogpu.statistics.covariance import regularised

# Fraction of an error by which an input moves to propagate that error linearly.
NUDGE = 0.01
#: The places of the inputs that all levels share, in a row of data or of a fit's parameters.
#: M_OTHER is there only with a second mass.
M_OTHER, M_PI, XI = -3, -2, -1
# The states that a fit leaves out raise every level. In the closure tests that is 0.3 errors on
# average, which is this share of a level's systematic error.
_COMMON_SHARE = 0.4


@dataclass(frozen=True)
class SecondMass:
    #: (1 + samples,), or (1,) where it is the same in all.
    samples: RealArray
    #: An error that the samples lack, and that is independent of every other.
    systematic: float = 0.0

    @property
    def value(self) -> float:
        return float(self.samples[0])


@dataclass(frozen=True)
class Levels:
    """Row 0 of `energies` (1 + samples, level) and `m_pi` is the full ensemble's.

    A variance is `variance_factor` times the summed squared deviations of the samples. `bins`
    counts the independent measurements behind them, and is None for exact errors. `systematics`
    are further errors, of the energies and then m_pi.
    """

    frames: Sequence[Frame]
    energies: RealArray
    m_pi: RealArray
    #: One number, or one for each level.
    extent: float | RealArray
    variance_factor: float
    bins: int | None = None
    systematics: RealArray | None = None
    labels: Sequence[str] | None = None
    #: True fits a level whatever the cut, False leaves it out, and None leaves it to the cut.
    use: Sequence[bool | None] | None = None
    #: The cut on E_cm. The default is the inelastic threshold.
    max_energy: float | None = None
    #: What the user should know of how these were read.
    notes: Sequence[str] = ()
    anisotropy: Anisotropy = ISOTROPIC
    #: None stands for two pions.
    m_other: SecondMass | None = None
    #: The energies' systematic errors are those of our own fits, and have a part in common.
    #: Otherwise they are independent.
    lean_together: bool = False

    def __post_init__(self) -> None:
        if np.shape(self.energies) != (len(self.m_pi), len(self.frames)):
            raise RhoError("there must be one energy for each frame and each sample of m_pi")
        if not (np.all(np.isfinite(self.m_pi)) and self.m_pi[0] > 0 and np.all(self.extents > 0)):
            raise RhoError("the pion mass and the extent must be positive numbers")
        if (other := self.m_other) and not (np.isfinite(other.samples).all() and other.value > 0):
            raise RhoError("the second mass must be a positive number")

    @classmethod
    def independent(
        cls,
        frames: Sequence[Frame],
        energies: ArrayLike,
        errors: ArrayLike,
        m_pi: tuple[float, float],
        extent: float | RealArray,
    ) -> "Levels":
        """Levels known only by their errors."""
        return cls.correlated(frames, energies, np.diag(np.asarray(errors, float)), m_pi, extent)

    @classmethod
    def correlated(
        cls,
        frames: Sequence[Frame],
        energies: ArrayLike,
        deviations: RealArray,
        m_pi: tuple[float, float],
        extent: float | RealArray,
    ) -> "Levels":
        """The energies' covariance is d^T d. Each pair of samples nudges along one row of d."""
        nudges = NUDGE * block_diag(deviations, m_pi[1])
        rows = np.append(energies, m_pi[0]) + np.vstack([0 * nudges[0], nudges, -nudges])
        return cls(frames, rows[:, :-1], rows[:, -1], extent, 0.5 / NUDGE**2)

    @property
    def data(self) -> RealArray:
        """(1 + samples, column): the energies, then any second mass, m_pi and xi."""
        other = [self.m_other.samples] if self.m_other else []
        shared = np.broadcast_arrays(*other, self.m_pi, self.anisotropy.samples)
        return np.column_stack([self.energies, *shared])

    @property
    def shared(self) -> tuple[int, ...]:
        """The columns of `data` that follow the energies."""
        return (M_OTHER, M_PI, XI) if self.m_other else (M_PI, XI)

    @property
    def systematic_shifts(self) -> RealArray:
        """(source, column): how far each independent systematic error moves `data`."""
        *energies, m_pi = self.extra_errors
        other = [self.m_other.systematic] if self.m_other else []
        shifts = np.diag([*energies, *other, m_pi, self.anisotropy.own_error])
        shifts[M_PI, XI] = self.anisotropy.m_pi_shift
        if not self.lean_together:
            return shifts
        own = shifts[: len(energies)]
        common, rest = _COMMON_SHARE * own.sum(axis=0), np.sqrt(1 - _COMMON_SHARE**2) * own
        return np.vstack([common, rest, shifts[len(energies) :]])

    @property
    def extra_errors(self) -> RealArray:
        return np.zeros(len(self.frames) + 1) if self.systematics is None else self.systematics

    @property
    def energy_errors(self) -> RealArray:
        return np.asarray(np.hypot(self.error(self.energies), self.extra_errors[:-1]))

    @property
    def m_pi_error(self) -> float:
        return float(np.hypot(self.error(self.m_pi), self.extra_errors[-1]))

    @property
    def m_other_error(self) -> float:
        """For two pions it is that of m_pi."""
        if self.m_other is None:
            return self.m_pi_error
        return float(np.hypot(self.error(self.data[:, M_OTHER]), self.m_other.systematic))

    @property
    def xi_error(self) -> float:
        return float(np.hypot(self.error(self.data[:, XI]), self.anisotropy.systematic))

    @property
    def lengths(self) -> RealArray:
        """Of each level's box, in units of a_t."""
        return self.extents * self.anisotropy.value

    @property
    def extents(self) -> RealArray:
        return np.broadcast_to(self.extent, len(self.frames))

    @property
    def several_boxes(self) -> bool:
        return bool(np.ptp(self.extents))

    @property
    def names(self) -> Names:
        return names_for(self.m_other is not None)

    @property
    def threshold(self) -> float:
        return float(self.m_pi[0] + (self.m_other.value if self.m_other else self.m_pi[0]))

    @property
    def inelastic_threshold(self) -> float:
        m_other = self.m_other.value if self.m_other else None
        return inelastic_threshold(float(self.m_pi[0]), m_other)

    @property
    def cut(self) -> float:
        return self.inelastic_threshold if self.max_energy is None else self.max_energy

    @property
    def cut_name(self) -> str:
        return self.names.inelastic if self.max_energy is None else f"aE_cm = {self.max_energy:g}"

    def box(self, dispersion: Dispersion, which: int | NDArray[np.int64]) -> Kinematics:
        if dispersion == "lattice" and not self.anisotropy.isotropic:
            raise RhoError(NO_LATTICE_RELATION)
        m_other = self.m_other.value if self.m_other else None
        return Kinematics(self.extents[which], dispersion, self.anisotropy.value, m_other)

    def label(self, index: int) -> str:
        return f"level {index + 1}" if self.labels is None else self.labels[index]

    def deviations(self, values: RealArray) -> RealArray:
        """(samples, ...), scaled so that the covariance of `values` is d^T d."""
        changes = values[1:] - values[0]
        return np.asarray(np.sqrt(self.variance_factor) * (changes - changes.mean(axis=0)))

    def error(self, values: RealArray) -> RealArray:
        """The statistical error of any function (1 + samples, ...) of the rows."""
        return np.asarray(np.linalg.norm(self.deviations(values), axis=0))

    def total_error(self, values: RealArray, stride: float = 1.0) -> RealArray:
        """Of a function of the rows, followed by one nudged row for each systematic error.

        The samples' rows were taken `stride` of their way from the full ensemble's.
        """
        rows = len(self.m_pi)
        systematic = np.linalg.norm(values[rows:] - values[0], axis=0) / NUDGE
        return np.asarray(np.hypot(self.error(values[:rows]) / stride, systematic))

    def covariance(self, values: RealArray) -> tuple[RealArray, float]:
        """Of `values` (1 + samples, n), with the shrinkage that too few bins made necessary."""
        deviations = self.deviations(values)
        covariance, shrinkage = deviations.T @ deviations, 0.0
        if self.bins is not None and (varies := np.diag(covariance) > 0).any():
            block = np.ix_(varies, varies)
            covariance[block], shrinkage = regularised(covariance[block], self.bins)
        return covariance, shrinkage
