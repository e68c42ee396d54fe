"""Which levels go on to phase shifts, and which of those may be fitted."""

from dataclasses import dataclass

import numpy as np

from rhogpu.analysis.channel import Channel, Kind, two_pion_operators
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.scattering.kinematics import Frame
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import MOST_LEVELS, free_energies
from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.levels import Level


@dataclass(frozen=True)
class Selection:
    levels: Levels
    #: Why levels were kept out of the fit without the user's asking.
    doubts: list[str]


def select_levels(ensemble: Ensemble, kind: Kind, settings: AnalysisSettings) -> Selection:
    """Raises RhoError, with the reason, when there can be no phase shift."""
    x, y, z, _ = ensemble.correlators.parameters["dims"]
    if not x == y == z:
        raise RhoError(f"the box is {x}x{y}x{z}, and the quantisation condition needs a cubic one")
    if (m_pi := ensemble.m_pi) is None:
        raise RhoError("there is no pion mass")
    frames, energies, labels, use, doubts = [], [], [], [], []
    for channel in ensemble.channels.values():
        for level in channel.levels if channel.kind == kind else ():
            if level.energy is None:
                continue
            frames.append(_frame(channel))
            energies.append(level.energy)
            labels.append(level_label(channel, level))
            wanted = settings.chosen(channel.name, level.index + 1).use
            doubt = _doubt(channel, level, level.energy, m_pi.value, x) if wanted is None else None
            use.append(wanted is not False and doubt is None)
            if doubt:
                doubts.append(f"{labels[-1]} is kept out of the scattering fit: {doubt}")
    if not energies:
        raise RhoError("no level has an energy")
    levels = Levels(
        frames,
        np.column_stack([energy.samples for energy in energies]),
        m_pi.samples,
        x,
        ensemble.resampling.scale,
        ensemble.resampling.bins,
        np.array([energy.systematic for energy in (*energies, m_pi)]),
        labels,
        np.array(use),
    )
    return Selection(levels, doubts)


def level_label(channel: Channel, level: Level) -> str:
    return f"{channel.name} level {level.index + 1}"


def _frame(channel: Channel) -> Frame:
    x, y, z = channel.matrix.momentum
    return Frame((x, y, z), channel.matrix.irrep, wave=int(channel.kind == "rho"))


def _doubt(channel: Channel, level: Level, energy: Energy, m_pi: float, extent: int) -> str | None:
    """A state that no operator resembles is missed, and pulls the levels near and above it."""
    assert level.gevp is not None
    pairs = len(two_pion_operators(channel.kind, level.gevp.correlator.operators))
    if not pairs:
        return "its basis has no two-pion operator"
    if channel.kind == "rho" and level.gevp.rank == 1:
        return "its basis resolves one state only, and cannot tell the rho from two pions"
    if channel.kind == "rho" and pairs < MOST_LEVELS:
        uncovered = free_energies(_frame(channel), m_pi, extent, pairs + 1)[-1]
        if energy.value > uncovered:
            return f"it lies above the free level at aE = {uncovered:.4f}, which has no operator"
    return None
