"""Some rows of a dataset, which are read only when they are asked for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


class Rows:
    """It is indexed as an array of just those rows would be, with a number first, or with ()."""

    def __init__(self, dataset: Any, rows: range) -> None:
        self._dataset, self._rows = dataset, rows
        self.shape: tuple[int, ...] = (len(rows), *dataset.shape[1:])

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> NDArray[Any]:
        first, *others = (index or (slice(None),)) if isinstance(index, tuple) else (index,)
        rows = self._rows[first]
        where = slice(rows.start, rows.stop, rows.step) if isinstance(rows, range) else rows
        return np.asarray(self._dataset[where, *others])
