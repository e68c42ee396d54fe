"""The irrep that a set of operators shares, where it is one of the lowest waves of two mesons."""

import itertools
from collections.abc import Sequence

import numpy as np

from rhogpu.operators.content import content
from rhogpu.operators.operator import Operator, Vector
from rhogpu.operators.symmetry import little_group, project

_ROUNDING = 1e-9
# Shortest first, and of two opposite ones the one that starts with a positive number.
_DIRECTIONS = sorted(
    (v for v in itertools.product((1, 0, -1), repeat=3) if v > (0, 0, 0)), key=np.count_nonzero
)


def shared_irrep(operators: Sequence[Operator], momentum: Vector) -> tuple[str, Vector]:
    """Its name and polarisation: the rho's irrep, "A1" with none for an s wave, or neither.

    K-pi has both waves. Its irreps are named as the rho's, and its s wave at rest is "A1g".
    """
    contents = list(map(content, operators))
    like_kaon_pion = abs(operators[0].strangeness) == 1
    if like_kaon_pion and not any(momentum) and _invariant(operators):
        return "A1g", (0, 0, 0)
    rho_like = operators[0].isospin == 1 and all(found.g_parity == 1 for found in contents)
    if (rho_like or like_kaon_pion) and (polarisation := _polarisation(operators, momentum)):
        return _p_wave_name(momentum, polarisation), polarisation
    has_pair = any(
        all(len(product) == 2 and all(m.pseudoscalar for m in product) for product in c.products)
        for c in contents
    )
    return "A1" if has_pair and _invariant(operators) else "", (0, 0, 0)


def _invariant(operators: Sequence[Operator]) -> bool:
    return not any((project(operator) - operator).terms for operator in operators)


def _polarisation(operators: Sequence[Operator], momentum: Vector) -> Vector | None:
    """If all transform like one vector e. Operators of two rows would find each level twice.

    O of norm 1 transforms like e if <O|g|O> = e^+ g e throughout the little group. By Schur's
    lemma, the sum of <O|g|O>* g is then a multiple of e e^+.
    """
    if any(momentum) and _invariant(operators):
        x, y, z = (int(n) for n in np.array(momentum) // np.gcd.reduce(momentum))
        return x, y, z
    group = little_group(momentum)
    rotations = np.array([rotation.matrix for rotation in group])
    overlaps = np.array([[_overlap(o, g.operator(o)) for g in group] for o in operators])
    vector = np.linalg.eigh(np.tensordot(overlaps.mean(axis=0).conj(), rotations, 1))[1][:, -1]
    if np.abs(overlaps - vector.conj() @ rotations @ vector).max() > _ROUNDING:
        return None
    # A circular or oblique polarisation is named by the nearest plain one of its irrep.
    across = [v for v in _DIRECTIONS if not np.dot(v, momentum)]
    x, y, z = max(across, key=lambda v: round(abs(vector @ v) / np.linalg.norm(v), 9))
    return x, y, z


def _overlap(first: Operator, second: Operator) -> complex:
    """Over the norm of the first. Rotations only permute terms and change their signs."""
    weights = dict(second.terms)
    total = sum(weight.conjugate() * weights.get(term, 0) for term, weight in first.terms)
    return total / sum(abs(weight) ** 2 for _, weight in first.terms)


def _p_wave_name(momentum: Vector, polarisation: Vector) -> str:
    if not any(momentum):
        return "T1u"
    if np.dot(momentum, polarisation):
        return "A1"
    order = len(little_group(momentum))
    if order == 4:
        return "B1" if np.count_nonzero(polarisation) == 1 else "B2"
    return "A2" if order == 2 else "E"
