"""The energies of any correlator or matrix of correlators, in one call."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rhogpu.analysis.level_results import LevelResult, level_result
from rhogpu.analysis.settings import SpectrumSettings
from rhogpu.arrays import ComplexArray
from rhogpu.errors import RhoError, warn
from rhogpu.spectrum.correlator import prepare
from rhogpu.spectrum.folding import apparent_period
from rhogpu.spectrum.levels import Choice, extract_levels
from rhogpu.spectrum.screening import unusable_configurations
from rhogpu.statistics.autocorrelation import autocorrelation
from rhogpu.statistics.resampling import Method, make_resampling

_MOST_LEVELS = 8


@dataclass(frozen=True)
class Spectrum:
    """What `rho spectrum --json` prints."""

    #: Those with an energy, ascending.
    levels: list[LevelResult]
    unresolved: list[LevelResult]
    configurations: int
    bins: int
    resampling: Method
    autocorrelation_time: float | None
    period: int | None
    folded: bool
    warnings: list[str]


def fit_spectrum(
    correlators: ArrayLike, settings: SpectrumSettings, names: Sequence[str] | None = None
) -> Spectrum:
    """GEVP energies of (config, t) or (config, t, i, j). `names` are the operators'."""
    messages: list[str] = []
    data, first_time = _trimmed(_as_matrices(correlators), settings.first_time)
    labels = [f"configuration {index}" for index in range(len(data))]
    excluded = unusable_configurations(labels, {"the data": data})
    messages += [f"{labels[index]} is left out: {why}" for index, why in sorted(excluded.items())]
    if excluded and len(data) - len(excluded) < 2:
        raise RhoError(f"too few configurations are usable: {messages[-1]}, and so on")
    data = _normalised(np.delete(data, list(excluded), axis=0))
    samples = make_resampling(len(data), settings.resampling, settings.bin_size)
    period = settings.period
    if period is None and (period := apparent_period(data, first_time)):
        messages.append(f"the data mirror themselves, so the period was taken to be {period}")
    if period is not None and not (2 * first_time + 4 <= period >= first_time + data.shape[1] - 1):
        last = first_time + data.shape[1] - 1
        raise RhoError(
            f"a period of {period} is too short for data from t = {first_time} to {last}"
        )
    if names is None or len(set(names)) != data.shape[2]:
        names = [str(index) for index in range(data.shape[2])]
    correlator = prepare(data, names, samples, first_time, period)
    operators = _by_name(settings.operators or (), names)
    size = len(correlator.subset(operators or names).operators)
    choice = Choice(operators or None, settings.t0, settings.window, settings.form)
    count = min(settings.levels or _MOST_LEVELS, size)
    found = extract_levels(correlator, samples, dict.fromkeys(range(count), choice))
    levels = [level_result(level, samples) for level in found]
    messages += [*correlator.notes, *(f"cut from the GEVP: {cut}" for cut in levels[0].cuts)]
    messages += [f"level {level.index + 1}: {level.swap}" for level in found if level.swap]
    memory = None
    if found[0].gevp:
        memory = autocorrelation(found[0].gevp.history(), settings.bin_size)
        messages += memory.complaints()
    for message in messages:
        warn(message)
    return Spectrum(
        levels=sorted((one for one in levels if one.energy), key=lambda one: one.energy.value),
        unresolved=[level for level in levels if not level.energy],
        configurations=len(data),
        bins=samples.bins,
        resampling=settings.resampling,
        autocorrelation_time=memory.time if memory else None,
        period=period,
        folded=correlator.folded,
        warnings=messages,
    )


def _by_name(operators: Sequence[str | int], names: Sequence[str]) -> tuple[str, ...]:
    by_position = {str(index): name for index, name in enumerate(names) if str(index) not in names}
    return tuple(dict.fromkeys(by_position.get(name, name) for name in map(str, operators)))


def _as_matrices(correlators: ArrayLike) -> ComplexArray:
    try:
        array = np.asarray(correlators)
    except (ValueError, TypeError):
        raise RhoError(
            "the correlators are ragged: every configuration needs the same times and operators"
        ) from None
    if array.dtype.names and len(array.dtype.names) == 2:  # HDF5's usual (re, im)
        real, imaginary = sorted(array.dtype.names, key=lambda name: name.lower().startswith("i"))
        if array.dtype[0].kind in "fiu" and array.dtype[1].kind in "fiu":
            array = array[real] + 1j * array[imaginary]
    if array.dtype.kind not in "fciu":
        raise RhoError(f"the array holds {array.dtype}, and not numbers")
    square = array.ndim == 4 and array.shape[2] == array.shape[3]
    if not (array.ndim == 2 or square) or not array.size:
        raise RhoError(
            f"the array's shape is {array.shape}. It must be (config, t) or (config, t, n, n), "
            "with one row for each configuration: errors cannot be had from an average."
        )
    return (array if square else array[..., None, None]).astype(complex)


def _trimmed(data: ComplexArray, first_time: int) -> tuple[ComplexArray, int]:
    """Slices at either end that were never measured are padded with NaN or zero."""
    measured = np.flatnonzero((np.isfinite(data) & (data != 0)).any(axis=(0, 2, 3)))
    if not measured.size:
        raise RhoError("every entry of the array is zero or NaN")
    return data[:, measured[0] : measured[-1] + 1], first_time + int(measured[0])


def _normalised(data: ComplexArray) -> ComplexArray:
    """Keeps squares within range, whatever the operators' normalisation."""
    sizes = np.sqrt(np.abs(np.einsum("ctii->cti", data)).max(axis=(0, 1)))
    sizes[sizes == 0] = 1
    return np.asarray(data / sizes[:, None] / sizes)
