"""A correlator matrix, and the part of it in which every state has a known time dependence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.decay import Decay
from rhogpu.spectrum.folding import fold
from rhogpu.statistics.resampling import Resampling

_CONSTANT = 1e-12


@dataclass(frozen=True)
class Correlator:
    #: (1 + samples, t, i, j), Hermitian
    matrices: ComplexArray
    times: RealArray
    operators: tuple[str, ...]
    decay: Decay
    #: Whether each operator is reflected in time like the first.
    even: tuple[bool, ...]
    folded: bool
    #: (config, i, j): one early slice of each configuration, for the autocorrelation.
    history: ComplexArray
    notes: tuple[str, ...] = ()
    #: The exponent of the thermal term that was removed.
    thermal: float | None = None

    def subset(self, operators: Sequence[str]) -> "Correlator":
        for name in operators:
            if name not in self.operators:
                raise RhoError(f"there is no operator {name!r}, only {', '.join(self.operators)}")
        rows = np.array([self.operators.index(name) for name in operators])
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

        A constant cancels in C(t) - C(t + 1), and the others in
        C(t - 1) - 2 cosh(exponent) C(t) + C(t + 1), which starts late enough to avoid C(0).
        """
        c, times = self.matrices, self.times
        if exponent < _CONSTANT:
            decay = replace(self.decay, differenced=True)
            difference = c[:, :-1] - c[:, 1:]
            return replace(self, matrices=difference, times=times[:-1], decay=decay, thermal=0.0)
        difference = c[:, 1:-2] - 2 * np.cosh(exponent) * c[:, 2:-1] + c[:, 3:]
        return replace(self, matrices=difference, times=times[2:-1], thermal=exponent)


def prepare(
    data: ComplexArray,
    operators: Sequence[str],
    resampling: Resampling,
    first_time: int = 0,
    period: int | None = None,
    last_time: int | None = None,
) -> Correlator:
    """Symmetrises, folds and resamples (config, t, i, j)."""
    notes, folded = [], None
    even = (True,) * len(operators)
    if period is not None:
        if first_time + data.shape[1] > period // 2 + 1:
            folded = fold(_hermitian(data), first_time, period)
            if folded is None:
                notes.append(f"not folded: C({period} - t) is no mirror image of C(t)")
            else:
                data, even = folded.data, folded.even
        data = data[:, : period // 2 - first_time + 1]
    if last_time is not None:
        data = data[:, : last_time - first_time + 1]
    data = _hermitian(data)
    early = min(max(3 - first_time, 0), data.shape[1] - 1)
    if np.all(np.einsum("cii->i", data[:, early]).real < 0):
        data = -data
        notes.append("every diagonal entry is negative, so the overall sign was reversed")
    return Correlator(
        resampling.means(data),
        first_time + np.arange(data.shape[1], dtype=float),
        tuple(operators),
        Decay(period),
        even,
        folded is not None,
        data[:, early],
        tuple(notes),
    )


def _hermitian(data: ComplexArray) -> ComplexArray:
    return np.asarray((data + data.conj().mT) / 2)
