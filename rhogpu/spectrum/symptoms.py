"""Signs that an array is not what it was declared to be. Rows are configurations."""

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.spectrum.folding import measured_slices
from rhogpu.statistics.autocorrelation import cautious_error
from rhogpu.statistics.least_squares import response
from rhogpu.statistics.weights import effective_number, unweighted_rows

_CLEAR = 4.0  # errors
_MOST_STATES, _FEWEST_TIMES, _FEWEST_ROWS = 6, 8, 8


def time_is_first(data: RealArray) -> bool:
    """Whether (config, t) changes smoothly from row to row, and far more than along a row."""
    if min(data.shape) < 5:
        return False
    sizes = np.log(np.abs(data) + 1e-300)
    down, along = np.median(sizes, axis=1), np.median(sizes, axis=0)
    spread_down, spread_along = (np.ptp(np.quantile(s, [0.1, 0.9])) for s in (down, along))
    smooth = np.median(np.abs(np.diff(down, 2))) < 0.2 * spread_down
    return bool(smooth and spread_down > 4 * spread_along)


def roughness(matrices: ComplexArray, weights: RealArray | None = None) -> float:
    """By how many errors the mean misses every sum of exponentials, at a typical time.

    It is 1 or less for configurations. Resampled means scatter far less than their mean's error.
    A sum of m exponentials, of any signs, obeys a linear recurrence of order m (Prony).
    """
    if _too_few(matrices, weights):
        return 0.0
    return float(np.median([_roughness(diagonal) for diagonal in _diagonals(matrices, weights)]))


def _too_few(matrices: ComplexArray, weights: RealArray | None) -> bool:
    return (len(matrices) if weights is None else round(effective_number(weights))) < _FEWEST_ROWS


def _diagonals(matrices: ComplexArray, weights: RealArray | None) -> RealArray:
    """(operator, config, t), up to the first slice that was not measured."""
    end = int(np.argmin([*measured_slices(matrices), False]))
    diagonals = np.einsum("ctii->cti", matrices[:, :end]).real
    return np.moveaxis(unweighted_rows(diagonals, weights), 2, 0)


def _roughness(data: RealArray) -> float:
    times = _with_signal(data)
    if len(times) < _FEWEST_TIMES:
        return 0.0
    most = min(_MOST_STATES, (len(times) - 2) // 2)
    return min(_misfit(data[:, times], order) for order in range(1, most + 1))


def _with_signal(data: RealArray) -> range:
    """From the second slice on, as the first may hold contact terms."""
    clear = np.abs(data.mean(axis=0)) > _CLEAR * cautious_error(data)
    return range(1, 1 + int(np.argmin([*clear[1:], False])))


def _misfit(data: RealArray, order: int) -> float:
    runs = np.lib.stride_tricks.sliding_window_view(data, order + 1, axis=1)
    mean = runs.mean(axis=0)
    rounding = 1e-7 * np.abs(mean).max(axis=1)
    error, best = cautious_error(runs[..., -1]) + rounding, np.inf
    for _ in range(6):
        weighted = mean / error[:, None]
        sizes = np.linalg.norm(weighted[:, :-1], axis=0)
        coefficients = response(weighted[:, :-1] / sizes) @ weighted[:, -1] / sizes
        residual = runs @ np.append(coefficients, -1)
        error = cautious_error(residual) + rounding
        best = min(best, float(np.median(np.abs(residual.mean(axis=0)) / error)))
    return best


def turning_time(matrices: ComplexArray, weights: RealArray | None = None) -> float | None:
    """Where the correlator would have its minimum, if it levels off as a cosh does.

    The curvature of ln C is the variance of the states' energies. Excited states leave less and
    less of it, and a state that runs backward more and more. So does a faint ground state as it
    emerges, and the operator that falls the least is taken for that reason.
    """
    if _too_few(matrices, weights):
        return None
    diagonals = _diagonals(matrices, weights)
    signals = [_with_signal(diagonal) for diagonal in diagonals]
    common = int(np.median([len(signal) for signal in signals]))
    if common < 4:
        return None
    means = diagonals.mean(axis=1)
    left = [m[common] / m[1] if common in s else 0 for m, s in zip(means, signals, strict=True)]
    slowest = int(np.argmax(left))
    data, mean, times = diagonals[slowest], means[slowest], signals[slowest]
    if len(times) < 4 or np.ptp(np.sign(mean[times])):
        return None
    # Far apart for the sake of the noise, and closer for a turn that is sharp.
    for step in sorted({max(1, len(times) // parts) for parts in (4, 8, 16)}, reverse=True):
        points = times[-1] - step * np.arange(3, -1, -1)
        logs = np.log(np.abs(mean[points])) + data[:, points] / mean[points] - 1
        earlier, later = np.diff(logs, 2).T
        slope = float((logs[:, 1] - logs[:, 3]).mean()) / 2
        curvature, growth = float(later.mean()), later - earlier
        if not curvature > _CLEAR * cautious_error(later) + 1e-6:
            continue
        grows = growth.mean() > _CLEAR * cautious_error(growth)
        flat = curvature > slope**2 / 2 and curvature > 0.8 * earlier.mean()
        if grows or flat:
            # C(t - s) + C(t + s) = 2 cosh(E s) C(t), whatever the period.
            before, middle, after = np.abs(mean[points[1:]])
            energy = np.arccosh((before + after) / (2 * middle))
            tanh = (before - after) / (2 * middle * np.sinh(energy))
            return float(points[2] + step * np.arctanh(np.clip(tanh, -0.999, 0.999)) / energy)
    return None
