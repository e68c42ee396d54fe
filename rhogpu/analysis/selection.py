"""Which levels go on to phase shifts, and which of those may be fitted."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.analysis import physics
from rhogpu.analysis.channel import Channel
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.missing_pair import missing_pair
from rhogpu.analysis.physics import Kind
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import Notice, RhoError, condense
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import format_extents
from rhogpu.notation import name_some
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.levels import Levels, SecondMass
from rhogpu.spectrum.averaging import Energy
from rhogpu.spectrum.levels import Level


@dataclass(frozen=True)
class Selection:
    levels: Levels
    #: Why channels and levels were kept out of the fit without the user's asking.
    doubts: list[str]


@dataclass
class _Candidate:
    channel: Channel
    level: Level
    energy: Energy
    frame: Frame
    #: What the settings say of its use, if anything.
    wanted: bool | None
    doubt: str | None = None

    @property
    def label(self) -> str:
        return level_label(self.channel, self.level)

    def lies_above(self, cm_energy: float, box: Box) -> bool:
        return self.energy.value > math.hypot(cm_energy, *box.momentum(self.frame.d))

    @property
    def used(self) -> bool:
        return self.wanted is not False and self.doubt is None

    @property
    def states(self) -> list[tuple[int, ...] | None]:
        assert self.level.gevp is not None
        return physics.pair_states(self.channel.matrix, self.level.gevp.correlator.operators)


def scattering_channels(ensemble: Ensemble, kind: Kind) -> list[Channel]:
    """Isospin 3/2 is fitted with its s wave alone, so its other irreps give only energies."""
    channels = [channel for channel in ensemble.channels.values() if channel.kind == kind]
    return [c for c in channels if kind != "K-pi 3/2" or physics.has_s_wave(c.matrix)]


def select_levels(ensemble: Ensemble, kind: Kind, settings: AnalysisSettings) -> Selection:
    """Raises RhoError, with the reason, when there can be no phase shift."""
    box = ensemble.box
    if not box.is_cubic:
        raise RhoError(
            f"the box is {format_extents(box.spatial)}, and the quantisation condition needs a "
            "cubic one"
        )
    if (m_pi := ensemble.m_pi) is None:
        raise RhoError("there is no pion mass")
    m_kaon, is_strange = ensemble.mass("kaon"), kind in physics.KAON_PION
    if is_strange and m_kaon is None:
        raise RhoError("there is no kaon mass")
    if (xi := ensemble.xi) is None:
        assert ensemble.anisotropy is not None
        raise RhoError(ensemble.anisotropy.what_to_give)
    candidates: list[_Candidate] = []
    doubts = []
    for channel in scattering_channels(ensemble, kind):
        try:
            candidates += _candidates(channel, settings)
        except RhoError as fault:
            doubts.append(f"{channel.name} is left out, with no quantisation condition: {fault}")
    if not candidates:
        raise RhoError("; ".join(doubts) or "no level has an energy")
    masses = ensemble.pair_masses(kind)
    assert masses is not None
    for candidate in candidates:
        if candidate.wanted is None:
            candidate.doubt = (
                _among_two_kaons(candidate, m_kaon, box)
                or candidate.energy.doubt
                or _missed_state(candidate, masses, box)
            )
    _count_each_state_once(candidates)
    doubts += condense(_notices(candidates))
    levels = Levels(
        [candidate.frame for candidate in candidates],
        np.column_stack([candidate.energy.samples for candidate in candidates]),
        m_pi.samples,
        box.spatial[0],
        ensemble.resampling.scale,
        ensemble.resampling.effective_bins,
        np.array([*(candidate.energy.systematic for candidate in candidates), m_pi.systematic]),
        [candidate.label for candidate in candidates],
        [None if candidate.used else False for candidate in candidates],
        settings.max_energy,
        anisotropy=xi,
        m_other=SecondMass(m_kaon.samples, m_kaon.systematic) if is_strange and m_kaon else None,
        lean_together=is_strange,
    )
    if kind == "rho" and m_kaon:
        doubts += _above_two_kaons(candidates, m_kaon.value, levels.cut, box)
    return Selection(levels, doubts)


def _notices(candidates: list[_Candidate]) -> Iterator[Notice]:
    """Levels with the same doubt share one warning."""
    for candidate in candidates:
        label = candidate.label
        if doubt := candidate.doubt:
            yield Notice(doubt, f"{label} is kept out of the scattering fit: {doubt}", label)
        elif candidate.used and (doubt := candidate.energy.doubt):
            message = f"{label} has use = true, and so is fitted in spite of its doubt: {doubt}"
            yield Notice(f"fitted though {doubt}", message, label)


def level_label(channel: Channel, level: Level) -> str:
    return f"{channel.name} level {level.index + 1}"


def _candidates(channel: Channel, settings: AnalysisSettings) -> Iterator[_Candidate]:
    frame = physics.frame_of(channel.kind, channel.matrix.momentum, channel.matrix.irrep)
    for level in channel.levels:
        if level.energy is not None:
            wanted = settings.chosen(channel.name, level.index + 1).use
            yield _Candidate(channel, level, level.energy, frame, wanted)


def _missed_state(candidate: _Candidate, masses: Sequence[float], box: Box) -> str | None:
    """A state that no operator resembles is missed, and pulls the levels near and above it."""
    assert candidate.level.gevp is not None
    channel, pair = candidate.channel, physics.PAIRS[candidate.channel.kind]
    if not candidate.states:
        return f"its basis has no {pair.adjective} operator"
    resonant = physics.has_resonance(channel.kind, channel.matrix)
    if resonant and candidate.level.gevp.rank == 1:
        return (
            "its basis resolves one state only, and cannot tell the "
            f"{pair.names.resonance} from {pair.names.pair}"
        )
    operators = candidate.level.gevp.correlator.operators
    missing = missing_pair(operators, channel.kind, channel.matrix, masses, box)
    # Without a resonance, a level stays near its own free one unless a lower one was skipped.
    # K-pi levels lie denser, and the stricter rule of their own fits has already doubted these.
    if candidate.energy.value > missing.energy and (resonant or missing.skipped):
        return f"it lies above the free level at aE = {missing.energy:#.4g}, which has no operator"
    return None


def _among_two_kaons(candidate: _Candidate, m_kaon: Energy | None, box: Box) -> str | None:
    """K-Kbar operators bring levels of their own, which no amplitude of two pions predicts."""
    channel = candidate.channel
    if not (kaons := physics.two_kaon_operators(channel.matrix)):
        return None
    if m_kaon and candidate.lies_above(2 * m_kaon.value, box):
        return "it lies above the K-Kbar threshold, and the fit has two pions only"
    for level in channel.levels[: candidate.level.index + 1]:
        if level.gevp and level.overlaps is not None:
            shares = level.overlaps[0, np.isin(level.gevp.correlator.operators, kaons)]
            if np.any(shares > 0.5):
                return "it is a K-Kbar state or lies above one, and the fit has two pions only"
    return None


def _above_two_kaons(
    candidates: list[_Candidate], m_kaon: float, cut: float, box: Box
) -> list[str]:
    """They stay in the fit: whether two kaons can be made depends on the sea quarks."""
    fitted = [c for c in candidates if c.used and not c.lies_above(cut, box)]
    if not (above := [c.label for c in fitted if c.lies_above(2 * m_kaon, box)]):
        return []
    return [
        f"the rho's fit neglects K-Kbar, but takes {name_some(above, 3)} from above its threshold. "
        f"max_energy = {2 * m_kaon:.4g} leaves out such levels"
    ]


def _count_each_state_once(candidates: list[_Candidate]) -> None:
    """Channels of one irrep, in any direction, measure the same states on the same fields.

    The one with the fullest basis gives the levels, but for those that the settings ask for.
    """
    irreps: dict[object, list[_Candidate]] = {}
    for candidate in candidates:
        if candidate.used:
            frame = candidate.frame
            irreps.setdefault((*sorted(map(abs, frame.d)), frame.irrep), []).append(candidate)
    for members in irreps.values():
        best = min(members, key=_rank)
        taken: dict[int, _Candidate] = {}
        for member in sorted(members, key=lambda m: (not m.wanted, m.channel is not best.channel)):
            if member.level.index in taken:
                member.doubt = f"it is the state of {taken[member.level.index].label}"
            elif member.wanted or member.channel is best.channel:
                taken[member.level.index] = member
            else:
                member.doubt = f"the levels of its irrep are taken from {best.channel.name}"


def _rank(candidate: _Candidate) -> tuple[int, int, float]:
    operators = candidate.channel.correlator.operators
    return -len(candidate.states), -len(operators), candidate.energy.error
