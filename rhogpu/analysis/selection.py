"""Which levels go on to phase shifts, and which of those may be fitted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rhogpu.analysis.channel import Channel
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.physics import Kind, two_pion_states
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import Notice, RhoError, condense
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import format_extents
from rhogpu.scattering.kinematics import Frame
from rhogpu.scattering.levels import Levels
from rhogpu.scattering.spectrum import MOST_LEVELS, free_energies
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

    @property
    def used(self) -> bool:
        return self.wanted is not False and self.doubt is None

    @property
    def states(self) -> list[tuple[int, ...] | None]:
        assert self.level.gevp is not None
        return two_pion_states(self.channel.matrix, self.level.gevp.correlator.operators)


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
    if (xi := ensemble.xi) is None:
        assert ensemble.anisotropy is not None
        raise RhoError(ensemble.anisotropy.what_to_give)
    candidates: list[_Candidate] = []
    doubts = []
    for channel in ensemble.channels.values():
        try:
            candidates += _candidates(channel, settings) if channel.kind == kind else ()
        except RhoError as fault:
            doubts.append(f"{channel.name} is left out, with no quantisation condition: {fault}")
    if not candidates:
        raise RhoError("; ".join(doubts) or "no level has an energy")
    for candidate in candidates:
        if candidate.wanted is None:
            candidate.doubt = candidate.energy.doubt or _missed_state(candidate, m_pi.value, box)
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
    )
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
    x, y, z = channel.matrix.momentum
    frame = Frame((x, y, z), channel.matrix.irrep, wave=int(channel.kind == "rho"))
    for level in channel.levels:
        if level.energy is not None:
            wanted = settings.chosen(channel.name, level.index + 1).use
            yield _Candidate(channel, level, level.energy, frame, wanted)


def _missed_state(candidate: _Candidate, m_pi: float, box: Box) -> str | None:
    """A state that no operator resembles is missed, and pulls the levels near and above it."""
    assert candidate.level.gevp is not None
    if not (states := candidate.states):
        return "its basis has no two-pion operator"
    is_rho = candidate.channel.kind == "rho"
    if is_rho and candidate.level.gevp.rank == 1:
        return "its basis resolves one state only, and cannot tell the rho from two pions"
    if len(states) >= MOST_LEVELS:
        return None
    free = free_energies(candidate.frame, m_pi, box.spatial[0] * box.anisotropy, len(states) + 1)
    unit = box.momentum([1, 0, 0])[0]
    covered = [np.sqrt(m_pi**2 + unit**2 * np.array(shell)).sum() for shell in states if shell]
    uncovered = [energy for energy in free if not np.isclose(energy, covered, 1e-9, 0).any()]
    lowest = uncovered[states.count(None)]
    # Without a resonance, a level stays near its own free one unless a lower one was skipped.
    if candidate.energy.value > lowest and (is_rho or lowest < max(covered, default=0)):
        return f"it lies above the free level at aE = {lowest:#.4g}, which has no operator"
    return None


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
