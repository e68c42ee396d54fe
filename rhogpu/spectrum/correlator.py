"""A correlator matrix, and the part of it in which every state has a known time dependence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.notation import name_some
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.folding import fold, measured_slices
from rhogpu.statistics.resampling import Resampling
from rhogpu.statistics.weights import unweighted_rows

_CONSTANT = 1e-12
# A difference over s slices keeps (E s)^2 of the signal, and all of the noise that is not smooth.
# A wider one loses times. This E s gives single slices at aE > 0.27.
_DECAY_IN_A_STEP = 0.4
_STEPS_IN_THE_DATA = 8


@dataclass(frozen=True)
class Correlator:
    #: (1 + samples, t, i, j), Hermitian
    matrices: ComplexArray
    #: Consecutive.
    times: RealArray
    operators: tuple[str, ...]
    decay: Decay
    #: Whether each operator is reflected in time like the first.
    even: tuple[bool, ...]
    folded: bool
    #: (config, i, j): one early slice of each configuration, for the autocorrelation.
    history: ComplexArray
    notes: tuple[str, ...] = ()
    #: The exponent of the thermal term that was removed, or of the largest.
    thermal: float | None = None
    #: The share of the signal that must remain, if times are cut in order to keep operators.
    shortest_cut: float = 1 / 3

    def subset(self, operators: Sequence[str]) -> "Correlator":
        rows = positions(operators, self.operators)
        return replace(
            self,
            matrices=self.matrices[..., rows[:, None], rows],
            history=self.history[..., rows[:, None], rows],
            operators=tuple(operators),
            even=tuple(self.even[row] for row in rows),
        )

    def until(self, last: float) -> "Correlator":
        count = np.count_nonzero(self.times <= last)
        return replace(self, matrices=self.matrices[:, :count], times=self.times[:count])

    def without_thermal_term(self, exponent: float) -> "Correlator":
        """Free of any term in exp(-exponent t), and of its mirror image.

        A constant cancels in C(t - h) - C(t + 1 + h), and the others in
        C(t - s) - 2 cosh(exponent s) C(t) + C(t + s). The steps follow the data's decay.
        """
        c, times = self.matrices, self.times
        fall = _fall(c[0], times)
        # Over the first three e-folds, where no thermal term has flattened it yet.
        late = min(3, 0.8 * fall[-1])
        span = np.ptp(np.interp([late / 3, late], fall, times))
        wanted = round(_DECAY_IN_A_STEP * span / (2 * late / 3)) if late else 1
        step = max(1, min(wanted, len(times) // _STEPS_IN_THE_DATA))
        constant, decay = exponent < _CONSTANT, self.decay
        if times[0] == 0 and (step > 1 or not constant):  # C(0) has contact terms
            c, times = c[:, 1:], times[1:]
        if constant:
            half, decay = step // 2, replace(decay, differenced=True)
            width, term = 2 * half + 1, "constant"
            c, times = c[:, :-width] - c[:, width:], times[half : -half - 1]
        else:
            width, term = step, f"term exp(-{exponent:.4f} t)"
            middle = 2 * np.cosh(exponent * step) * c[:, step:-step]
            c, times = c[:, : -2 * step] - middle + c[:, 2 * step :], times[step:-step]
        between = "neighbouring times" if width == 1 else f"times {width} apart"
        notes = (*self.notes, f"the thermal {term} was removed by a difference of {between}")
        thermal = 0.0 if constant else exponent
        return replace(self, matrices=c, times=times, decay=decay, notes=notes, thermal=thermal)


def positions(wanted: Sequence[str], operators: Sequence[str]) -> NDArray[np.intp]:
    for name in wanted:
        if name not in operators:
            raise RhoError(f"there is no operator {name!r}, only {', '.join(operators)}")
    return np.array([operators.index(name) for name in wanted])


def prepare(
    data: ComplexArray,
    operators: Sequence[str],
    resampling: Resampling,
    first_time: int = 0,
    period: int | None = None,
    last_time: int | None = None,
) -> Correlator:
    """Symmetrises, folds and resamples (config, t, i, j). A slice of NaN was not measured."""
    notes, folded = [], None
    even = (True,) * len(operators)
    if period is not None:
        if first_time + data.shape[1] > period // 2 + 1:
            folded = fold(_hermitian(data), first_time, period, resampling.weights)
            if folded is None:
                notes.append(f"not folded: C({period} - t) is no mirror image of C(t)")
            else:
                data, even = folded.data, folded.even
        data = data[:, : period // 2 - first_time + 1]
    if last_time is not None:
        data = data[:, : last_time - first_time + 1]
    times = first_time + np.arange(data.shape[1], dtype=float)
    if not (measured := measured_slices(data)).all():
        lacking, kept = (
            name_some([f"{t:.0f}" for t in times[~measured]]),
            _best_stretch(unweighted_rows(data, resampling.weights), measured),
        )
        data, times = data[:, kept], times[kept]
        used = f"{times[0]:.0f} to {times[-1]:.0f}"
        notes.append(f"with no data at t = {lacking}, only t = {used} are used")
    data = _hermitian(data)
    matrices = resampling.means(data)
    fall = _fall(matrices[0], times)
    early = int(np.argmax((fall >= min(1, fall[-1] / 2)) & (times > 0)))
    if np.all(matrices[0, early].diagonal().real < 0):
        data, matrices = -data, -matrices
        notes.append("every diagonal entry is negative, so the overall sign was reversed")
    return Correlator(
        matrices,
        times,
        tuple(operators),
        Decay(period),
        even,
        folded is not None,
        data[:, early].copy(),
        tuple(notes),
    )


def _fall(matrix: ComplexArray, times: RealArray) -> RealArray:
    """The e-folds by which the operators' own correlators have fallen so far, C(0) apart."""
    sizes = np.log(np.abs(np.einsum("tii->ti", matrix)) + 1e-300)
    start = int(times[0] == 0 and len(times) > 1)
    fall = np.median(sizes[start] - sizes, axis=1)
    fall[:start] = 0
    return np.maximum.accumulate(fall)


def _best_stretch(data: ComplexArray, measured: NDArray[np.bool_]) -> slice:
    """The consecutive slices among which most stand above their noise."""
    diagonal = np.einsum("ctii->cti", data)
    clear = np.abs(diagonal.mean(axis=0)) * np.sqrt(len(data)) > 4 * diagonal.std(axis=0)
    edges = np.flatnonzero(np.diff(measured, prepend=False, append=False)).reshape(-1, 2)
    if not edges.size:
        raise RhoError("no time in the first half of the period was measured")
    stretches = [slice(first, end) for first, end in edges.tolist()]
    return max(stretches, key=lambda stretch: int(clear[stretch].any(axis=1).sum()))


def _hermitian(data: ComplexArray) -> ComplexArray:
    return np.asarray((data + data.conj().mT) / 2)
