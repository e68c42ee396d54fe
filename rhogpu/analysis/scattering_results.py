"""The results of the p and s waves. docs/phase-shifts.md gives them as JSON.

Everything is in lattice units unless it is `Physical`, and NaN where it does not exist.
"""

from dataclasses import dataclass, field

from rhogpu.arrays import RealArray
from rhogpu.scattering.kinematics import Dispersion, Vector
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import PAIRED

HBAR_C = 197.3269804  # MeV fm


@dataclass(frozen=True)
class Physical:
    """In MeV or fm. `scale_error` is what the lattice spacing's error adds."""

    value: float
    error: float
    scale_error: float


def in_mev(energy: Estimate, spacing: Estimate | None) -> Physical | None:
    return _converted(energy, HBAR_C / spacing.value, spacing) if energy and spacing else None


def in_fm(length: Estimate, spacing: Estimate | None) -> Physical | None:
    return _converted(length, spacing.value, spacing) if length and spacing else None


def _converted(quantity: Estimate, unit: float, spacing: Estimate) -> Physical:
    value = quantity.value * unit
    return Physical(value, quantity.error * unit, abs(value) * spacing.error / spacing.value)


@dataclass(frozen=True)
class LevelShift:
    """One measured level, and the phase shift that it gives."""

    label: str
    d: Vector
    irrep: str
    polarisation: Vector | None
    energy: float
    error: float
    gamma: float
    q2: float
    e_cm: Estimate = field(metadata=PAIRED)
    s: Estimate = field(metadata=PAIRED)
    p_star: Estimate = field(metadata=PAIRED)
    p_star_squared: Estimate = field(metadata=PAIRED)
    delta: Estimate = field(metadata=PAIRED)
    elastic: bool
    #: Why it cannot be fitted.
    excluded: str | None


@dataclass(frozen=True)
class PWaveLevel(LevelShift):
    q3_cot_delta: Estimate = field(metadata=PAIRED)
    p3_cot_delta_over_sqrt_s: Estimate = field(metadata=PAIRED)
    in_fit: bool
    #: Its place in its frame's predicted spectrum, from 1, and the energy there.
    number: int | None
    predicted: float | None


@dataclass(frozen=True)
class SWaveLevel(LevelShift):
    p_cot_delta: Estimate = field(metadata=PAIRED)
    tan_delta_over_p: Estimate = field(metadata=PAIRED)


@dataclass(frozen=True)
class ResonanceInMev:
    mass: Physical | None
    width: Physical | None
    pole_mass: Physical | None
    pole_width: Physical | None


@dataclass(frozen=True)
class ResonanceResult:
    g: Estimate = field(metadata=PAIRED)
    mass: Estimate = field(metadata=PAIRED)
    width: Estimate = field(metadata=PAIRED)
    pole_mass: Estimate = field(metadata=PAIRED)
    pole_width: Estimate = field(metadata=PAIRED)
    g_statistical: float
    g_systematic: float
    mass_statistical: float
    mass_systematic: float
    correlation: float
    chi2: float
    dof: int
    p: float | None
    covariance_shrinkage: float
    mev: ResonanceInMev | None


@dataclass(frozen=True)
class Variation:
    name: str
    dispersion: Dispersion
    barrier: bool
    resonance: ResonanceResult | None
    no_fit_reason: str | None


@dataclass(frozen=True)
class Band:
    value: RealArray
    error: RealArray


@dataclass(frozen=True)
class Curves:
    s: RealArray
    delta: Band = field(metadata=PAIRED)
    p3_cot_delta_over_sqrt_s: Band = field(metadata=PAIRED)


@dataclass(frozen=True)
class FreeLevel:
    energy: float
    e_cm: float


@dataclass(frozen=True)
class PredictedLevel:
    number: int
    energy: float
    error: float
    e_cm: float
    matched: bool
    #: It has no measured partner, though a higher one has.
    missing: bool


@dataclass(frozen=True)
class FrameSpectrum:
    d: Vector
    irrep: str
    label: str
    free: list[FreeLevel]
    predicted: list[PredictedLevel]


@dataclass(frozen=True)
class ScatteringLength:
    a: Estimate = field(metadata=PAIRED)
    a_m_pi: Estimate = field(metadata=PAIRED)
    effective_range: Estimate = field(metadata=PAIRED)
    levels: int
    chi2: float
    dof: int
    p: float | None
    fm: Physical | None


@dataclass(frozen=True)
class Wave:
    L: float
    m_pi: Estimate = field(metadata=PAIRED)
    dispersion: Dispersion
    #: In fm.
    spacing: Estimate | None
    no_fit_reason: str | None
    warnings: list[str]


@dataclass(frozen=True)
class PWave(Wave):
    levels: list[PWaveLevel]
    resonance: ResonanceResult | None
    variations: list[Variation]
    curves: Curves | None
    spectrum: list[FrameSpectrum]


@dataclass(frozen=True)
class SWave(Wave):
    levels: list[SWaveLevel]
    scattering_length: ScatteringLength | None
