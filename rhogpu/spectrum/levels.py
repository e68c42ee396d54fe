"""From a correlator matrix to its energy levels, with the choices behind each."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TypeAlias

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.averaging import Energy, LevelError, fit_energy, widened
from rhogpu.spectrum.correlator import Correlator
from rhogpu.spectrum.decay import EffectiveEnergy, effective_energy
from rhogpu.spectrum.doubts import (
    basis_doubt,
    hidden_state_error,
    missing_state_doubt,
    mixing_error,
    order_doubt,
)
from rhogpu.spectrum.gevp import match
from rhogpu.spectrum.points import Window
from rhogpu.spectrum.variational import Variational, diagonalise
from rhogpu.statistics.covariance import FEWEST_BINS
from rhogpu.statistics.resampling import Resampling

#: For a basis of these operators, the energy of the lowest state that it is known to lack.
MissingState: TypeAlias = Callable[[Sequence[str]], float]


@dataclass(frozen=True)
class Choice:
    """What is None is chosen from the data."""

    operators: tuple[str, ...] | None = None
    t0: int | None = None
    window: Window | None = None
    form: str | None = None


@dataclass(frozen=True)
class Level:
    """Has an `energy`, or the `reason` why not."""

    #: 0 for the ground state.
    index: int
    energy: Energy | None = None
    reason: str | None = None
    gevp: Variational | None = None
    #: (1 + samples, t): the level's own correlator, at the times of `gevp.correlator`.
    correlator: RealArray | None = None
    effective: EffectiveEnergy | None = None
    #: (1 + samples, operator): the share of each operator's C(t0) that this state makes up.
    overlaps: RealArray | None = None
    #: Says so if the level's place by energy is not that of its eigenvalue, or of its number.
    swap: str | None = None
    #: Not even the automatic fits found an energy.
    lost: bool = False

    def doubted(self, doubt: str | None) -> "Level":
        """An earlier doubt stays."""
        if self.energy is None or self.energy.doubt:
            return self
        return replace(self, energy=replace(self.energy, doubt=doubt))


def extract_levels(
    correlator: Correlator,
    resampling: Resampling,
    choices: Mapping[int, Choice],
    missing: MissingState = lambda operators: math.inf,
) -> list[Level]:
    """One level for each number in `choices`. A level that fails does not stop the others.

    States are numbered by their automatic energies, from the operators and t0 that all choices
    share. A choice for one level therefore never changes which state that level is.
    """

    @cache
    def solved(choice: Choice) -> Variational:
        if (bins := resampling.effective_bins) < FEWEST_BINS:
            have = "there are" if bins == resampling.bins else "with their weights these count as"
            raise LevelError(
                f"too few configurations: a fit needs {FEWEST_BINS} bins, and {have} {bins}"
            )
        wanted = max(choices) + 1
        return diagonalise(
            correlator, resampling, choice.operators, choice.t0, choice.window, wanted
        )

    def fitted(state: int, choice: Choice, numbering: Variational | None = None) -> Level:
        try:
            gevp = solved(replace(choice, form=None))
            own = _same_state(numbering, state, gevp, correlator) if numbering else state
            level = _level(gevp, own, choice, resampling, missing(gevp.correlator.operators))
            return replace(level, index=state)
        except RhoError as fault:
            return Level(state, reason=str(fault))

    if len(choices) == 1:
        return [fitted(index, choice) for index, choice in choices.items()]
    shared = _shared(list(choices.values()))
    levels = []
    for number, level in zip(
        choices, _by_energy([fitted(i, shared) for i in choices]), strict=True
    ):
        lost = level.energy is None
        if choices[number] != shared:
            level = fitted(level.index, choices[number], level.gevp)
        if level.index != number:
            swap = f"numbered by its energy, it is state {level.index + 1} of the GEVP"
            level = replace(level, index=number, swap=swap)
        levels.append(replace(level, lost=lost and level.energy is None))
    return [_beside(level, levels[:place]) for place, level in enumerate(levels)]


def _shared(choices: list[Choice]) -> Choice:
    operators, t0 = {choice.operators for choice in choices}, {choice.t0 for choice in choices}
    return Choice(
        operators.pop() if len(operators) == 1 else None, t0.pop() if len(t0) == 1 else None
    )


def _same_state(numbering: Variational, state: int, other: Variational, whole: Correlator) -> int:
    """Which of `other`'s states it is, by the overlap of their operators in the metric C(t0)."""
    if state >= numbering.rank:
        return state
    metric = whole.matrices[0, numbering.states.t0]
    first, second = (gevp.eigenvectors(whole.operators) for gevp in (numbering, other))
    norms = np.abs(np.einsum("in,ij,jn->n", second.conj(), metric, second))
    overlaps = np.zeros((max(numbering.rank, other.rank),) * 2)
    overlaps[: numbering.rank, : other.rank] = np.abs(first.conj().T @ metric @ second) ** 2 / norms
    return int(match(overlaps[None])[0, state])


def _level(
    gevp: Variational, index: int, choice: Choice, resampling: Resampling, missing: float
) -> Level:
    if index >= gevp.rank:
        reason = f"the operators resolve only {gevp.rank} state{'s' * (gevp.rank > 1)}"
        return Level(index, reason=reason, gevp=gevp)
    values = gevp.states.correlators[..., index]
    times, decay = gevp.correlator.times, gevp.correlator.decay
    effective = effective_energy(values, times, decay, resampling)
    level = Level(
        index, gevp=gevp, correlator=values, effective=effective, overlaps=gevp.overlaps(index)
    )
    try:
        if not gevp.stands_out(index, resampling):
            raise LevelError("lost in noise: its eigenvalue is no larger than those of noise alone")
        start, gap = int(times[gevp.states.settled(index)]), _cleared_gap(gevp, index, missing)
        energy = fit_energy(
            values, times, start, decay, resampling, choice.window, choice.form, gap
        )
        if tower := energy.tower:
            energy = widened(
                energy, mixing_error(gevp, index), hidden_state_error(gevp, index, tower)
            )
            doubt = basis_doubt(gevp, index, tower) or missing_state_doubt(
                missing - energy.value, tower
            )
            energy = replace(energy, doubt=energy.doubt or doubt)
    except LevelError as fault:
        return replace(level, reason=str(fault))
    return replace(level, energy=energy)


def _cleared_gap(gevp: Variational, index: int, missing: float) -> float | None:
    """How far above a level the GEVP has removed most states (arXiv:0902.1265).

    That is halfway to its highest one, which is a mixture, and no further than a missing one.
    """
    if gevp.rank == 1:
        return None
    rough = gevp.states.energies()
    return max(float(min((rough.max() - rough[index]) / 2, missing - rough[index])), 0.0)


def _by_energy(levels: list[Level]) -> list[Level]:
    """Close states can keep the wrong order in the GEVP. A vague or doubted one displaces none."""
    levels = [_in_its_place(level, levels[:place]) for place, level in enumerate(levels)]
    sure = {i: e for i, level in enumerate(levels) if (e := level.energy) and not e.doubt}
    order: list[int] = []
    for index, energy in sure.items():
        place = len(order)
        while place and _is_below(energy, sure[order[place - 1]]):
            place -= 1
        order.insert(place, index)
    ascending = iter(order)
    return [levels[next(ascending)] if i in sure else level for i, level in enumerate(levels)]


def _in_its_place(level: Level, lower: list[Level]) -> Level:
    below = [other.energy.value for other in lower if other.energy and not other.energy.doubt]
    if not (below and (energy := level.energy) and energy.tower):
        return level
    return level.doubted(order_doubt(energy.value, max(below), energy.tower))


def _is_below(energy: Energy, other: Energy) -> bool:
    return other.value - energy.value > 2 * max(energy.error - other.error, 0)


def _beside(level: Level, lower: list[Level]) -> Level:
    """What the levels of lower numbers say about this one."""
    if (energy := level.energy) is None:
        return level
    for other in lower:
        if other.energy and other.energy.value > energy.value:
            swap = f"it lies below level {other.index + 1}"
            level = replace(level, swap=f"{swap}, and both keep their numbers")
        if other.lost:
            level = level.doubted(
                f"level {other.index + 1} has no energy, so this may be that state"
            )
    return level
