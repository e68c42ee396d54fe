"""From a correlator matrix to its energy levels, with the choices behind each."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.averaging import Energy, LevelError, fit_energy
from rhogpu.spectrum.correlator import Correlator
from rhogpu.spectrum.decay import EffectiveEnergy, effective_energy
from rhogpu.spectrum.fits import Window
from rhogpu.spectrum.gevp import principal_correlator
from rhogpu.spectrum.variational import Variational, diagonalise
from rhogpu.statistics.resampling import Resampling

FEWEST_BINS = 5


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
    effective: EffectiveEnergy | None = None
    #: (1 + samples, operator): the share of each operator's C(t0) that this state makes up.
    overlaps: RealArray | None = None


def extract_levels(
    correlator: Correlator, resampling: Resampling, choices: Mapping[int, Choice]
) -> list[Level]:
    """One level for each state in `choices`. A level that fails does not stop the others."""
    solved: dict[Choice, Variational] = {}
    levels = []
    for index, choice in choices.items():
        key = replace(choice, form=None)
        try:
            if resampling.bins < FEWEST_BINS:
                raise LevelError(
                    f"too few configurations: a fit needs {FEWEST_BINS} bins, "
                    f"and there are {resampling.bins}"
                )
            if key not in solved:
                solved[key] = diagonalise(
                    correlator,
                    resampling,
                    choice.operators,
                    choice.t0,
                    choice.window,
                    ground_state_only=list(choices) == [0],
                )
            levels.append(_level(solved[key], index, choice, resampling))
        except RhoError as fault:
            levels.append(Level(index, reason=str(fault)))
    return _in_order(levels)


def _level(gevp: Variational, index: int, choice: Choice, resampling: Resampling) -> Level:
    if index >= gevp.rank:
        reason = f"the operators resolve only {gevp.rank} state{'s' * (gevp.rank > 1)}"
        return Level(index, reason=reason, gevp=gevp)
    # The states far above are mostly noise, which repels the level at late times.
    size = gevp.rank if choice.operators else min(index + 2, gevp.rank)
    values = principal_correlator(gevp.states, index, size)
    times, decay = gevp.correlator.times, gevp.correlator.decay
    effective = effective_energy(values, times, decay, resampling)
    level = Level(index, gevp=gevp, effective=effective, overlaps=gevp.overlaps(index))
    try:
        if not gevp.stands_out(index, resampling):
            raise LevelError("lost in noise: its eigenvalue is no larger than those of noise alone")
        energy = fit_energy(values, times, gevp.t0, decay, resampling, choice.window, choice.form)
    except LevelError as fault:
        return replace(level, reason=str(fault))
    return replace(level, energy=energy)


def _in_order(levels: list[Level]) -> list[Level]:
    """Close states can lie the other way round at the early time that numbered them."""
    found = [level for level in levels if level.energy]
    by_energy = iter(np.argsort([level.energy.value for level in found if level.energy]))
    return [
        replace(found[next(by_energy)], index=level.index) if level.energy else level
        for level in levels
    ]
