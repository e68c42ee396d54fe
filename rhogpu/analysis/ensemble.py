"""Every channel's levels, from one set of samples of the usable configurations."""

import difflib
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rhogpu.analysis.anisotropy import AnisotropyResult, find_anisotropy, is_anisotropic
from rhogpu.analysis.channel import Channel, analyse_channel, at_rest, box_of
from rhogpu.analysis.physics import MESONS, PAIRS, Kind, channel_kind
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.arrays import ComplexArray
from rhogpu.errors import ReadError, RhoError
from rhogpu.exchange.weights import configuration_weights
from rhogpu.lattice.box import Box
from rhogpu.scattering.anisotropy import ISOTROPIC, Anisotropy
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
    #: As the files give them, also for configurations that were then found faulty.
    weights: dict[str, float] | None = None
    #: None on an isotropic lattice.
    anisotropy: AnisotropyResult | None = None

    def mass(self, meson: Kind) -> Energy | None:
        channel = at_rest(self.channels.values(), meson)
        return channel.levels[0].energy if channel else None

    @property
    def m_pi(self) -> Energy | None:
        return self.mass("pion")

    def pair_masses(self, kind: Kind) -> list[float] | None:
        """Of the mesons that scatter in such a channel. None if their energies are not known."""
        masses = [self.mass(meson) for meson in PAIRS[kind].mesons] if kind in PAIRS else [None]
        return [mass.value for mass in masses if mass] if all(masses) and self.xi else None

    @property
    def xi(self) -> Anisotropy | None:
        """None where it is not known. The box's momenta are then in units of 1 / a_s."""
        return self.anisotropy.sampled if self.anisotropy else ISOTROPIC

    @property
    def box(self) -> Box:
        return replace(box_of(self.correlators), anisotropy=(self.xi or ISOTROPIC).value)


def analyse_ensemble(correlators: CorrelatorSet, settings: AnalysisSettings) -> Ensemble:
    _check_names(correlators, settings)
    box, anisotropic = box_of(correlators), is_anisotropic(correlators.parameters, settings)
    if not box.wraps:
        reached = {n: replace(m, data=_reached(m.data)) for n, m in correlators.channels.items()}
        correlators = replace(correlators, channels=reached)
    unusable = unusable_channels({name: m.data for name, m in correlators.channels.items()})
    if len(unusable) == len(correlators.channels):
        raise RhoError("there is no correlator that is free of NaN on most configurations")
    usable = {name: m for name, m in correlators.channels.items() if name not in unusable}
    correlators = replace(correlators, channels=usable)
    listed = [index for index, name in enumerate(correlators.configs) if name in settings.exclude]
    reasons = dict.fromkeys(listed, "listed in analysis.exclude")
    correlators, excluded = _without(correlators, reasons, requested=True)
    data = {name: matrix.data for name, matrix in correlators.channels.items()}
    by_name = weights_of(correlators.configs, settings)
    weights = np.array([by_name[name] for name in correlators.configs]) if by_name else None
    reasons = unusable_configurations(correlators.configs, data, weights)
    correlators, faulty = _without(correlators, reasons)
    try:
        resampling = make_resampling(
            len(correlators.configs),
            settings.resampling,
            settings.bin_size,
            settings.bootstrap_samples,
            settings.seed,
            None if weights is None else np.delete(weights, list(reasons)),
        )
    except RhoError as fault:
        left_out = "".join(f" {one.name} was left out: {one.reason}." for one in faulty[:3])
        raise RhoError(f"{fault}{left_out}") from None

    def analyse(name: str, box: Box, masses: list[float] | None = None) -> Channel:
        return analyse_channel(name, correlators, box, masses, settings, resampling)

    kinds = {name: channel_kind(matrix) for name, matrix in usable.items()}
    mesons = {n: analyse(n, box) for meson in MESONS for n in kinds if kinds[n] == meson}
    pions = [channel for channel in mesons.values() if channel.kind == "pion"]
    anisotropy = find_anisotropy(pions, box, settings, resampling) if anisotropic else None
    found = Ensemble(
        correlators, excluded + faulty, resampling, mesons, unusable, by_name, anisotropy
    )
    others = {
        n: analyse(n, found.box, found.pair_masses(kinds[n])) for n in kinds if n not in mesons
    }
    return replace(found, channels=mesons | others)


def weights_of(configs: Sequence[str], settings: AnalysisSettings) -> dict[str, float] | None:
    if settings.weights is None:
        return None
    try:
        weights = configuration_weights(settings.weights, settings.weight_factors, configs)
    except ReadError:
        raise
    except RhoError as fault:
        raise RhoError(f"analysis.weights: {fault}") from None
    return dict(zip(configs, weights.tolist(), strict=True))


def _reached(data: ComplexArray) -> ComplexArray:
    """Without the last times of an open lattice, which no source reaches on any configuration."""
    times = np.flatnonzero(np.isfinite(data).any(axis=(0, 2, 3)))
    return data[:, : times.max(initial=0) + 1]


def _without(
    correlators: CorrelatorSet, reasons: dict[int, str], requested: bool = False
) -> tuple[CorrelatorSet, list[Exclusion]]:
    if not reasons:
        return correlators, []
    kept = [index for index in range(len(correlators.configs)) if index not in reasons]
    profile, bulk_pion = correlators.profile, correlators.bulk_pion
    rest = replace(
        correlators,
        configs=tuple(correlators.configs[index] for index in kept),
        channels={name: replace(m, data=m.data[kept]) for name, m in correlators.channels.items()},
        profile=profile and replace(profile, psi=profile.psi[kept]),
        bulk_pion=None if bulk_pion is None else bulk_pion[kept],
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
