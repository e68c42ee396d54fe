"""Where a correlator starts to be a sum of decaying states, with excited states of one sign.

Contact terms, and the oscillating states of staggered or domain-wall quarks, spoil its first times.
"""

import numpy as np
from scipy.optimize import nnls

from rhogpu.arrays import RealArray
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.points import Points

# A point goes if it adds more to chi^2 than a miss by two errors does.
_WORTH_OF_A_POINT = 4.0
# Distances from the rough energy, in e-folds over the signal. They grow by 7% at a time.
_DISTANCES = np.geomspace(0.01, 200, 150)
# Beyond this distance a state counts as excited, and no lower state lies further than that.
_EXCITED = 2.0


def sum_of_states(points: Points, decay: Decay, fewest: int) -> Points:
    """Without the early points that no such sum describes, but with at least `fewest`."""
    central, energy = points.correlator[0], points.rough_energy(decay)
    below = _DISTANCES[min(_EXCITED, energy * points.last) > _DISTANCES]
    distances = np.concatenate([-below, [0], _DISTANCES])
    shapes, _ = decay.shape(
        energy + distances / points.last, points.times[:, None], points.times[0]
    )
    design, data = points.whiten @ shapes, points.whiten @ central
    signs = (1, np.where(distances > _EXCITED, -1, 1))
    best, kept = np.inf, len(points)
    for count in range(len(points), fewest - 1, -1):
        if (dropped := _WORTH_OF_A_POINT * (len(points) - count)) >= best:
            break
        columns = design[:count] / (np.linalg.norm(design[:count], axis=0) + 1e-300)
        miss = min(_miss(columns * sign, data[:count]) for sign in signs)
        if (cost := points.honesty * miss**2 + dropped) < best:
            best, kept = cost, count
    return points.latest(kept)


def _miss(columns: RealArray, data: RealArray) -> float:
    """Of the best sum with no negative weight. A search that does not converge has found none."""
    try:
        return float(nnls(columns, data, maxiter=10_000)[1])
    except RuntimeError:
        return np.inf
