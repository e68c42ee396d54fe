"""The pion's mass, and its energy in each frame beside the dispersion relations."""

import math
from dataclasses import dataclass, field

import numpy as np

from rhogpu.analysis.channel import Channel
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.level_results import EnergyResult, energy_result
from rhogpu.analysis.scattering_results import Physical, in_mev
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import INLINE, PAIRED


@dataclass(frozen=True)
class PionInFrame:
    channel: str
    momentum: tuple[int, ...]
    energy: EnergyResult = field(metadata=INLINE)
    #: E^2 = m^2 + p^2
    continuum: Estimate = field(metadata=PAIRED)
    #: cosh E = cosh m + 2 sum sin^2(p_k/2), on an isotropic lattice
    lattice: Estimate = field(metadata=PAIRED)


@dataclass(frozen=True)
class PionResult:
    mass: EnergyResult = field(metadata=PAIRED)
    #: That of the mass. It passes to all that is computed from it.
    doubt: str | None
    mev: Physical | None
    dispersion: list[PionInFrame]


def pion_result(ensemble: Ensemble, spacing: Estimate | None) -> PionResult:
    """`spacing` is a_s in fm."""
    mass, mev = energy_result(ensemble.m_pi), None
    if xi := ensemble.xi:
        mev = in_mev(_propagated(mass.value * xi.value, xi.value, mass.value, ensemble), spacing)
    pions = [channel for channel in ensemble.channels.values() if channel.kind == "pion"]
    pions.sort(key=lambda pion: float(np.linalg.norm(pion.matrix.momentum)))
    return PionResult(mass, mass.doubt, mev, [_in_frame(pion, mass, ensemble) for pion in pions])


def _in_frame(channel: Channel, mass: Estimate, ensemble: Ensemble) -> PionInFrame:
    box = ensemble.box
    m, p = mass.value, box.momentum(channel.matrix.momentum)
    continuum = float(np.sqrt(m**2 + p @ p))
    lattice = np.arccosh(np.cosh(m) + 2 * (np.sin(p / 2) ** 2).sum())
    return PionInFrame(
        channel.name,
        channel.matrix.momentum,
        energy_result(channel.levels[0].energy),
        _propagated(continuum, m / continuum, -float(p @ p) / box.anisotropy / continuum, ensemble),
        Estimate()
        if ensemble.anisotropy
        else _propagated(lattice, np.sinh(m) / np.sinh(lattice), 0, ensemble),
    )


def _propagated(value: float, by_mass: float, by_xi: float, ensemble: Ensemble) -> Estimate:
    """With the error that follows from these derivatives. It needs both m_pi and xi."""
    if (mass := ensemble.m_pi) is None or (xi := ensemble.xi) is None:
        return Estimate()
    statistical = ensemble.resampling.error(by_mass * mass.samples + by_xi * xi.samples)
    shared = by_mass * mass.systematic + by_xi * xi.m_pi_shift
    return Estimate(value, math.hypot(statistical, shared, by_xi * xi.own_error))
