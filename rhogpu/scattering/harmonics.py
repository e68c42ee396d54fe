"""The irreps of a frame's little group, and the harmonics that belong to one row of each.

Nothing is tabulated. The irreps are split off the regular representation, named by Mulliken's rules
from their characters, and projected out of the real spherical harmonics about the axis d.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import sph_harm_y

from rhogpu.arrays import RealArray
from rhogpu.operators.operator import Vector
from rhogpu.operators.symmetry import little_group

HIGHEST_WAVE = 3
_ROUNDING = 1e-9
_QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
_SWAP_Y_AND_Z = np.eye(3)[[0, 2, 1]]


def axis_of(d: Sequence[int]) -> Vector:
    """(0,0,0), (0,0,1), (0,1,1) or (1,1,1): the direction into which the cubic group turns d."""
    x, y, z = sorted(int(n != 0) for n in d)
    return x, y, z


@cache
def irreps(axis: Vector) -> dict[str, RealArray]:
    """By name, the weights dim/|G| D_00(g) that project on one row. All these irreps are real."""
    group = _matrices(axis)
    place = {g.astype(int).tobytes(): index for index, g in enumerate(group)}
    product = np.array([[place[(g @ h).astype(int).tobytes()] for h in group] for g in group])
    # A generic sum of multiplications from the right commutes with those from the left, and
    # with nothing more. So each of its eigenspaces carries one irrep.
    generic = np.zeros(product.shape)
    generic[np.arange(len(group))[:, None], product] = _generic(len(group))
    values, vectors = np.linalg.eigh(generic + generic.T)
    found = {}
    for space in np.split(vectors, np.flatnonzero(np.diff(values) > _ROUNDING) + 1, axis=1):
        matrices = space[product].mT @ space
        name = _mulliken_name(axis, group, np.trace(matrices, axis1=1, axis2=2))
        found[name] = matrices[:, 0, 0] * space.shape[1] / len(group)
    return dict(sorted(found.items()))


@cache
def occurrences(axis: Vector, irrep: str, waves: tuple[int, ...]) -> tuple[int, ...]:
    """Each l of `waves`, as often as it holds the irrep."""
    return tuple(ell for ell in waves for _ in _coefficients(axis, irrep, ell))


def row_harmonics(axis: Vector, irrep: str, waves: tuple[int, ...], r: RealArray) -> RealArray:
    """sqrt(4 pi) |r|^l Y(r) of the row's orthonormal harmonics, as (..., occurrence)."""
    parts = [_harmonics(axis, ell, r) @ _coefficients(axis, irrep, ell).T for ell in waves]
    return np.concatenate(parts, axis=-1)


def _matrices(axis: Vector) -> RealArray:
    return np.array([rotation.matrix for rotation in little_group(axis)])


def _generic(count: int) -> RealArray:
    """Numbers from -1 to 1 with no relation between them."""
    return np.sin(np.arange(1.0, count + 1) ** 2)


def _mulliken_name(axis: Vector, group: RealArray, characters: RealArray) -> str:
    def odd(element: RealArray) -> bool:
        return bool(characters[np.all(group == element, axis=(1, 2))].item() < 0)

    dimension = round(characters.max())
    if not any(axis):
        number = "" if dimension == 2 else "12"[odd(_QUARTER_TURN)]
        return "AET"[dimension - 1] + number + "gu"[odd(-np.eye(3))]
    if dimension == 2:
        return "E"
    # B changes sign under a turn about d, and 2 under the mirror that keeps x.
    letter = "AB"[bool(characters[np.linalg.det(group) > 0].min() < 0)]
    return letter + "12"[odd(np.diag([1.0, -1, 1]) if sum(axis) == 1 else _SWAP_Y_AND_Z)]


def _harmonics(axis: Vector, ell: int, r: RealArray) -> RealArray:
    """All real ones (..., 2l + 1) about the axis, by rising |m|."""
    polar = np.array(axis if any(axis) else (0, 0, 1), float)
    polar /= np.linalg.norm(polar)
    second = np.cross(polar, [1, 0, 0])
    second /= np.linalg.norm(second)
    x, y, z = r @ np.cross(second, polar), r @ second, r @ polar
    angles = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    columns = [sph_harm_y(ell, 0, *angles).real]
    for m in range(1, ell + 1):
        harmonic = np.sqrt(2) * sph_harm_y(ell, m, *angles)
        columns += [harmonic.real, harmonic.imag]
    size = np.sqrt(4 * np.pi) * np.linalg.norm(r, axis=-1, keepdims=True) ** ell
    return np.asarray(size * np.stack(columns, axis=-1))


@cache
def _coefficients(axis: Vector, irrep: str, ell: int) -> RealArray:
    """(occurrence, 2l + 1), by Gram and Schmidt from the projected harmonics."""
    points = _generic(12 * (2 * ell + 1)).reshape(-1, 3)
    projected = np.tensordot(
        irreps(axis)[irrep], _harmonics(axis, ell, points @ _matrices(axis)), 1
    )
    projector = np.linalg.lstsq(_harmonics(axis, ell, points), projected)[0]
    basis = np.zeros((0, 2 * ell + 1))
    for vector in projector:
        rest = vector - basis.T @ basis @ vector
        if np.linalg.norm(rest) > _ROUNDING:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    return basis
