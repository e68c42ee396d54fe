"""The plain operator on a field too large for its whole matrix, to check results with."""

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix


class SliceRows:
    """The rows of D on one time slice, which reach the two beside it and no boundary."""

    def __init__(self, links: ComplexArray, action: QuarkAction, time: int = 1) -> None:
        self._slices = slice(time - 1, time + 2)
        matrix = dirac_matrix(links[self._slices], action, antiperiodic=False)
        size = matrix.shape[0] // 3
        self._rows = matrix[size : 2 * size]

    def apply(self, fields: ComplexArray) -> ComplexArray:
        """From (field, t, z, y, x, spin, colour) to (field, z, y, x, spin, colour)."""
        image = self._rows @ fields[:, self._slices].reshape(len(fields), -1).T
        return np.asarray(image.T.reshape(fields[:, 1].shape))
