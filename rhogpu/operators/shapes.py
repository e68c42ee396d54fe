"""Derivative shapes, as factors that act on the plane wave e, the last one first.

    Rx: X -> X N_x      Lx: X -> N_x^+ X      Dx = (Rx - Lx) / 2      LR: X -> sum_j N_j^+ X N_j

So ("Dx",) is {e, N_x} / 2.
"""

from functools import cache
from typing import TypeAlias

Shape: TypeAlias = tuple[str, ...]
Axes: TypeAlias = tuple[int, ...]

AXES = "xyz"
# Each factor as a sum of (weight, derivatives on the left modes, derivatives on the right modes).
FACTORS: dict[str, list[tuple[float, Axes, Axes]]] = {
    "LR": [(1.0, (axis,), (axis,)) for axis in range(3)],
    **{f"L{name}": [(1.0, (axis,), ())] for axis, name in enumerate(AXES)},
    **{f"R{name}": [(1.0, (), (axis,))] for axis, name in enumerate(AXES)},
    **{f"D{name}": [(0.5, (), (axis,)), (-0.5, (axis,), ())] for axis, name in enumerate(AXES)},
}


def derivative_terms(shape: Shape) -> list[tuple[float, Axes, Axes]]:
    """V^+ shape V as a sum of weight (N_left V)^+ e (N_right V), with axes in order of action."""
    terms: list[tuple[float, Axes, Axes]] = [(1.0, (), ())]
    for factor in shape:
        terms = [
            (weight * scale, left + more_left, right + more_right)
            for weight, left, right in terms
            for scale, more_left, more_right in FACTORS[factor]
        ]
    return terms


@cache
def adjoint_shape(shape: Shape) -> tuple[int, Shape]:
    """The sign and shape of the adjoint, whose momentum is the opposite one."""
    sides = str.maketrans("LR", "RL")
    sign = (-1) ** sum(factor[0] == "D" for factor in shape)
    return sign, tuple(factor if factor == "LR" else factor.translate(sides) for factor in shape)
