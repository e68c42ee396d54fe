"""The reweighting factors that openQCD's ms1 writes, in its three layouts.

The file is little-endian and has no magic number. Factor k has parts[k] parts of sources[k]
sources each, and is the product over its parts of the mean over sources of exp(-lnr).

    version     header                                each factor, after a configuration's number
    2.x         2 factors, parts[], sources[], 0      the arrays sqn and lnr, in double-double
    1.4, 1.6    factors, parts[], sources[]           for each part, sqn[] and lnr[]
    up to 1.2   factors, sources[]                    sqn[] and lnr[]
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError

MOST_FACTORS, MOST_PARTS, MOST_SOURCES = 64, 256, 4096


@dataclass(frozen=True)
class _Layout:
    version: str
    #: In bytes.
    header: int
    parts: list[int]
    sources: list[int]

    @property
    def record(self) -> np.dtype[np.void]:
        fields: list[Any] = [("number", "<i4")]
        for k, (parts, sources) in enumerate(zip(self.parts, self.sources, strict=True)):
            if self.version == "2.x":
                array = [("head", "<i4", 4), ("values", "<f8", (parts, sources, 2))]
                fields.append((str(k), array, 2))
            else:
                fields.append((str(k), "<f8", (parts, 2, sources)))
        return np.dtype(fields)

    def logarithms(self, records: NDArray[np.void]) -> list[RealArray]:
        """lnr (configuration, part, source) of each factor."""
        factors = [records[str(k)] for k in range(len(self.parts))]
        if self.version == "2.x":
            return [factor["values"][:, 1].sum(axis=-1) for factor in factors]
        return [factor[:, :, 1] for factor in factors]

    def sound(self, records: NDArray[np.void]) -> NDArray[np.bool_]:
        """Each array of 2.x repeats its shape. In the others, sqn is a field's squared norm."""
        sound = np.asarray(records["number"] >= 0)
        for k, (parts, sources) in enumerate(zip(self.parts, self.sources, strict=True)):
            factor = records[str(k)]
            if self.version == "2.x":
                sound &= (factor["head"] == [2, parts, 2 * sources, 8]).all(axis=(1, 2))
            else:
                norms = factor[:, :, 0]
                sound &= ((norms == 0) | ((norms > 1e-30) & (norms < 1e30))).all(axis=(1, 2))
        return sound


def is_openqcd(raw: bytes) -> bool:
    """No text begins with two small integers, but for UTF-32 with no byte-order mark."""
    first, second = np.frombuffer(raw[:8].ljust(8, b"\0"), "<i4").tolist()
    return bool(0 < first <= 2 * MOST_FACTORS and 0 < second <= MOST_SOURCES)


def openqcd_factors(path: Path, raw: bytes) -> tuple[list[int], RealArray]:
    """The configurations' numbers as they are stored, and W (configuration, factor)."""
    readings, faults = [], []
    for layout in _layouts(raw):
        count, rest = divmod(len(raw) - layout.header, layout.record.itemsize)
        records = np.frombuffer(raw, layout.record, count, layout.header)
        sound = int(np.argmin([*layout.sound(records), False]))
        if sound == count > 0 and not rest:
            readings.append((layout, records))
        elif sound:
            fault = "it is cut short" if sound == count else "it is damaged"
            last = f"after configuration {records['number'][sound - 1]}"
            faults.append((sound, f"{fault} {last}, in the layout of openQCD {layout.version}"))
    if not readings:
        unknown = "it holds no configuration in any layout of openQCD's ms1.dat"
        raise RhoError(
            f"cannot read the weights in {path}: {max(faults)[1] if faults else unknown}"
        )
    if len(readings) > 1 and readings[0][0].version != "2.x":
        raise RhoError(
            f"{path} fits the layouts of both openQCD 1.2 and 1.4. Give the weights as a table."
        )
    layout, records = readings[0]
    with np.errstate(all="ignore"):
        logs = [
            (logsumexp(-lnr, axis=2) - np.log(lnr.shape[2])).sum(axis=1)
            for lnr in layout.logarithms(records)
        ]
        return records["number"].tolist(), np.exp(np.column_stack(logs))


def _layouts(raw: bytes) -> list[_Layout]:
    """Those whose header the file could begin with, the newest first."""
    first, *words = np.frombuffer(raw, "<i4", min(len(raw) // 4, 2 * MOST_FACTORS + 2)).tolist()
    half = first // 2
    layouts = [
        _Layout("1.4 or 1.6", 4 + 8 * first, words[:first], words[first : 2 * first]),
        _Layout("1.2", 4 + 4 * first, [1] * first, words[:first]),
    ]
    if first == 2 * half and words[first : first + 1] == [0]:
        layouts.insert(0, _Layout("2.x", 8 + 4 * first, words[:half], words[half:first]))
    return [
        layout
        for layout in layouts
        if 0 < len(layout.parts) == len(layout.sources) <= MOST_FACTORS
        and all(0 < parts <= MOST_PARTS for parts in layout.parts)
        and all(0 < sources <= MOST_SOURCES for sources in layout.sources)
        and layout.header + 16 * int(np.dot(layout.parts, layout.sources)) <= len(raw)
    ]
