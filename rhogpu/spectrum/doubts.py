"""When a level's error cannot be trusted, and what the GEVP's own limits add to it.

Each threshold is a pure number, set where the closure suite's pulls stop being Gaussian.
"""

import numpy as np

from rhogpu.spectrum.tower import Tower
from rhogpu.spectrum.variational import Variational

# Fewer points do not test three states.
_ENOUGH_POINTS = 7
# Gaps are seldom far larger than the energy, so a signal of fewer e-folds cannot show them die out.
# A light state that is flat to this relative error has shown it.
_ENOUGH_DECAY, _PRECISE = 4.5, 0.03
# Over less, a state as far above as the level is above zero looks flat at any precision.
_LEAST_DECAY = 1.25
# With a larger relative error from fewer slices, the result is mostly the prior's.
_ROUGH, _ENOUGH_SLICES = 0.02, 10
# Excited states still matter if they add this share to the correlator halfway through its signal.
_STILL_EXCITED = 0.02
# A gap is resolved if it makes this many e-folds over the signal.
_RESOLVED_GAP = 6.5
_LARGEST_DRIFT, _SMALLEST_P = 3.0, 1e-3
# Two levels mix if their splitting makes fewer e-folds than this while both have a signal.
_CLOSE = 1.5


def curve_doubt(tower: Tower | None, end: int, signal: int) -> str | None:
    """From the level's own correlator, fitted up to `end`, whose signal lasts up to `signal`."""
    if end < signal:
        return (
            f"after t = {end} its correlator follows no sum of states, as with a thermal term or "
            "a lower state"
        )
    if tower is None or _is_short(tower):
        return "its signal ends before its effective energy has levelled off"
    if tower.p < _SMALLEST_P:
        return f"no sum of states describes its correlator (p = {tower.p:.1g})"
    if tower.drift > _LARGEST_DRIFT:
        return f"it still drifts: a fit that starts later lies {tower.drift:.1f} errors lower"
    return None


def _is_short(tower: Tower) -> bool:
    energy, few = tower.energy[0], tower.points < _ENOUGH_POINTS
    if energy * tower.last < _LEAST_DECAY:
        return True
    if tower.error > _ROUGH * energy and tower.last < _ENOUGH_SLICES:
        return True
    if tower.error > _PRECISE * energy:
        return bool(few or energy * tower.last < _ENOUGH_DECAY)
    return few and tower.excess > _STILL_EXCITED / 10


def basis_doubt(gevp: Variational, state: int, tower: Tower) -> str | None:
    if state and state + 1 == gevp.rank and tower.excess > _STILL_EXCITED:
        return (
            "it is the highest state of its basis and still falls, so it may be a mixture of "
            "states that the operators cannot tell apart"
        )
    return None


def missing_state_doubt(gap: float, tower: Tower) -> str | None:
    """A state without an operator lies `gap` above. A mixture of the two has a plateau too."""
    if gap * tower.last < _CLOSE:
        return "it lies above a free level that has no operator, or too near to be told from it"
    return None


def order_doubt(energy: float, lower: float, tower: Tower) -> str | None:
    """`lower` is the energy of a state with a larger eigenvalue. Only a close one can lie above."""
    if (lower - energy) * tower.last > _CLOSE:
        return "it lies far below a state that outlasts it, so its late times are probably noise"
    return None


def hidden_state_error(gevp: Variational, state: int, tower: Tower) -> float:
    """With one operator to spare, about one level in 25 hides a state that hardly couples.

    Unless the signal is long enough to show that, three errors reach halfway to the level below.
    """
    if not state or state + 2 != gevp.rank or tower.excess < _STILL_EXCITED:
        return 0.0
    if tower.gap * tower.last > _RESOLVED_GAP:
        return 0.0
    return float(abs(np.diff(gevp.states.energies())[state - 1])) / 6


def mixing_error(gevp: Variational, state: int) -> float:
    """Excited states at t0 mix close levels, and pull their energies together.

    The pair's own GEVP with a late t0 shows by how much (arXiv:0902.1265). Either level may
    have taken all of that change in the splitting.
    """
    states, shifts = gevp.states, [0.0]
    for other in {state - 1, state + 1} & set(range(gevp.rank)):
        pair = [state, other]
        late = states.t0 + round(0.8 * (states.ends[pair].min() - states.t0))
        early = (states.t0 + late) // 2
        if late == early:
            continue
        vectors = gevp.basis.vectors @ states.paths[late][:, pair]
        before, after = vectors.conj().T @ gevp.correlator.matrices[0, [early, late]] @ vectors
        ratios = np.abs(before.diagonal() / after.diagonal())
        splitting = abs(np.log(ratios[0] / ratios[1])) / (late - early)
        coupling = abs(before[0, 1]) / np.sqrt(abs(before.diagonal().prod())) / (late - early)
        if splitting * gevp.correlator.times[late] < _CLOSE:
            shifts.append(np.hypot(splitting, 2 * coupling) - splitting)
    return float(max(shifts))
