"""What the gauge kernels compute, in plain NumPy that reads like the formulas. It is slow."""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import product

import numpy as np
from scipy.linalg import expm

from rhogpu.arrays import ComplexArray, RealArray

_SUBGROUPS = ((0, 1), (1, 2), (2, 0))


def staples(along: ComplexArray, sideways: ComplexArray, mu: int, nu: int) -> ComplexArray:
    """The two paths from x to x + mu that step aside along nu."""
    up = sideways @ _shift(along, nu) @ _dagger(_shift(sideways, mu))
    down = _dagger(sideways) @ along @ _shift(sideways, mu)
    return up + _shift(down, nu, -1)


def staple_sum(
    links: ComplexArray, mu: int, directions: int = 4, spatial_weight: float = 1
) -> ComplexArray:
    u, sides = np.moveaxis(links, 4, 0), (nu for nu in range(directions) if nu != mu)
    weights = {nu: 1 if 3 in (mu, nu) else spatial_weight for nu in sides}
    return np.asarray(sum(w * staples(u[mu], u[nu], mu, nu) for nu, w in weights.items()))


def project_u3(w: ComplexArray) -> ComplexArray:
    """W (W^+ W)^(-1/2)"""
    left, _, right = np.linalg.svd(w)
    return np.asarray(left @ right)


def project_su3(w: ComplexArray) -> ComplexArray:
    """The maximum of Re tr V W^+, climbed to in one SU(2) subgroup after another."""
    v = project_u3(w)
    v /= (np.linalg.det(v) ** (1 / 3))[..., None, None]
    for _ in range(2000):
        before = v
        for pair in _SUBGROUPS:
            v = _best_turn(v @ _dagger(w), pair) @ v
        if np.abs(v - before).max() < 1e-14:
            break
    return v


def hyp(
    links: ComplexArray,
    alpha: Sequence[float],
    project: Callable[[ComplexArray], ComplexArray],
) -> ComplexArray:
    """nHYP with project_u3, and HYP with project_su3."""

    @cache
    def fat(mu: int, barred: frozenset[int]) -> ComplexArray:
        thin, sides = links[..., mu, :, :], set(range(4)) - barred - {mu}
        if not sides:
            return thin
        total = sum(staples(fat(mu, barred | {nu}), fat(nu, barred | {mu}), mu, nu) for nu in sides)
        weight = alpha[len(barred)]
        exists, smeared = thin.any(axis=(-2, -1)), np.zeros_like(thin)
        smeared[exists] = project(((1 - weight) * thin + weight / (2 * len(sides)) * total)[exists])
        return smeared

    return np.stack([fat(mu, frozenset()) for mu in range(4)], axis=4)


def stout_step(links: ComplexArray, rho: float, directions: int = 4) -> ComplexArray:
    smeared = links.copy()
    for mu in range(directions):
        u = links[..., mu, :, :]
        omega = rho * staple_sum(links, mu, directions) @ _dagger(u)
        x = (omega - _dagger(omega)) / 2
        x -= _trace(x)[..., None, None] * np.eye(3) / 3
        smeared[..., mu, :, :] = expm(x) @ u
    return smeared


def overrelax(links: ComplexArray, mu: int, spatial_weight: float = 1) -> ComplexArray:
    """Each U_mu (t, z, y, x, 3, 3) after reflection in its subgroups, with all other links held."""
    u, around = links[..., mu, :, :], _dagger(staple_sum(links, mu, 4, spatial_weight))
    for pair in _SUBGROUPS:
        turn = _best_turn(u @ around, pair)
        u = turn @ turn @ u
    return u


def wilson_loops(
    links: ComplexArray,
    distances: int,
    times: int,
    planes: Sequence[tuple[int, int]] = ((0, 3), (1, 3), (2, 3)),
) -> RealArray:
    """The mean of the loops that hold no absent link, with r and t along each plane's two axes."""

    def line(mu: int, length: int) -> ComplexArray:
        u = links[..., mu, :, :]
        return u if length == 1 else u @ _shift(line(mu, length - 1), mu)

    loops = np.zeros((distances, times))
    for (mu, nu), r, t in product(planes, range(1, distances + 1), range(1, times + 1)):
        space, time = line(mu, r), line(nu, t)
        loop = space @ _shift(time, mu, r) @ _dagger(time @ _shift(space, nu, t))
        loops[r - 1, t - 1] += _trace(loop[loop.any(axis=(-2, -1))]).real.mean() / 3 / len(planes)
    return loops


def _best_turn(m: ComplexArray, pair: tuple[int, int]) -> ComplexArray:
    """The g in that subgroup which maximises Re tr g m."""
    i, j = pair
    a, b = m[..., i, i].conj() + m[..., j, j], m[..., j, i].conj() - m[..., i, j]
    a, b = (a, b) / np.hypot(abs(a), abs(b))
    g = np.zeros_like(m) + np.eye(3)
    g[..., i, i], g[..., i, j], g[..., j, i], g[..., j, j] = a, b, -b.conj(), a.conj()
    return g


def _shift(field: ComplexArray, mu: int, steps: int = 1) -> ComplexArray:
    return np.roll(field, -steps, axis=3 - mu)


def _dagger(field: ComplexArray) -> ComplexArray:
    return field.conj().mT


def _trace(field: ComplexArray) -> ComplexArray:
    return np.asarray(np.trace(field, axis1=-2, axis2=-1))
