"""The potential of one-gluon exchange between static sources on HYP links.

    [1/r] = 4 pi int d^3k / (2 pi)^3 cos(k.r) S(k)^2 / sum_i q_i,    q_i = 4 sin^2(k_i / 2)

S is the factor by which the smearing multiplies a static gluon on a time link (Hasenfratz,
Hoffmann and Knechtli). [1/r] tends to 1/r at large r.
"""

from collections.abc import Sequence

import numpy as np
from scipy.integrate import quad_vec
from scipy.special import ive

from rhogpu.arrays import RealArray

# S^2 couples sites up to two steps apart along each axis.
_OFFSETS = np.array([0, 1, 2, -2, -1])


def form_factor(momenta: RealArray, alpha: Sequence[float]) -> RealArray:
    """S for spatial momenta (3, ...)."""
    outer, middle, inner = alpha
    q = 4 * np.sin(momenta / 2) ** 2
    a, b = np.roll(q, 1, axis=0), np.roll(q, 2, axis=0)
    omega = 1 + middle * (1 + inner - (1 + 2 * inner) * (a + b) / 4 + inner * a * b / 4)
    return np.asarray(1 - outer / 6 * (q * omega).sum(axis=0))


def lattice_coulomb(distances: Sequence[int], alpha: Sequence[float]) -> RealArray:
    """[1/r] along an axis, in infinite volume.

    With 1/q = int ds exp(-s q), the integral over each k_i is a Bessel function.
    """
    momenta = 2 * np.pi * np.indices((len(_OFFSETS),) * 3) / len(_OFFSETS)
    stencil = np.fft.ifftn(form_factor(momenta, alpha) ** 2).real
    along = np.abs(np.add.outer(distances, _OFFSETS))

    def heat_kernel(u: float) -> RealArray:
        s = u * u  # so that the tail falls as 1/u^2, which the quadrature maps to a constant
        across = ive(np.abs(_OFFSETS), 2 * s)
        return np.asarray(2 * u * ive(along, 2 * s) @ (stencil @ across @ across))

    return np.asarray(4 * np.pi * quad_vec(heat_kernel, 0, np.inf, epsabs=1e-10)[0])
