"""Every channel's levels, from one set of samples of the usable configurations."""

import difflib
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from rhogpu.analysis.channel import Channel, analyse_channel, box_of, pion_mass
from rhogpu.analysis.physics import channel_kind
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.lattice.box import Box
from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.screening import unusable_channels, unusable_configurations
from rhogpu.statistics.resampling import Resampling, make_resampling
from rhogpu.storage.correlator_file import CorrelatorSet
from rhogpu.storage.json_document import HIDDEN


@dataclass(frozen=True)
class Exclusion:
    """A configuration that is left out."""

    name: str
    reason: str
    #: By the settings, and not for a fault in its data.
    requested: bool = field(metadata=HIDDEN)


@dataclass(frozen=True)
class Ensemble:
    #: Of the configurations that were used.
    correlators: CorrelatorSet
    excluded: list[Exclusion]
    resampling: Resampling
    channels: dict[str, Channel]
    #: Channels that are NaN on most configurations.
    unusable: list[str]
    m_pi: Energy | None

    @property
    def box(self) -> Box:
        return box_of(self.correlators)


def analyse_ensemble(correlators: CorrelatorSet, settings: AnalysisSettings) -> Ensemble:
    _check_names(correlators, settings)
    unusable = unusable_channels({name: m.data for name, m in correlators.channels.items()})
    if len(unusable) == len(correlators.channels):
        raise RhoError("there is no correlator that is free of NaN on most configurations")
    usable = {name: m for name, m in correlators.channels.items() if name not in unusable}
    correlators = replace(correlators, channels=usable)
    listed = [index for index, name in enumerate(correlators.configs) if name in settings.exclude]
    reasons = dict.fromkeys(listed, "listed in analysis.exclude")
    correlators, excluded = _without(correlators, reasons, requested=True)
    data = {name: matrix.data for name, matrix in correlators.channels.items()}
    correlators, faulty = _without(correlators, unusable_configurations(correlators.configs, data))
    try:
        resampling = make_resampling(
            len(correlators.configs),
            settings.resampling,
            settings.bin_size,
            settings.bootstrap_samples,
            settings.seed,
        )
    except RhoError as fault:
        left_out = "".join(f" {one.name} was left out: {one.reason}." for one in faulty[:3])
        raise RhoError(f"{fault}{left_out}") from None

    def analyse(name: str, m_pi: float | None) -> Channel:
        return analyse_channel(name, correlators, m_pi, settings, resampling)

    pions = {n: analyse(n, None) for n, m in usable.items() if channel_kind(m) == "pion"}
    m_pi = pion_mass(pions.values())
    others = {n: analyse(n, m_pi.value if m_pi else None) for n in usable if n not in pions}
    return Ensemble(correlators, excluded + faulty, resampling, pions | others, unusable, m_pi)


def _without(
    correlators: CorrelatorSet, reasons: dict[int, str], requested: bool = False
) -> tuple[CorrelatorSet, list[Exclusion]]:
    if not reasons:
        return correlators, []
    kept = [index for index in range(len(correlators.configs)) if index not in reasons]
    profile = correlators.profile
    rest = replace(
        correlators,
        configs=tuple(correlators.configs[index] for index in kept),
        channels={name: replace(m, data=m.data[kept]) for name, m in correlators.channels.items()},
        profile=profile and replace(profile, psi=profile.psi[kept]),
    )
    return rest, [Exclusion(correlators.configs[i], reasons[i], requested) for i in sorted(reasons)]


def _check_names(correlators: CorrelatorSet, settings: AnalysisSettings) -> None:
    known = [*correlators.configs, *correlators.record.get("missing", [])]
    for name in settings.exclude:
        _require(name, known, "analysis.exclude: there is no configuration")
    for key, names in (("levels", settings.levels), ("thermal", settings.thermal)):
        for name in names:
            _require(name, correlators.channels, f"analysis.{key}: there is no channel")
    for fit in settings.fits:
        _require(fit.channel, correlators.channels, "analysis.fits: there is no channel")
        operators = correlators.channels[fit.channel].operators
        for name in fit.operators or ():
            _require(name, operators, f"analysis.fits: {fit.channel} has no operator")
        if (fit.level or 1) > len(operators):
            raise RhoError(
                f"analysis.fits: {fit.channel} has too few operators for level {fit.level}"
            )


def _require(name: str, known: Collection[str], complaint: str) -> None:
    if name not in known:
        close = difflib.get_close_matches(name, known, n=3, cutoff=0)
        raise RhoError(f"{complaint} {name!r}. The nearest are {', '.join(close)}.")
