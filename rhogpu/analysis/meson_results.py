"""The pion's or the kaon's mass, and its energy in each frame beside the dispersion relations."""

import math
from dataclasses import dataclass, field

import numpy as np

from rhogpu.analysis.channel import Channel
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.level_results import EnergyResult, energy_result
from rhogpu.analysis.physics import Kind
from rhogpu.analysis.scattering_results import Physical, in_mev
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import INLINE, PAIRED


@dataclass(frozen=True)
class MesonInFrame:
    channel: str
    momentum: tuple[int, ...]
    energy: EnergyResult = field(metadata=INLINE)
    #: E^2 = m^2 + p^2
    continuum: Estimate = field(metadata=PAIRED)
    #: cosh E = cosh m + 2 sum sin^2(p_k/2), on an isotropic lattice
    lattice: Estimate = field(metadata=PAIRED)


@dataclass(frozen=True)
class MesonResult:
    mass: EnergyResult = field(metadata=PAIRED)
    #: That of the mass. It passes to all that is computed from it.
    doubt: str | None
    mev: Physical | None
    dispersion: list[MesonInFrame]


def meson_result(ensemble: Ensemble, meson: Kind, spacing: Estimate | None) -> MesonResult:
    """`spacing` is a_s in fm."""
    mass, mev = energy_result(ensemble.mass(meson)), None
    if xi := ensemble.xi:
        spatial = _propagated(mass.value * xi.value, xi.value, mass.value, ensemble, meson)
        mev = in_mev(spatial, spacing)
    channels = [channel for channel in ensemble.channels.values() if channel.kind == meson]
    channels.sort(key=lambda channel: float(np.linalg.norm(channel.matrix.momentum)))
    return MesonResult(mass, mass.doubt, mev, [_in_frame(c, mass, ensemble) for c in channels])


def _in_frame(channel: Channel, mass: Estimate, ensemble: Ensemble) -> MesonInFrame:
    box, meson = ensemble.box, channel.kind
    m, p = mass.value, box.momentum(channel.matrix.momentum)
    continuum = float(np.sqrt(m**2 + p @ p))
    by_xi = -float(p @ p) / box.anisotropy / continuum
    lattice = np.arccosh(np.cosh(m) + 2 * (np.sin(p / 2) ** 2).sum())
    return MesonInFrame(
        channel.name,
        channel.matrix.momentum,
        energy_result(channel.levels[0].energy),
        _propagated(continuum, m / continuum, by_xi, ensemble, meson),
        Estimate()
        if ensemble.anisotropy
        else _propagated(lattice, np.sinh(m) / np.sinh(lattice), 0, ensemble, meson),
    )


def _propagated(
    value: float, by_mass: float, by_xi: float, ensemble: Ensemble, meson: Kind
) -> Estimate:
    """With the error that follows from these derivatives. It needs both the mass and xi."""
    if (mass := ensemble.mass(meson)) is None or (xi := ensemble.xi) is None:
        return Estimate()
    statistical = ensemble.resampling.error(by_mass * mass.samples + by_xi * xi.samples)
    of_mass, of_pion = by_mass * mass.systematic, by_xi * xi.m_pi_shift
    systematics = [of_mass + of_pion] if meson == "pion" else [of_mass, of_pion]
    return Estimate(value, math.hypot(statistical, *systematics, by_xi * xi.own_error))
