"""Every channel's levels, from one set of samples of the usable configurations."""

import difflib
from collections.abc import Collection
from dataclasses import dataclass, replace

from rhogpu.analysis.channel import Channel, analyse_channel, channel_kind
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.screening import unusable_channels, unusable_configurations
from rhogpu.statistics.resampling import Resampling, make_resampling
from rhogpu.storage.correlator_file import CorrelatorSet

EXCLUDED_BY_USER = "listed in analysis.exclude"


@dataclass(frozen=True)
class Ensemble:
    #: Of the configurations that were used.
    correlators: CorrelatorSet
    #: (name, reason) of the others.
    excluded: list[tuple[str, str]]
    resampling: Resampling
    channels: dict[str, Channel]
    #: Channels that are NaN on most configurations.
    unusable: list[str]
    m_pi: Energy | None


def analyse_ensemble(correlators: CorrelatorSet, settings: AnalysisSettings) -> Ensemble:
    _check_names(correlators, settings)
    unusable = unusable_channels({name: m.data for name, m in correlators.channels.items()})
    if len(unusable) == len(correlators.channels):
        raise RhoError("there is no correlator that is free of NaN on most configurations")
    usable = {name: m for name, m in correlators.channels.items() if name not in unusable}
    correlators = replace(correlators, channels=usable)
    listed = {
        i: EXCLUDED_BY_USER for i, n in enumerate(correlators.configs) if n in settings.exclude
    }
    correlators, excluded = _without(correlators, listed)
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
        left_out = "".join(f" {name} was left out: {reason}." for name, reason in faulty[:3])
        raise RhoError(f"{fault}{left_out}") from None

    def analyse(name: str, m_pi: float | None) -> Channel:
        matrix = correlators.channels[name]
        return analyse_channel(name, matrix, correlators.parameters, m_pi, settings, resampling)

    pions = {n: analyse(n, None) for n, m in usable.items() if channel_kind(n, m) == "pion"}
    m_pi = next((c.levels[0].energy for c in pions.values() if not any(c.matrix.momentum)), None)
    others = {n: analyse(n, m_pi.value if m_pi else None) for n in usable if n not in pions}
    return Ensemble(correlators, excluded + faulty, resampling, pions | others, unusable, m_pi)


def _without(
    correlators: CorrelatorSet, reasons: dict[int, str]
) -> tuple[CorrelatorSet, list[tuple[str, str]]]:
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
    return rest, [(correlators.configs[index], reasons[index]) for index in sorted(reasons)]


def _check_names(correlators: CorrelatorSet, settings: AnalysisSettings) -> None:
    known = [*correlators.configs, *correlators.record.get("missing", [])]
    for name in settings.exclude:
        _require(name, known, "analysis.exclude: there is no configuration")
    for name in settings.levels:
        _require(name, correlators.channels, "analysis.levels: there is no channel")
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
