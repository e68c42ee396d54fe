"""The part of an operator basis in which C(t0) is positive beyond its noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.statistics.resampling import Resampling

_CONDITION = 1e-9
_NOISE = 0.25


@dataclass(frozen=True)
class Basis:
    #: (operator, direction), with V^+ C(t0) V = 1 on the full ensemble
    vectors: ComplexArray
    #: What was cut, and why.
    cuts: tuple[str, ...]

    @property
    def rank(self) -> int:
        return int(self.vectors.shape[1])


def prune(
    metric: ComplexArray,
    later: ComplexArray,
    operators: Sequence[str],
    t0: int,
    resampling: Resampling,
) -> Basis:
    """`metric` is the resampled C(t0), and `later` is C at the time that fixes the states."""
    diagonal = np.einsum("sii->si", metric).real
    size = diagonal[0]
    positive = (size > 3 * resampling.error(diagonal)) & (diagonal > 0).all(axis=0)
    kept = np.flatnonzero(positive)
    cuts = []
    if len(kept) < len(size):
        names = ", ".join(operators[i] for i in np.flatnonzero(~positive).tolist())
        cuts.append(f"{names}: not positive beyond the noise at t0 = {t0}")
    if not kept.size:
        raise RhoError(f"no operator's correlator is positive beyond its noise at t0 = {t0}")
    normalise = np.eye(len(size))[:, kept] / np.sqrt(size[kept])
    values, vectors = np.linalg.eigh(normalise.T @ metric[0] @ normalise)
    values, vectors = values[::-1], vectors[:, ::-1]
    rank = int(np.count_nonzero(values > _CONDITION * values[0]))
    whitened = normalise @ vectors[:, :rank] / np.sqrt(values[:rank])
    adjoint = whitened.conj().T
    quiet = _quiet(adjoint @ metric @ whitened, adjoint @ later @ whitened, resampling)
    if len(quiet) < len(kept):
        largest = np.delete(values, quiet)[0] / values[0]
        cuts.append(
            f"{len(kept) - len(quiet)} of {len(kept)} directions of C(t0 = {t0}) are nearly "
            f"dependent, negative or noisy (relative eigenvalues {largest:.1e} and below)"
        )
    return Basis(whitened[:, quiet], tuple(cuts))


def variances(matrices: ComplexArray, resampling: Resampling) -> RealArray:
    return resampling.error(matrices.real) ** 2 + resampling.error(matrices.imag) ** 2


def _quiet(metric: ComplexArray, later: ComplexArray, resampling: Resampling) -> list[int]:
    """Noise in a row of the whitened matrices would pass for a state, or mix with a true one.

    The noisiest direction goes, until the rest are quiet and positive in every sample.
    """
    noise, later_noise = variances(metric, resampling), variances(later, resampling)
    size = later[0].diagonal().real
    clear = size > 4 * np.sqrt(later_noise.diagonal())
    if clear.any():
        noise = np.maximum(noise, later_noise / size[clear].max() ** 2)
    # Among n directions of pure noise, the largest stands 2 sqrt(n) errors above zero. But in a
    # small box all directions swell and shrink together, which does no harm.
    own = noise.diagonal().copy()
    excess = (own - 4 * own.min()).clip(0)
    np.fill_diagonal(noise, excess * (_NOISE * (3 + 2 * np.sqrt(len(noise)))) ** 2)
    kept = list(range(len(noise)))
    while len(kept) > 1:
        rows = noise[np.ix_(kept, kept)].sum(axis=1)
        if rows.max() < _NOISE**2 and np.linalg.eigvalsh(metric[:, kept][..., kept]).min() > 0.05:
            break
        kept.pop(int(np.argmax(own[kept] * (rows >= rows.max() / 2))))
    if np.any(metric[:, kept, kept].real <= 0):
        raise RhoError("C(t0) has no direction that is positive in every sample")
    return kept
