"""Correlators (config, t, ...) written as other programs write them."""

import gzip
import json

import h5py
import numpy as np


def write_rows(path, data, tag=""):
    path.write_text("".join(f"{tag} {' '.join(map(repr, row))}\n" for row in data.tolist()))


def pyerrors_document(data):
    flat = data.reshape(len(data), -1)
    deltas = [[number, *row] for number, row in enumerate((flat - flat.mean(0)).tolist(), 1)]
    entry = {
        "type": "Corr",
        "layout": ", ".join(map(str, data.shape[1:])),
        "value": flat.mean(0).tolist(),
        "data": [{"id": "A", "replica": [{"name": "A", "deltas": deltas}]}],
    }
    return {"obsdata": [entry]}


def write_pyerrors(path, data):
    path.write_bytes(gzip.compress(json.dumps(pyerrors_document(data)).encode(), mtime=0))


def write_by_configuration(path, data, pattern="cfg{}"):
    with h5py.File(path, "a") as file:
        for number, row in enumerate(data):
            file.create_dataset(pattern.format(4 * number), data=row, track_times=False)


def write_sigmond(path, data, first_time=0, sampling=None, operator="pion ROT {}", bins=None):
    """One triangle of Hermitian matrices, with no imaginary part on the diagonal."""
    kind = "Samplings" if sampling else "Bins"
    header = f"<MCBinsInfo><NumberOfBins>{bins or len(data)}</NumberOfBins></MCBinsInfo>"
    header += f"<MCSamplingInfo><{sampling}/></MCSamplingInfo>" if sampling else ""
    with h5py.File(path, "a") as file:
        if "Info" not in file:
            file["Info/FIdentifier"] = np.bytes_(f"Sigmond--{kind}File")
            file["data/Header"] = np.bytes_(f"<Sigmond{kind}File>{header}</Sigmond{kind}File>")
        for t, i, j in np.ndindex(data.shape[1:]):
            ends = " ".join(f"GI{{{operator.format(9 + n)}}}" for n in (i, j))
            parts = {"Re": data[:, t, i, j].real, "Im": data[:, t, i, j].imag}
            for arg in ["Re"] * (i <= j) + ["Im"] * (i < j):
                entry = f"<CorrT>{ends} time={first_time + t} HermMat<|CorrT><Arg>{arg}<|Arg>"
                file[f"data/Values/<MCObservable>{entry}<|MCObservable>"] = parts[arg]
