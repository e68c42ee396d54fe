"""How far open boundaries reach into the bulk, from the pion between each source and sink.

The ratio of two neighbouring sinks is free of the source's amplitude. At one separation it also has
the same excited states everywhere, so only a boundary can make it depend on the sink's place.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from rhogpu.analysis.ensemble import Ensemble
from rhogpu.arrays import RealArray
from rhogpu.notation import with_error
from rhogpu.statistics.covariance import FEWEST_BINS
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Resampling

# Of the longest separation. Excited states have faded by then, and sources reach every sink.
_SEPARATION = 1 / 3
# The shares of the bulk that are each tried as its edge.
_EDGES = (1 / 16, 1 / 8, 1 / 4)
_FALSE_ALARMS = 0.003
_GONE = 2.0  # errors


@dataclass(frozen=True)
class Shift(Estimate):
    """Of the effective mass at the bulk's edge, from that further in."""

    #: Otherwise the inner sinks are nearer to their source, and excited states raise their mass.
    same_separation: bool = True

    @property
    def pull(self) -> float:
        """How many errors of it no excited state can explain."""
        return (abs(self.value) if self.same_separation else self.value) / (self.error + 1e-9)


@dataclass(frozen=True)
class BoundaryMasses:
    """The pion's effective mass, from the sinks at `distance` and one slice further in."""

    distance: NDArray[np.intp]
    #: Of the inner sink from the source, as the mean over both boundaries.
    separation: RealArray
    value: RealArray
    error: RealArray


@dataclass(frozen=True)
class BoundaryResult:
    margin: int
    #: How many source times each t of a correlator has.
    sources: list[int]
    effective: BoundaryMasses | None = None
    shift: Shift | None = None
    #: None where the shift is not significant.
    suggested_margin: int | None = None

    def complaints(self) -> list[str]:
        if not (self.shift and self.suggested_margin):
            return []
        return [
            "the open boundaries reach into the bulk: at its edge, the pion's effective mass is "
            f"shifted by {with_error(self.shift.value, self.shift.error)}. No error covers that, "
            f"and every level may be biased. Raise distillation.margin from {self.margin} to "
            f"{self.suggested_margin} or more."
        ]


@dataclass(frozen=True)
class _Steps:
    """Each step of a sink away from its source, and so towards a boundary."""

    #: (1 + samples, step)
    mass: RealArray
    separation: NDArray[np.intp]
    #: The slices between the outer sink and the end of the bulk.
    depth: NDArray[np.intp]
    forward: NDArray[np.bool_]

    def nearest(self, depth: int) -> list[int]:
        """For each boundary, the step at this depth that is nearest to its source."""
        sides = (np.flatnonzero((self.depth == depth) & (self.forward == f)) for f in (True, False))
        return [int(side[self.separation[side].argmin()]) for side in sides if side.size]


def boundary_result(ensemble: Ensemble) -> BoundaryResult | None:
    box, resampling, pion = ensemble.box, ensemble.resampling, ensemble.correlators.bulk_pion
    if box.wraps:
        return None
    margin, size = box.bulk.start, len(box.bulk)
    times = ensemble.correlators.parameters.get("source_times", "all")
    starts = np.array(box.bulk if times == "all" else times)
    sources = [int(np.sum(starts + t < box.bulk.stop)) for t in range(size)]
    if pion is None or not (steps := _steps(pion, resampling)).depth.size:
        return BoundaryResult(margin, sources)
    chosen = {depth: own for depth in range(size // 2) if (own := steps.nearest(depth))}
    masses = np.column_stack([steps.mass[:, own].mean(axis=1) for own in chosen.values()])
    effective = BoundaryMasses(
        margin + np.array(list(chosen)),
        np.array([steps.separation[own].mean() for own in chosen.values()]),
        masses[0],
        resampling.error(masses),
    )
    bins = resampling.effective_bins
    shift = _largest_shift(steps, 0, size, resampling) if bins >= FEWEST_BINS else None
    suggested = None
    if shift and shift.pull > -stdtrit(bins - 1, _FALSE_ALARMS / 2 / len(_EDGES)):
        suggested = margin + _suggested_depth(steps, size, resampling)
    return BoundaryResult(margin, sources, effective, shift, suggested)


def _steps(pion: RealArray, resampling: Resampling) -> _Steps:
    """Those into the outer half of the bulk whose sinks have one sign on every sample."""
    size = pion.shape[1]
    source, inner = np.indices((size, size)).reshape(2, -1)
    outer = inner + np.sign(inner - source)
    measured = np.asarray(np.isfinite(pion).all(axis=0))
    kept = (inner != source) & (outer >= 0) & (outer < size) & measured[source, inner]
    kept &= measured[source, outer.clip(0, size - 1)]
    separation = np.abs(inner - source)
    depth = np.where(inner > source, size - 1 - outer, outer)
    kept &= (separation >= int(_SEPARATION * separation[kept].max(initial=0))) & (depth < size // 2)
    steps = np.flatnonzero(kept)
    if not steps.size:
        return _Steps(np.empty((0, 0)), steps, steps, kept[steps])
    near, far = (resampling.means(pion[:, source[steps], sink[steps]]) for sink in (inner, outer))
    sound = (np.sign(near) * np.sign(far) > 0).all(axis=0)
    mass, steps = np.log(near[:, sound] / far[:, sound]), steps[sound]
    return _Steps(mass, separation[steps], depth[steps], (inner > source)[steps])


def _suggested_depth(steps: _Steps, size: int, resampling: Resampling) -> int:
    """The first from which no shift shows, or that can no longer be tested."""
    shifts = ((depth, _largest_shift(steps, depth, size, resampling)) for depth in range(1, size))
    return next(depth for depth, shift in shifts if not shift or shift.pull < _GONE)


def _largest_shift(steps: _Steps, first: int, size: int, resampling: Resampling) -> Shift | None:
    widths = sorted({math.ceil(share * size) for share in _EDGES})
    shifts = (_shift(steps, range(first, first + width), resampling) for width in widths)
    return max(filter(None, shifts), key=lambda shift: shift.pull, default=None)


def _shift(steps: _Steps, edge: range, resampling: Resampling) -> Shift | None:
    """Of the steps at these depths, from deeper ones at the same or next shorter separations."""
    deeper, differences, matched = steps.depth >= edge.stop, [], True
    for step in (step for depth in edge for step in steps.nearest(depth)):
        shortfall = steps.separation[step] - steps.separation
        reference = deeper & (shortfall == 0)
        if not reference.any():
            if not (shorter := deeper & (shortfall > 0)).any():
                continue
            reference, matched = (
                shorter & (shortfall < shortfall[shorter].min() + 2 * len(edge)),
                False,
            )
        differences.append(steps.mass[:, step] - steps.mass[:, reference].mean(axis=1))
    if not differences:
        return None
    mean = np.mean(differences, axis=0)
    return Shift(float(mean[0]), float(resampling.error(mean)), matched)
