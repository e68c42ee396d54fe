"""The cubic group with reflections, little groups, and projection onto their irreps."""

import itertools
import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.operators.gammas import directions, multiply
from rhogpu.operators.mesons import integer_vector, require_operators
from rhogpu.operators.operator import Bilinear, Monomial, Operator, Vector, Vertex
from rhogpu.operators.shapes import AXES, Shape


class Rotation(NamedTuple):
    """Takes the unit vector along axis j to signs[j] times that along axes[j]."""

    axes: tuple[int, ...]
    signs: tuple[int, ...]

    @property
    def matrix(self) -> RealArray:
        return np.asarray(np.eye(3)[:, self.axes] * self.signs)

    @property
    def is_proper(self) -> bool:
        return bool(np.linalg.det(self.matrix) > 0)

    def vector(self, vector: Vector) -> Vector:
        image = [0, 0, 0]
        for axis, sign, component in zip(self.axes, self.signs, vector, strict=True):
            image[axis] = sign * component
        return image[0], image[1], image[2]

    def operator(self, operator: Operator) -> Operator:
        return combine(operator, [(self, 1.0)])


CUBIC_GROUP = tuple(
    Rotation(axes, signs)
    for signs in itertools.product((1, -1), repeat=3)
    for axes in itertools.permutations(range(3))
)
IDENTITY, INVERSION = CUBIC_GROUP[0], Rotation((0, 1, 2), (-1, -1, -1))


def little_group(momentum: Vector) -> list[Rotation]:
    return [rotation for rotation in CUBIC_GROUP if rotation.vector(momentum) == momentum]


def combine(operator: Operator, weights: Iterable[tuple[Rotation, float]]) -> Operator:
    """The sum of weight times rotated operator."""
    terms = []
    for rotation, scale in weights:
        for monomial, weight in operator.terms:
            sign, image = _rotate_monomial(rotation, monomial)
            terms.append((image, sign * scale * weight))
    return Operator.from_terms(terms, operator.isospin)


@cache
def row_projectors(momentum: Vector, polarisation: Vector) -> list[list[tuple[Rotation, float]]]:
    """P_r = dim/|G| sum_g D_r0(g) g for each row r of the irrep D that holds the polarisation.

    P_0 projects on the row that transforms like the polarisation; P_r then gives its partners.
    """
    group = little_group(momentum)
    orbit = np.array([rotation.vector(polarisation) for rotation in group], dtype=float)
    basis = np.zeros((0, 3))
    for vector in orbit:
        rest = vector - basis.T @ basis @ vector
        if np.linalg.norm(rest) > 1e-9:
            basis = np.vstack([basis, rest / np.linalg.norm(rest)])
    irrep = np.array([basis @ rotation.matrix @ basis.T for rotation in group])
    if not math.isclose(np.mean(np.trace(irrep, axis1=1, axis2=2) ** 2), 1):
        raise RhoError(
            f"the polarisation {polarisation} lies in no single irrep of momentum {momentum}"
        )
    weights = irrep[:, :, 0].T * len(basis) / len(group)
    return [
        [(g, float(weight)) for g, weight in zip(group, row, strict=True) if abs(weight) > 1e-9]
        for row in weights
    ]


def irrep_rows(momentum: Vector, polarisation: Vector) -> list[list[tuple[Rotation, float]]]:
    """`row_projectors`, where the polarisation (0, 0, 0) stands for the trivial irrep."""
    if any(polarisation):
        return row_projectors(momentum, polarisation)
    group = little_group(momentum)
    return [[(rotation, 1 / len(group)) for rotation in group]]


def project(operator: Operator, polarisation: Sequence[int] | None = None) -> Operator:
    """The part that transforms like `polarisation` under its momentum's little group.

    With no polarisation, the part that is invariant. Reflections belong to the group.
    """
    require_operators(operator)
    if len(operator.momenta) > 1:
        raise RhoError(f"cannot project a sum of total momenta {sorted(operator.momenta)}")
    momentum = max(operator.momenta, default=(0, 0, 0))
    if polarisation is not None:
        vector = integer_vector(polarisation, "polarisation")
        return combine(operator, row_projectors(momentum, vector)[0])
    return combine(operator, irrep_rows(momentum, (0, 0, 0))[0])


def _rotate_monomial(rotation: Rotation, monomial: Monomial) -> tuple[int, Monomial]:
    sign, image = 1, []
    for flavours, vertex in monomial:
        factor, gamma, shape = rotate_structure(rotation, vertex.gamma, vertex.shape)
        sign *= factor
        momentum = rotation.vector(vertex.momentum)
        image.append(Bilinear(flavours, Vertex(gamma, shape, momentum, vertex.width)))
    return sign, tuple(image)


@cache
def rotate_structure(rotation: Rotation, gamma: int, shape: Shape) -> tuple[int, int, Shape]:
    """Gamma matrices and derivatives are vectors, which makes g5 a pseudoscalar."""
    axes, signs = (*rotation.axes, 3), (*rotation.signs, 1)
    sign, mask = multiply(*(1 << axes[mu] for mu in directions(gamma)))
    vectors = directions(gamma) + [AXES.index(factor[1]) for factor in shape if factor != "LR"]
    letters = str.maketrans(AXES, "".join(AXES[axis] for axis in rotation.axes))
    image = tuple(factor.translate(letters) for factor in shape)
    return sign * math.prod(signs[mu] for mu in vectors), mask, image
