"""Names for the NumPy array types that cross module boundaries, and the widths of a batch."""

import numpy as np
from numpy.typing import NDArray

RealArray = NDArray[np.float64]
ComplexArray = NDArray[np.complex128]
IndexArray = NDArray[np.int32]

#: The numbers of right-hand sides that a field can hold.
BATCHES = (4, 8, 16, 32)
