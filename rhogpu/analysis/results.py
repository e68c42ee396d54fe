"""All that an ensemble's analysis has found. docs/analysis.md gives it as results.json."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from rhogpu import __version__
from rhogpu.analysis.anisotropy import AnisotropyResult, anisotropy_complaints
from rhogpu.analysis.boundary import BoundaryResult, boundary_result
from rhogpu.analysis.channel import at_rest
from rhogpu.analysis.channel_results import ChannelResult, channel_result
from rhogpu.analysis.ensemble import Ensemble, Exclusion
from rhogpu.analysis.level_results import Series, doubts
from rhogpu.analysis.meson_results import MesonResult, meson_result
from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.physics import KAON_PION, Kind
from rhogpu.analysis.reweighting import Reweighting, reweighting_of
from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.analysis.scattering_results import PWave, SWave, Wave
from rhogpu.analysis.selection import level_label, scattering_channels, select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.arrays import RealArray
from rhogpu.errors import Notice, RhoError, condense, warn
from rhogpu.exchange.energy_file import SampledEnergies, SampledLevel
from rhogpu.lattice.box import Box
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.names import KAON_AND_PION, TWO_PIONS, Names
from rhogpu.statistics.autocorrelation import Autocorrelation, autocorrelation
from rhogpu.statistics.covariance import FEWEST_BINS
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Method
from rhogpu.storage.json_document import HIDDEN, Json

FORMAT_VERSION = 1
_KAON_MASS = "the kaon mass"
SomeWave = TypeVar("SomeWave", bound=Wave)


@dataclass(frozen=True)
class Configurations:
    used: tuple[str, ...]
    excluded: list[Exclusion]
    #: Those of the run that were not yet contracted.
    missing: tuple[str, ...]
    #: By name, as their files give them.
    weights: dict[str, float] | None


@dataclass(frozen=True)
class ResamplingResult:
    method: Method
    bin_size: int
    bins: int
    samples: int
    autocorrelation_time: float | None


@dataclass(frozen=True)
class ProfileResult(Series):
    """Psi(r), as (width, distance)."""

    distance: RealArray
    widths: tuple[int, ...]


@dataclass(frozen=True)
class Results:
    format_version: int
    program_version: str
    #: These two are those of correlators.h5, passed on as they were read.
    fingerprint: str
    parameters: Json
    box: Box = field(metadata=HIDDEN)
    settings: AnalysisSettings
    configurations: Configurations
    resampling: ResamplingResult
    reweighting: Reweighting | None
    #: a_s in fm.
    spacing: Estimate | None
    #: None on an isotropic lattice.
    anisotropy: AnisotropyResult | None
    channels: dict[str, ChannelResult]
    pion: MesonResult
    #: None without a kaon channel.
    kaon: MesonResult | None
    boundary: BoundaryResult | None
    profile: ProfileResult | None
    #: The waves have their own.
    warnings: list[str]
    scattering: PWave | None
    no_scattering_reason: str | None
    s_wave: SWave | None
    no_s_wave_reason: str | None
    #: K-pi with isospin 1/2, which has the K*, and with isospin 3/2.
    kpi: PWave | None
    no_kpi_reason: str | None
    kpi_s_wave: SWave | None
    no_kpi_s_wave_reason: str | None

    @property
    def waves(self) -> list[PWave | SWave]:
        return [wave for wave in (self.s_wave, self.scattering, self.kpi_s_wave, self.kpi) if wave]

    @property
    def resonances(self) -> list[tuple[Names, PWave | None, str | None]]:
        """Those that are studied, each with its wave or the reason for none."""
        kinds = {channel.kind for channel in self.channels.values()}
        rho = TWO_PIONS, self.scattering, self.no_scattering_reason
        if kinds.isdisjoint(KAON_PION):
            return [rho]
        return [rho] * ("rho" in kinds) + [(KAON_AND_PION, self.kpi, self.no_kpi_reason)]

    def doubted_inputs(self, wave: Wave) -> dict[str, str]:
        return _doubted_inputs(self.pion, self.kaon if wave.m_other else None, self.anisotropy)


def _doubted_inputs(
    pion: MesonResult, kaon: MesonResult | None, anisotropy: AnisotropyResult | None
) -> dict[str, str]:
    """The doubts, by name, of what every phase shift of a wave rests on."""
    named = {
        "the pion mass": pion.doubt,
        _KAON_MASS: kaon.doubt if kaon else None,
        "the anisotropy": anisotropy.doubt if anisotropy else None,
    }
    return {name: doubt for name, doubt in named.items() if doubt}


def summarise(
    ensemble: Ensemble,
    settings: AnalysisSettings,
    spacing: Estimate | None = None,
    input_doubts: Sequence[str] = (),
) -> Results:
    """Goes on from the levels to the amplitudes, and warns of each problem as it is met."""
    correlators, resampling = ensemble.correlators, ensemble.resampling
    warnings: list[str] = []

    def complain(*messages: str) -> None:
        warnings.extend(messages)
        for message in messages:
            warn(message)

    def wave(
        kind: Kind, summary: Callable[[Levels, Dispersion, Estimate | None], SomeWave]
    ) -> tuple[SomeWave | None, str | None]:
        if not scattering_channels(ensemble, kind):
            return None, f"there is no {kind} channel" + " with an s wave" * (kind == "K-pi 3/2")
        try:
            selection = select_levels(ensemble, kind, settings)
            complain(*selection.doubts)
            found = summary(selection.levels, settings.dispersion, spacing)
            return replace(found, warnings=[*inherited(kind in KAON_PION), *found.warnings]), None
        except RhoError as fault:
            complain(f"no {kind} phase shifts: {fault}")
            return None, str(fault)

    def inherited(with_kaon: bool) -> list[str]:
        doubted = _doubted_inputs(pion, kaon if with_kaon else None, ensemble.anisotropy)
        return [
            f"every {'K-pi ' * (name == _KAON_MASS)}phase shift rests on {name}, which is in "
            f"doubt: {doubt}"
            for name, doubt in doubted.items()
        ]

    kinds = {channel.kind for channel in ensemble.channels.values()}
    channels = {name: channel_result(c, ensemble) for name, c in ensemble.channels.items()}
    pion, memory = (
        meson_result(ensemble, "pion", spacing),
        _longest_memory(ensemble, settings.bin_size),
    )
    kaon = meson_result(ensemble, "kaon", spacing) if "kaon" in kinds else None
    complain(*input_doubts, *condense(_notices(ensemble, channels)))
    reweighting, boundary = reweighting_of(resampling), boundary_result(ensemble)
    for check in (reweighting, memory, boundary):
        complain(*check.complaints() if check else ())
    complain(*anisotropy_complaints(ensemble.anisotropy, correlators.parameters, settings))
    complain(*inherited(not kinds.isdisjoint(KAON_PION)))
    scattering, no_scattering_reason = wave("rho", scattering_summary)
    s_wave, no_s_wave_reason = wave("s-wave", s_wave_summary)
    kpi, no_kpi_reason = wave("K-pi 1/2", scattering_summary)
    kpi_s_wave, no_kpi_s_wave_reason = wave("K-pi 3/2", s_wave_summary)
    return Results(
        format_version=FORMAT_VERSION,
        program_version=__version__,
        fingerprint=correlators.fingerprint,
        parameters=correlators.parameters,
        box=ensemble.box,
        settings=settings,
        configurations=Configurations(
            correlators.configs,
            ensemble.excluded,
            tuple(correlators.record.get("missing", ())),
            ensemble.weights,
        ),
        resampling=ResamplingResult(
            resampling.method,
            settings.bin_size,
            resampling.bins,
            resampling.samples,
            memory.time if memory else None,
        ),
        reweighting=reweighting,
        spacing=spacing,
        anisotropy=ensemble.anisotropy,
        channels=channels,
        pion=pion,
        kaon=kaon,
        boundary=boundary,
        profile=_profile(ensemble),
        warnings=warnings,
        scattering=scattering,
        no_scattering_reason=no_scattering_reason,
        s_wave=s_wave,
        no_s_wave_reason=no_s_wave_reason,
        kpi=kpi,
        no_kpi_reason=no_kpi_reason,
        kpi_s_wave=kpi_s_wave,
        no_kpi_s_wave_reason=no_kpi_s_wave_reason,
    )


def sampled_energies(ensemble: Ensemble) -> SampledEnergies:
    kaon = at_rest(ensemble.channels.values(), "kaon")
    partner = level_label(kaon, kaon.levels[0]) if kaon else None
    levels = [
        SampledLevel(
            level_label(channel, level),
            energy.samples,
            energy.systematic,
            energy.doubt,
            (channel.matrix.momentum, channel.matrix.irrep),
            partner=partner if channel.kind in KAON_PION else None,
        )
        for channel in ensemble.channels.values()
        for level in channel.levels
        if (energy := level.energy)
    ]
    resampling = ensemble.resampling
    return SampledEnergies(
        levels,
        resampling.method,
        resampling.scale,
        ensemble.correlators.configs,
        anisotropy=ensemble.xi if ensemble.anisotropy else None,
        lacks_anisotropy=ensemble.xi is None,
        weights=resampling.weights,
        effective_bins=None if resampling.weights is None else resampling.effective_bins,
    )


def _longest_memory(ensemble: Ensemble, bin_size: int) -> Autocorrelation | None:
    memories = [
        autocorrelation(gevp.history(), bin_size, ensemble.resampling.weights)
        for channel in ensemble.channels.values()
        if (gevp := channel.levels[0].gevp)
    ]
    return max(memories, key=lambda memory: (memory.bins_too_short, memory.time), default=None)


def _notices(ensemble: Ensemble, channels: dict[str, ChannelResult]) -> Iterator[Notice]:
    for name in ensemble.unusable:
        yield Notice("NaN channel", f"{name} is left out: NaN on most configurations", name)
    for one in ensemble.excluded:
        if not one.requested:
            yield Notice(
                one.reason, f"configuration {one.name} is left out: {one.reason}", one.name
            )
    levels = {
        level_label(c, level): level for c in ensemble.channels.values() for level in c.levels
    }
    if ensemble.resampling.effective_bins < FEWEST_BINS:
        yield Notice(None, f"no energies: {next(iter(levels.values())).reason}")
        return
    if any(level.energy and level.energy.best.shrinkage for level in levels.values()):
        bins = ensemble.resampling.bins_in_words
        message = f"{bins} are too few for some fits' covariances, which were regularised"
        yield Notice(None, message)
    for label, level in levels.items():
        if level.reason:
            yield Notice("no energy", f"{label} has no energy: {level.reason}", label)
        if level.swap:
            yield Notice(None, f"{label}: {level.swap}")
    reported = (level for channel in channels.values() for level in channel.levels)
    yield from doubts(zip(levels, reported, strict=True))


def _profile(ensemble: Ensemble) -> ProfileResult | None:
    if (profile := ensemble.correlators.profile) is None:
        return None
    psi = ensemble.resampling.means(profile.psi)
    return ProfileResult(psi[0], ensemble.resampling.error(psi), profile.distance, profile.widths)
