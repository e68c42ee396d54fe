"""Correlated levels of a known resonance, and the files in which other programs give them."""

import h5py
import numpy as np

from support.level_sets import PAPER_FRAMES, elastic_levels, ensemble


def correlated_levels(method="jackknife", configurations=60):
    return ensemble(*elastic_levels(PAPER_FRAMES)[:2], 0, configurations, method)


def write_table(path, levels, errors=True, **columns):
    """Rounded as a paper would."""
    columns = {"energy": levels.energies[0].round(4), **columns}
    if errors:
        columns["error"] = levels.error(levels.energies).round(4)
    lines = [",".join(["dx,dy,dz,irrep", *columns])]
    for frame, *cells in zip(levels.frames, *columns.values(), strict=True):
        lines.append(",".join(map(str, [*frame.d, frame.irrep, *cells])))
    path.write_text("\n".join(lines))
    return path


def write_sigmond(path, observables, sampling="<Jackknife/>", kind="Samplings"):
    header = (
        f"<SigmondSamplingsFile><MCSamplingInfo>{sampling}</MCSamplingInfo></SigmondSamplingsFile>"
    )
    with h5py.File(path, "w") as file:
        file["Info/FIdentifier"] = np.bytes_(f"Sigmond--{kind}File")
        file["root/Header"] = np.bytes_(header)
        for name, values in observables.items():
            file[f"root/Values/<MCObservable><Info>{name} n re<|Info><|MCObservable>"] = values
    return path
