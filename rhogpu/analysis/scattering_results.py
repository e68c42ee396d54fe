"""The results of the p and s waves. docs/phase-shifts.md gives them as JSON.

Everything is in units of a_t unless it is `Physical`, and NaN where it does not exist.
"""

from dataclasses import dataclass, field
from typing import Literal

from rhogpu.arrays import RealArray
from rhogpu.scattering.frame import Vector
from rhogpu.scattering.kinematics import Dispersion, inelastic_threshold
from rhogpu.scattering.names import Names, names_for
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import PAIRED

HBAR_C = 197.3269804  # MeV fm
PoleKind = Literal["resonance", "bound state", "virtual state"]


@dataclass(frozen=True)
class Physical:
    """In MeV or fm. `scale_error` is what the lattice spacing's error adds."""

    value: float
    error: float
    scale_error: float


def in_mev(energy: Estimate, spacing: Estimate | None) -> Physical | None:
    """`energy` is in units of 1 / a_s, as `spacing` is a_s."""
    return _converted(energy, HBAR_C / spacing.value, spacing) if energy and spacing else None


def in_fm(length: Estimate, spacing: Estimate | None) -> Physical | None:
    """`length` is in units of a_s."""
    return _converted(length, spacing.value, spacing) if length and spacing else None


def _converted(quantity: Estimate, unit: float, spacing: Estimate) -> Physical:
    value = quantity.value * unit
    return Physical(value, quantity.error * unit, abs(value) * spacing.error / spacing.value)


@dataclass(frozen=True)
class LevelShift:
    """One measured level, and the phase shift that it gives."""

    label: str
    L: float
    d: Vector
    irrep: str
    polarisation: Vector | None
    #: The l of the fit that its irrep holds. With more than one, it has no phase shift of its own.
    waves: tuple[int, ...]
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
    in_fit: bool
    #: The energy that the fit gives it.
    predicted: float | None


@dataclass(frozen=True)
class PWaveLevel(LevelShift):
    q3_cot_delta: Estimate = field(metadata=PAIRED)
    p3_cot_delta_over_sqrt_s: Estimate = field(metadata=PAIRED)
    #: Of a level of the s wave alone, which a second mass brings into the fit.
    p_cot_delta: Estimate = field(metadata=PAIRED)
    #: Its place in its frame's predicted spectrum, from 1.
    number: int | None


@dataclass(frozen=True)
class SWaveLevel(LevelShift):
    p_cot_delta: Estimate = field(metadata=PAIRED)
    tan_delta_over_p: Estimate = field(metadata=PAIRED)


@dataclass(frozen=True)
class Pole:
    """sqrt(s) = mass - i width/2."""

    kind: PoleKind
    mass: Estimate = field(metadata=PAIRED)
    width: Estimate = field(metadata=PAIRED)


@dataclass(frozen=True)
class ScatteringLength:
    a: Estimate = field(metadata=PAIRED)
    a_m_pi: Estimate = field(metadata=PAIRED)
    effective_range: Estimate = field(metadata=PAIRED)
    pole: Pole | None
    levels: int
    chi2: float
    dof: int
    p: float | None
    fm: Physical | None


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
    mass_over_m_pi: Estimate = field(metadata=PAIRED)
    width: Estimate = field(metadata=PAIRED)
    pole_mass: Estimate = field(metadata=PAIRED)
    pole_width: Estimate = field(metadata=PAIRED)
    #: The same, or the bound state of a stable meson.
    pole: Pole | None
    g_statistical: float
    g_systematic: float
    mass_statistical: float
    mass_systematic: float
    correlation: float
    chi2: float
    dof: int
    p: float | None
    covariance_shrinkage: float
    #: As the fit adjusts it within its error. It takes these masses to MeV.
    anisotropy: Estimate = field(metadata=PAIRED)
    mev: ResonanceInMev | None
    #: The wave that was fitted beside the resonance, if any. p^7 cot(delta_3) is 1 / a3.
    s_wave: ScatteringLength | None
    a3_m_pi7: Estimate = field(metadata=PAIRED)


@dataclass(frozen=True)
class PWaveAmplitude:
    name: str
    resonance: ResonanceResult | None
    no_fit_reason: str | None


@dataclass(frozen=True)
class Variation:
    name: str
    dispersion: Dispersion
    barrier: bool
    waves: tuple[int, ...]
    resonance: ResonanceResult | None
    no_fit_reason: str | None


@dataclass(frozen=True)
class Band:
    value: RealArray
    error: RealArray


@dataclass(frozen=True)
class CurvesOfSWave:
    delta: Band = field(metadata=PAIRED)
    p_cot_delta: Band = field(metadata=PAIRED)


@dataclass(frozen=True)
class Curves:
    s: RealArray
    delta: Band = field(metadata=PAIRED)
    p3_cot_delta_over_sqrt_s: Band = field(metadata=PAIRED)
    #: On the same grid, where an s wave was fitted beside the resonance.
    s_wave: CurvesOfSWave | None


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
    L: float
    d: Vector
    irrep: str
    label: str
    free: list[FreeLevel]
    predicted: list[PredictedLevel]


@dataclass(frozen=True)
class SWaveCurves:
    p_star_squared: RealArray
    tan_delta_over_p: Band = field(metadata=PAIRED)


@dataclass(frozen=True)
class SWaveAmplitude:
    name: str
    scattering_length: ScatteringLength | None
    no_fit_reason: str | None
    curves: SWaveCurves | None


@dataclass(frozen=True)
class Wave:
    #: NaN for levels from several boxes.
    L: float
    m_pi: Estimate = field(metadata=PAIRED)
    #: It does not exist for two pions.
    m_other: Estimate = field(metadata=PAIRED)
    #: a_s / a_t
    anisotropy: Estimate = field(metadata=PAIRED)
    dispersion: Dispersion
    #: a_s in fm.
    spacing: Estimate | None
    #: The cut on E_cm.
    max_energy: float
    no_fit_reason: str | None
    warnings: list[str]

    @property
    def length(self) -> float:
        """Of the box, in units of a_t."""
        return self.L * self.anisotropy.value

    @property
    def names(self) -> Names:
        return names_for(bool(self.m_other))

    @property
    def threshold(self) -> float:
        return self.m_pi.value + (self.m_other or self.m_pi).value

    @property
    def inelastic_threshold(self) -> float:
        return inelastic_threshold(self.m_pi.value, self.m_other.value if self.m_other else None)

    @property
    def isotropic(self) -> bool:
        return self.anisotropy == Estimate(1, 0)


@dataclass(frozen=True)
class PWave(Wave):
    levels: list[PWaveLevel]
    resonance: ResonanceResult | None
    amplitudes: list[PWaveAmplitude]
    #: Programs rely on there being two, so a further one gets a key of its own.
    variations: list[Variation]
    f_wave: Variation | None
    curves: Curves | None
    spectrum: list[FrameSpectrum]


@dataclass(frozen=True)
class SWave(Wave):
    levels: list[SWaveLevel]
    scattering_length: ScatteringLength | None
    amplitudes: list[SWaveAmplitude]
