"""Files of reweighting factors, written from the description of their layouts."""

import struct

import numpy as np

LAYOUTS = ("2.x", "1.6", "1.2")


def ms1_bytes(layout, numbers, logarithms):
    """`logarithms` has lnr (configuration, part, source) for each factor."""
    parts, sources = ([lnr.shape[axis] for lnr in logarithms] for axis in (1, 2))
    count = len(logarithms)
    header = {
        "2.x": [2 * count, *parts, *sources, 0],
        "1.6": [count, *parts, *sources],
        "1.2": [count, *sources],
    }[layout]
    raw = struct.pack(f"<{len(header)}i", *header)
    for row, number in enumerate(numbers):
        raw += struct.pack("<i", number)
        for lnr in (factor[row] for factor in logarithms):
            sqn = 3072 + 50 * np.sin(1e3 * lnr)
            if layout != "2.x":
                raw += np.stack([sqn, lnr], axis=1).astype("<f8").tobytes()
                continue
            for array in (sqn, lnr):
                raw += struct.pack("<4i", 2, len(lnr), 2 * lnr.shape[1], 8)
                raw += np.stack([0.75 * array, 0.25 * array], axis=-1).astype("<f8").tobytes()
    return raw


def write_table(path, configurations, weights):
    rows = zip(configurations, weights, strict=True)
    path.write_text("".join(f"{name} {float(weight)!r}\n" for name, weight in rows))
    return str(path)
