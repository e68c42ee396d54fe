"""The pion's mass, and its energy in each frame beside the dispersion relations."""

from dataclasses import dataclass, field

import numpy as np

from rhogpu.analysis.channel import Channel
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.level_results import EnergyResult, energy_result
from rhogpu.lattice.box import Box
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import INLINE, PAIRED


@dataclass(frozen=True)
class PionInFrame:
    channel: str
    momentum: tuple[int, ...]
    energy: EnergyResult = field(metadata=INLINE)
    #: E^2 = m^2 + p^2
    continuum: Estimate = field(metadata=PAIRED)
    #: cosh E = cosh m + 2 sum sin^2(p_k/2)
    lattice: Estimate = field(metadata=PAIRED)


@dataclass(frozen=True)
class PionResult:
    mass: EnergyResult = field(metadata=PAIRED)
    #: That of the mass. It passes to all that is computed from it.
    doubt: str | None
    dispersion: list[PionInFrame]


def pion_result(ensemble: Ensemble) -> PionResult:
    mass, box = energy_result(ensemble.m_pi), ensemble.box
    pions = [channel for channel in ensemble.channels.values() if channel.kind == "pion"]
    pions.sort(key=lambda pion: float(np.linalg.norm(pion.matrix.momentum)))
    return PionResult(mass, mass.doubt, [_in_frame(channel, mass, box) for channel in pions])


def _in_frame(channel: Channel, mass: Estimate, box: Box) -> PionInFrame:
    m, p = mass.value, box.momentum(channel.matrix.momentum)
    continuum = float(np.sqrt(m**2 + p @ p))
    lattice = np.arccosh(np.cosh(m) + 2 * (np.sin(p / 2) ** 2).sum())
    return PionInFrame(
        channel.name,
        channel.matrix.momentum,
        energy_result(channel.levels[0].energy),
        Estimate(continuum, mass.error * m / continuum),
        Estimate(lattice, mass.error * np.sinh(m) / np.sinh(lattice)),
    )
