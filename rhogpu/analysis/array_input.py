"""Another program's array to configurations' Hermitian matrices, with a note on each repair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rhogpu.analysis.reweighting import row_weights
from rhogpu.analysis.settings import SpectrumSettings
from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import Notice, RhoError, condense
from rhogpu.exchange.containers import holds_numbers, plain_numbers
from rhogpu.exchange.correlator_rows import CorrelatorRows
from rhogpu.notation import name_some
from rhogpu.spectrum.correlator import positions
from rhogpu.spectrum.folding import measured_slices
from rhogpu.spectrum.hermiticity import balanced
from rhogpu.spectrum.screening import unusable_configurations
from rhogpu.spectrum.symptoms import roughness, time_is_first
from rhogpu.statistics.resampling import Method, as_configurations

MOST_TIMES, MOST_OPERATORS = 4096, 512
# The median of a Gaussian's size is 0.7 errors.
_ROUGHEST = 2.0
# Over the diagonal. Sinks may have any normalisation, but squares must stay within range.
_LARGEST_ENTRY = 1e60
_AXES = "(config, t) or (config, t, n, n)"


@dataclass(frozen=True)
class Measurements:
    #: (config, t, i, j). A slice that was not measured is NaN throughout.
    data: ComplexArray
    first_time: int
    operators: tuple[str, ...]
    #: Each one's position among the rows that were given.
    rows: NDArray[np.intp]
    #: How many rows there were before any was found faulty.
    given: int
    notes: tuple[str, ...] = ()
    #: Why no energy from them can be trusted.
    doubt: str | None = None
    weights: RealArray | None = None

    def noting(self, *notes: str) -> "Measurements":
        return replace(self, notes=(*self.notes, *notes))


def measurements(source: CorrelatorRows, settings: SpectrumSettings) -> Measurements:
    data, names = _as_matrices(source.data), source.operators
    if names is None or len(set(names)) != data.shape[2] or len(names) != data.shape[2]:
        names = tuple(str(index) for index in range(data.shape[2]))
    found = Measurements(
        data, settings.first_time, names, np.arange(len(data)), len(data), source.notes
    )
    if settings.operators:
        found = _subset(found, _by_name(settings.operators, names))
    with np.errstate(invalid="ignore", over="ignore"):
        found = _measured_slices(_whole_matrix(found))
        _check_axes(found.data)
        weights, notes = row_weights(source, settings)
        found = replace(found, weights=weights).noting(*notes)
        if settings.resampled:
            found = _unresampled(found, settings.resampled)
        found = _screened(found)
        sizes = _sizes(found.data)
        data = found.data / sizes[:, None] / sizes
    if not np.all(np.abs(data[:, measured_slices(found.data)]) < _LARGEST_ENTRY):
        raise RhoError("entries off the diagonal dwarf those on it, as in no correlator matrix")
    if not settings.resampled and (rough := roughness(data, found.weights)) > _ROUGHEST:
        doubt = (
            f"the mean misses every sum of exponentials by {rough:.0f} errors at a typical time, "
            "so the errors are too small. If the rows are jackknife or bootstrap means, and not "
            "configurations, say so with --resampled."
        )
        return replace(found, data=data, doubt=doubt)
    data, notes = balanced(data, found.operators, found.weights)
    return replace(found, data=data).noting(*notes)


def _as_matrices(array: NDArray[Any]) -> ComplexArray:
    if not holds_numbers(array.dtype):
        raise RhoError(f"the array holds {array.dtype}, and not numbers")
    square = array.ndim == 4 and array.shape[2] == array.shape[3]
    if not (array.ndim == 2 or square) or not array.size:
        raise RhoError(
            f"the array's shape is {array.shape}. Its axes must be {_AXES}, in that order, "
            "with one row for each configuration: errors cannot be had from an average."
        )
    if array.shape[1] > MOST_TIMES or (square and array.shape[2] > MOST_OPERATORS):
        raise RhoError(
            f"the array's shape is {array.shape}. Its axes must be {_AXES}, and the limits are "
            f"{MOST_TIMES} times and {MOST_OPERATORS} operators."
        )
    array = plain_numbers(array)
    return (array if square else array[..., None, None]).astype(complex)


def _by_name(operators: Sequence[str | int], names: Sequence[str]) -> tuple[str, ...]:
    by_position = {str(index): name for index, name in enumerate(names) if str(index) not in names}
    return tuple(dict.fromkeys(by_position.get(name, name) for name in map(str, operators)))


def _subset(found: Measurements, names: tuple[str, ...]) -> Measurements:
    kept = positions(names, found.operators)
    return replace(found, data=found.data[..., kept[:, None], kept], operators=names)


def _filled(data: ComplexArray) -> NDArray[np.bool_]:
    """(t, i, j): finite on most configurations, and not zero on all."""
    finite = np.isfinite(data)
    return np.asarray((2 * finite.sum(axis=0) >= len(data)) & (finite & (data != 0)).any(axis=0))


def _whole_matrix(found: Measurements) -> Measurements:
    """What was never measured is padded with NaN or zero."""
    filled, names = np.asarray(_filled(found.data).any(axis=0)), np.array(found.operators)
    if not filled.diagonal().any():
        raise RhoError("every diagonal entry of the array is zero or NaN on most configurations")
    if (absent := ~filled.diagonal()).any():
        note = f"left out, as their own correlators are zero or NaN: {', '.join(names[absent])}"
        return _whole_matrix(_subset(found, tuple(names[~absent].tolist())).noting(note))
    if (halves := filled.T & ~filled).any():
        note = (
            f"only a triangle is filled for {halves.sum()} pairs of operators, so the matrix was "
            "completed with C_ji = conj(C_ij)"
        )
        found = replace(found, data=np.where(halves, found.data.conj().mT, found.data)).noting(note)
    if (lacking := np.argwhere(~np.isfinite(found.data).any(axis=(0, 1)))).size:
        raise RhoError(
            f"the entry ({', '.join(names[lacking[0]])}) is NaN throughout, and so is its "
            "transpose. Choose operators whose matrix is whole with --operators."
        )
    return found


def _measured_slices(found: Measurements) -> Measurements:
    data = found.data
    finite = 2 * np.isfinite(data).all(axis=(2, 3)).sum(axis=0) >= len(data)
    measured = finite & _filled(data).any(axis=(1, 2))
    if not measured.any():
        raise RhoError("every slice of the array is zero or NaN on most configurations")
    first, last = np.flatnonzero(measured)[[0, -1]].tolist()
    data, gaps = data[:, first : last + 1], np.flatnonzero(~measured[first:last])
    data[:, gaps] = np.nan
    found = replace(found, data=data, first_time=found.first_time + first)
    times = name_some([str(found.first_time + gap) for gap in gaps])
    note = f"left out, as zero or NaN on most configurations: t = {times}"
    return found.noting(note) if gaps.size else found


def _check_axes(data: ComplexArray) -> None:
    trace = np.abs(np.einsum("ctii->cti", data)).sum(axis=2)
    trace = trace[:, np.isfinite(trace).any(axis=0)]
    if time_is_first(trace[np.isfinite(trace).all(axis=1)]):
        raise RhoError(
            "the array falls along its first axis and not its second, so its axes seem to be "
            f"(t, config). They must be {_AXES}: swap the first two, as array.swapaxes(0, 1) does."
        )


def _unresampled(found: Measurements, method: Method) -> Measurements:
    """Many programs put the full ensemble's mean before the samples."""
    data, rows = found.data, found.rows
    if len(data) < 3:
        raise RhoError(f"too few resampled rows: {len(data)}")
    mean, scatter = data[1:].mean(axis=0), data[1:].std(axis=0)
    varies = scatter > 0
    distance = np.abs(data[0] - mean)[varies] / scatter[varies]
    # A sample lies about one scatter from the others' mean, and the ensemble at most this far.
    nearness = 0.05 if method == "jackknife" else min(0.5, 3 / np.sqrt(len(data)))
    if distance.size and np.sqrt(np.mean(distance**2)) < nearness:
        data, rows, mean = data[1:], rows[:-1], data[0]
        found = found.noting("the first row was taken for the full ensemble's mean")
    else:
        mean = data.mean(axis=0)
    return replace(found, data=as_configurations(data, method, mean), rows=rows, given=len(data))


def _screened(found: Measurements) -> Measurements:
    data, labels = found.data, [f"configuration {row}" for row in found.rows]
    measured = data[:, np.isfinite(data).any(axis=(0, 2, 3))]
    if not measured.size:
        raise RhoError("every slice has a NaN in some resampled row")
    reasons = unusable_configurations(labels, {"the data": measured}, found.weights)
    notes = condense(
        Notice(why, f"{labels[index]} is left out: {why}", str(found.rows[index]))
        for index, why in sorted(reasons.items())
    )
    if reasons and len(data) - len(reasons) < 2:
        raise RhoError(f"too few configurations are usable: {notes[-1][:200]}, and so on")
    kept = np.delete(np.arange(len(data)), list(reasons))
    weights = None if found.weights is None else found.weights[kept]
    return replace(found, data=data[kept], rows=found.rows[kept], weights=weights).noting(*notes)


def _sizes(data: ComplexArray) -> NDArray[np.float64]:
    """Dividing by them keeps squares within range, whatever the operators' normalisation."""
    sizes = np.sqrt(np.nanmax(np.abs(np.einsum("ctii->cti", data)), axis=(0, 1)))
    return np.where(sizes > 0, sizes, 1)
