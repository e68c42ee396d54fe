"""A two-meson level's shift from the free one, by the ratio C(t) / (C_1(t) C_2(t)).

Much of the noise cancels in the ratio, but so do excited states of opposite signs, which can fake
a plateau. So it only checks the level's own fit, and enters no result.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from rhogpu.analysis.channel import Channel
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.level_results import RatioResult
from rhogpu.analysis.physics import MESONS, Kind, Shell, pair_of, pair_states
from rhogpu.analysis.thermal import lowest_pair
from rhogpu.arrays import RealArray
from rhogpu.spectrum.correlator import Correlator
from rhogpu.spectrum.levels import Choice, Level, extract_levels
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Resampling

_LARGEST_TENSION = 3.0
# Of the operator's C(t0). A level with less does not resemble that pair of mesons.
_SMALLEST_SHARE = 0.2
# A quotient with a noisier denominator is far from Gaussian.
_NOISIEST_MESON = 0.25


def ratio_checks(channel: Channel, ensemble: Ensemble) -> dict[int, RatioResult]:
    """By the levels' indices. It needs both mesons' own correlators."""
    if not ensemble.box.is_cubic or not channel.pairs:
        return {}
    kinds = pair_of(channel.matrix).mesons
    singles = _mesons_by_momentum(ensemble.channels.values())
    checks = {}
    for level, shell in _pair_levels(channel, _shells(channel, ensemble)):
        wanted = list(zip(kinds, shell, strict=True))
        if all(meson in singles for meson in wanted):
            mesons = [singles[meson] for meson in wanted]
            checks[level.index] = _check(level, kinds, shell, mesons, ensemble.resampling)
    return checks


def _mesons_by_momentum(channels: Iterable[Channel]) -> dict[tuple[Kind, int], Level]:
    """By their kind and d^2, from the fullest basis."""
    mesons = [
        channel for channel in channels if channel.kind in MESONS and channel.levels[0].energy
    ]
    mesons.sort(key=lambda meson: len(meson.correlator.operators))
    return {(m.kind, sum(n * n for n in m.matrix.momentum)): m.levels[0] for m in mesons}


def _shells(channel: Channel, ensemble: Ensemble) -> dict[str, Shell]:
    """By operator. A lone one whose momenta are not recorded has the lowest."""
    matrix, pairs = channel.matrix, channel.pairs
    if pair_states(matrix, pairs) == [None] and (masses := ensemble.pair_masses(channel.kind)):
        lowest = lowest_pair(matrix, masses, ensemble.box)
        return dict.fromkeys(pairs, tuple(sorted((lowest**2).sum(axis=1).tolist())))
    return {name: shell for name in pairs for shell in pair_states(matrix, [name]) if shell}


def _pair_levels(channel: Channel, pairs: dict[str, Shell]) -> Iterator[tuple[Level, Shell]]:
    """Each pair of momenta goes with the level that makes up most of its operator."""
    shares = [
        (float(share), pairs[name], level)
        for level in channel.levels
        if level.gevp and level.overlaps is not None
        for name, share in zip(level.gevp.correlator.operators, level.overlaps[0], strict=True)
        if name in pairs and share > _SMALLEST_SHARE
    ]
    indices, shells = set(), set()
    for _, shell, level in sorted(shares, key=lambda entry: -entry[0]):
        if level.energy and level.index not in indices and shell not in shells:
            yield level, shell
            indices.add(level.index)
        shells.add(shell)


def _check(
    level: Level, kinds: tuple[Kind, ...], shell: Shell, mesons: list[Level], resampling: Resampling
) -> RatioResult:
    own, (first, second) = level.energy, (meson.energy for meson in mesons)
    assert own is not None
    assert first is not None
    assert second is not None
    direct = own.samples - first.samples - second.samples
    add = np.add if first is second else np.hypot
    systematic = np.hypot(own.systematic, add(first.systematic, second.systematic))
    estimate = Estimate(direct[0], float(np.hypot(resampling.error(direct), systematic)))
    unchecked = RatioResult(shell, kinds, first.value + second.value, estimate)
    if (correlator := _ratio(level, mesons, resampling)) is None:
        return replace(unchecked, reason="the level and the mesons have too few times in common")
    (fitted,) = extract_levels(correlator, resampling, {0: Choice()})
    if (energy := fitted.energy) is None:
        return replace(unchecked, reason=fitted.reason)
    shift = energy.samples - unchecked.free_energy
    error = math.hypot(resampling.error(shift - direct), systematic, energy.systematic)
    tension = float(abs(shift[0] - direct[0]) / error)
    return replace(
        unchecked,
        shift=Estimate(shift[0], energy.error),
        tension=tension,
        agrees=tension <= _LARGEST_TENSION,
        doubt=energy.doubt,
    )


def _ratio(level: Level, mesons: list[Level], resampling: Resampling) -> Correlator | None:
    """The ratio, times the mesons' lowest states without any noise.

    That has the level's own time dependence, with the energy E_1 + E_2 + shift.
    """
    assert level.gevp is not None
    whole, start = level.gevp.correlator, level.gevp.t0
    values = _principal(level, whole.times)
    for meson in mesons:
        assert meson.gevp is not None
        assert meson.energy is not None
        state, _ = meson.gevp.correlator.decay.shape(np.array(meson.energy.value), whole.times, 0.0)
        excess = _principal(meson, whole.times) / state
        usable = (excess > 0).all(axis=0) & (resampling.error(excess) < _NOISIEST_MESON * excess[0])
        values, start = values / np.where(usable, excess, np.nan), max(start, meson.gevp.t0)
    later = np.flatnonzero(whole.times >= start)
    kept = later[: np.argmin([*np.isfinite(values[0, later]), False])]
    if len(kept) < 3:
        return None
    values = values[:, kept] / values[0, kept[0]]
    single = whole.subset(whole.operators[:1])
    return replace(single, matrices=values[..., None, None] + 0j, times=whole.times[kept])


def _principal(level: Level, times: RealArray) -> RealArray:
    """The level's resampled correlator at these times, and NaN where it has none."""
    assert level.gevp is not None
    assert level.correlator is not None
    values = np.full((len(level.correlator), len(times)), np.nan)
    own = level.gevp.correlator.times
    values[:, np.isin(times, own)] = level.correlator[:, np.isin(own, times)]
    return values
