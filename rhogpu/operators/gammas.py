"""Euclidean gamma matrices in the DeGrand-Rossi basis; g5 = gx gy gz gt = diag(1, 1, -1, -1).

Their 16 products are bit masks: 0b0101 is gx gz, and 0b1111 is g5.
"""

from functools import cache, reduce

import numpy as np

from rhogpu.arrays import ComplexArray

GAMMA: ComplexArray = np.array(
    [
        [[0, 0, 0, 1j], [0, 0, 1j, 0], [0, -1j, 0, 0], [-1j, 0, 0, 0]],
        [[0, 0, 0, -1], [0, 0, 1, 0], [0, 1, 0, 0], [-1, 0, 0, 0]],
        [[0, 0, 1j, 0], [0, 0, 0, -1j], [-1j, 0, 0, 0], [0, 1j, 0, 0]],
        [[0, 0, 1, 0], [0, 0, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]],
    ]
)
GAMMA.flags.writeable = False

GT, G5 = 0b1000, 0b1111


def directions(mask: int) -> list[int]:
    return [mu for mu in range(4) if mask >> mu & 1]


MATRICES: ComplexArray = np.array(
    [reduce(np.matmul, GAMMA[directions(mask)], np.eye(4, dtype=complex)) for mask in range(16)]
)
MATRICES.flags.writeable = False
GAMMA5: ComplexArray = MATRICES[G5]


@cache
def multiply(*masks: int) -> tuple[int, int]:
    """The product's sign and mask."""
    sign, product = 1, 0
    for mask in masks:
        for mu in directions(mask):
            sign *= (-1) ** (product >> mu + 1).bit_count()
            product ^= 1 << mu
    return sign, product


@cache
def adjoint_sign(mask: int, between: int) -> int:
    """s in B Gamma^+ B = s Gamma, for B = gt or g5."""
    return multiply(between, *(1 << mu for mu in reversed(directions(mask))), between)[0]
