"""The plain operator on a field too large for its whole matrix, to check results with."""

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix


class SliceRows:
    """The rows of D on time slice 1, which reach slices 0 to 2 and no boundary."""

    def __init__(self, links: ComplexArray, action: QuarkAction) -> None:
        matrix = dirac_matrix(links[:3], action, antiperiodic=False)
        size = matrix.shape[0] // 3
        self._rows = matrix[size : 2 * size]

    def apply(self, fields: ComplexArray) -> ComplexArray:
        """From (field, t, z, y, x, spin, colour) to (field, z, y, x, spin, colour)."""
        image = self._rows @ fields[:, :3].reshape(len(fields), -1).T
        return np.asarray(image.T.reshape(fields[:, 1].shape))
