"""What `rho scale` has found. docs/scale.md gives it as scale.json."""

from dataclasses import dataclass, field

from rhogpu.arrays import RealArray
from rhogpu.scale.anisotropy import Anisotropy
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import HIDDEN, INLINE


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
    #: d r0 / d xi
    slope: float = field(default=0.0, metadata=HIDDEN)


@dataclass(frozen=True)
class ScaleValue(Estimate):
    #: The largest shift among the fits, if there are several, with that of a measured xi.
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
    #: a_s, in fm.
    spacing: ScaleValue | None
    fits: dict[str, FitResult]
    potential: list[PotentialPoint]
    wilson_loops: Loops
    bins: int
    warnings: list[str]
    anisotropy: Anisotropy
    #: sum(w)^2 / sum(w^2), if there are reweighting factors.
    effective_configurations: float | None
