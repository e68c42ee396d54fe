"""What `rho scale` has found. docs/scale.md gives it as scale.json."""

from dataclasses import dataclass, field

from rhogpu.arrays import RealArray
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import INLINE


@dataclass(frozen=True)
class Quality:
    chi2: float
    dof: int
    p: float | None
    shrinkage: float


@dataclass(frozen=True)
class PotentialPoint:
    r: int
    energy: Estimate = field(metadata=INLINE)
    times: tuple[int, int]
    quality: Quality = field(metadata=INLINE)


@dataclass(frozen=True)
class FittedPotential:
    distances: list[int]
    parameters: dict[str, Estimate]
    quality: Quality = field(metadata=INLINE)


@dataclass(frozen=True)
class FitResult:
    """It has r0 and a potential, or the reason for having neither."""

    times: tuple[int, int]
    r0_over_a: Estimate | None = None
    reason: str | None = None
    potential: FittedPotential | None = field(default=None, metadata=INLINE)


@dataclass(frozen=True)
class ScaleValue(Estimate):
    #: The largest shift among the fits, if there are several.
    systematic: float | None = None


@dataclass(frozen=True)
class Loops:
    """Each is (r - 1, t - 1)."""

    value: RealArray
    error: RealArray


@dataclass(frozen=True)
class Scale:
    r0_fm: float
    #: The name of the fit that gives r0 and the spacing. All three are None if none succeeded.
    fit: str | None
    r0_over_a: ScaleValue | None
    #: In fm.
    spacing: ScaleValue | None
    fits: dict[str, FitResult]
    potential: list[PotentialPoint]
    wilson_loops: Loops
    bins: int
    warnings: list[str]
