"""The part of an operator basis in which C(t0) is positive beyond its noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.errors import RhoError
from rhogpu.spectrum.resampling import Resampling

_CONDITION = 1e-9
_NOISE = 0.25


@dataclass(frozen=True)
class Basis:
    #: (operator, direction), with V^+ C(t0) V = 1 on the full ensemble
    vectors: ComplexArray
    #: What was cut, and why.
    cuts: tuple[str, ...]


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
        names = ", ".join(operators[i] for i in np.flatnonzero(~positive))
        cuts.append(f"{names}: not positive beyond the noise at t0 = {t0}")
    if not kept.size:
        raise RhoError(f"no operator's correlator is positive beyond its noise at t0 = {t0}")
    normalise = np.eye(len(size))[:, kept] / np.sqrt(size[kept])
    values, vectors = np.linalg.eigh(normalise.T @ metric[0] @ normalise)
    values, vectors = values[::-1], vectors[:, ::-1]
    rank = int(np.count_nonzero(values > _CONDITION * values[0]))
    whitened = normalise @ vectors[:, :rank] / np.sqrt(values[:rank])
    rank = _quiet_rank(*(whitened.conj().T @ c @ whitened for c in (metric, later)), resampling)
    if rank < len(kept):
        cuts.append(
            f"{len(kept) - rank} of {len(kept)} directions of C(t0 = {t0}) are nearly dependent, "
            f"negative or noisy (relative eigenvalues {values[rank] / values[0]:.1e} and below)"
        )
    return Basis(whitened[:, :rank], tuple(cuts))


def variances(matrices: ComplexArray, resampling: Resampling) -> RealArray:
    return resampling.error(matrices.real) ** 2 + resampling.error(matrices.imag) ** 2


def _quiet_rank(metric: ComplexArray, later: ComplexArray, resampling: Resampling) -> int:
    """Noise in any row of the whitened matrices would pass for a state, or mix with a true one."""
    leading = later[0, 0, 0].real
    noise = variances(metric, resampling)
    if leading > 0:
        noise = np.maximum(noise, variances(later, resampling) / leading**2)
    for rank in range(len(noise), 1, -1):
        quiet = noise[:rank, :rank].sum(axis=1).max() < _NOISE**2
        if quiet and np.linalg.eigvalsh(metric[:, :rank, :rank]).min() > 0.05:
            return rank
    return 1
