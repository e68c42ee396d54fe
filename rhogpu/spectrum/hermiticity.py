"""A matrix whose sinks are normalised unlike its sources: C_ij = a_i H_ij, with H Hermitian.

(C + C^+)/2 would have negative weights, which bend every level of the GEVP.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.statistics.autocorrelation import cautious_error
from rhogpu.statistics.least_squares import response
from rhogpu.statistics.weights import effective_number, unweighted_rows

_FALSE_ALARMS = 1e-6
# Both relative to sqrt(C_ii C_jj). Single precision and loose solves stay under the first. An
# asymmetry moves the eigenvalues in second order, so under the second it is only named.
_ROUNDING, _HARMLESS = 1e-4, 0.05
_CLEAR = 4.0  # errors


def balanced(
    data: ComplexArray, names: Sequence[str], weights: RealArray | None = None
) -> tuple[ComplexArray, list[str]]:
    """(config, t, i, j) with each a_i divided out, if C and C^+ differ beyond their noise.

    The first slice is not compared, as it may hold contact terms.
    """
    later = data[:, 1:][:, np.isfinite(data[:, 1:]).all(axis=(0, 2, 3))]
    later = unweighted_rows(later, weights)
    count = len(data) if weights is None else round(effective_number(weights))
    if not later.size or count < 3 or not _asymmetry(later, count).any():
        return data, []
    factors = _sink_factors(later)
    before, after = _asymmetry(later, count), _asymmetry(later / factors[:, None], count)
    notes = []
    if after.max() < before.max() / 2:
        data, before = data / factors[:, None], after
        listed = ", ".join(f"{_short(a)} ({name})" for a, name in zip(factors, names, strict=True))
        notes.append(f"C is not Hermitian, so its sinks were rescaled: divided by {listed}")
    if before.any():
        i, j = divmod(int(before.argmax()), len(names))
        fault = (
            f"C is not Hermitian: the entry ({names[i]}, {names[j]}) differs from the conjugate of "
            f"({names[j]}, {names[i]}) beyond the noise, by {before.max():.1%} of the diagonal"
        )
        if before.max() > _HARMLESS:
            raise RhoError(
                f"{fault}, and no normalisation of the sinks mends that. Sinks and sources must be "
                "the same operators, in one order. Choose such a part with --operators. "
                "Rows that are resampled means need --resampled."
            )
        notes.append(f"{fault}. Their mean is used.")
    return data, notes


def _clear(data: ComplexArray) -> NDArray[np.bool_]:
    return np.asarray(np.abs(data.mean(axis=0)) > _CLEAR * cautious_error(data))


def _asymmetry(data: ComplexArray, count: int) -> RealArray:
    """(i, j): |C - C^+| over the diagonal, at the median time with a signal. 0 within the noise."""
    difference = data - data.conj().mT
    size, diagonal = np.abs(difference.mean(axis=0)), np.einsum("ctii->cti", data)
    root = np.sqrt(np.abs(diagonal.mean(axis=0)))
    relative = size / (root[:, :, None] * root[:, None] + 1e-200)
    errors = -stdtrit(count - 1, _FALSE_ALARMS / size[0].size)
    relative[(size <= errors * cautious_error(difference)) | (relative < _ROUNDING)] = 0
    alive = _clear(diagonal)
    signal = alive[:, :, None] & alive[:, None] & (_clear(data) | _clear(data).mT)
    # Significant at a quarter of those times, since the noise grows.
    relative[~signal] = np.nan
    relative[0, ~signal.any(axis=0)] = 0
    return np.asarray(np.nanquantile(relative, 0.75, axis=0, method="lower"))


def _sink_factors(data: ComplexArray) -> ComplexArray:
    """Their phases are the diagonal's, and ln |a_i/a_j| = ln |C_ij/C_ji| fixes their sizes."""
    mean = data.mean(axis=0)
    # Each entry counts at the time where it is known best.
    precision = np.abs(mean) / (cautious_error(data) + _ROUNDING * np.abs(mean) + 1e-300)
    precision = np.minimum(precision, precision.mT)
    best = np.take_along_axis(mean, precision.argmax(axis=0)[None], axis=0)[0]
    weight, unit = precision.max(axis=0), np.eye(len(best))
    sink, source = np.nonzero(np.triu(weight > _CLEAR, 1))
    # The last rows hold each factor near 1 where the data say nothing.
    design = np.vstack([(unit[sink] - unit[source]) * weight[sink, source, None], 1e-3 * unit])
    ratios = np.log(np.abs(best[sink, source] / best[source, sink])) * weight[sink, source]
    sizes = response(design)[:, : len(sink)] @ ratios
    phases = np.angle(best.diagonal()) * (weight.diagonal() > _CLEAR)
    return np.asarray(np.exp(sizes - sizes[0] + 1j * phases))


def _short(factor: complex) -> str:
    if abs(factor.imag) < 0.01 * abs(factor):
        return f"{factor.real:.3g}"
    return f"{abs(factor):.3g} exp({np.angle(factor):.2f} i)"
