"""Euclidean gamma matrices in the DeGrand-Rossi basis; g5 = gx gy gz gt = diag(1, 1, -1, -1)."""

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
GAMMA5: ComplexArray = GAMMA[0] @ GAMMA[1] @ GAMMA[2] @ GAMMA[3]
GAMMA.flags.writeable = GAMMA5.flags.writeable = False
