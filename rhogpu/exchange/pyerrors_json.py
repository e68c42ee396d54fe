"""Correlators in pyerrors' JSON, gzipped or not.

pyerrors' own reader would bring pandas, iminuit and autograd, and unpacks without a limit.
"""

import gzip
import math
import zlib
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from rhogpu.errors import RhoError, read_error
from rhogpu.exchange.correlator_rows import MOST_TEXT, WHAT, Catalogue, CorrelatorRows

_GZIP, _MARK = b"\x1f\x8b", b"\xef\xbb\xbf"
_PIECE = 2**22


class _Replica(BaseModel):
    name: str
    #: Each row is a configuration's number, followed by its sample minus `value`.
    deltas: list[list[float]] = Field(fail_fast=True)


class _Ensemble(BaseModel):
    id: str
    replica: list[_Replica] = Field(fail_fast=True)


class _Entry(BaseModel):
    layout: str = Field("1", pattern=r"^ *[0-9]{1,9}( *, *[0-9]{1,9}){0,7} *$")
    value: list[float] = Field(fail_fast=True)
    data: list[_Ensemble] = Field([], fail_fast=True)
    #: Errors that come from a covariance matrix, and not from configurations.
    cdata: list[object] = []


class _Document(BaseModel):
    obsdata: list[_Entry] = Field(fail_fast=True)


def is_pyerrors(path: Path) -> bool:
    try:
        with path.open("rb") as stream:
            start = stream.read(100)
    except OSError as fault:
        raise read_error(path, WHAT, fault) from None
    return start.removeprefix(_MARK).lstrip().startswith((_GZIP, b"{"))


def pyerrors_correlators(path: Path) -> Catalogue:
    """Its entries go by their positions, from 0."""
    try:
        entries = _Document.model_validate_json(_unpacked(path)).obsdata
    except ValidationError as invalid:
        error = invalid.errors(include_input=False)[0]
        where = ".".join(map(str, error["loc"])) or "its text"
        raise RhoError(f"{path} is not pyerrors' JSON. {where}: {error['msg']}") from None
    return {
        str(position): partial(_read, path, entry)
        for position, entry in enumerate(entries)
        if len(entry.value) > 1
    }


def _unpacked(path: Path) -> bytes:
    pieces: list[bytes] = []
    try:
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == _GZIP else file
            while piece := stream.read(_PIECE):
                pieces.append(piece)
                if len(pieces) * _PIECE > MOST_TEXT:
                    raise RhoError(f"{path} unpacks to over {MOST_TEXT >> 20} MiB, the limit")
    except (gzip.BadGzipFile, EOFError, zlib.error) as fault:
        raise RhoError(f"cannot read the {WHAT} {path}: {fault}") from None
    except OSError as fault:
        raise read_error(path, WHAT, fault) from None
    return b"".join(pieces).removeprefix(_MARK)


def _read(path: Path, entry: _Entry) -> CorrelatorRows:
    shape = [int(length) for length in entry.layout.split(",")]
    if math.prod(shape) != len(entry.value):
        raise RhoError(f"{path}: the layout {entry.layout} does not fit {len(entry.value)} values")
    if len(entry.data) != 1:
        names = ", ".join(ensemble.id for ensemble in entry.data[:10]) or "none"
        raise RhoError(f"{path}: a correlator must come from one ensemble, and this has: {names}")
    replicas = entry.data[0].replica
    rows = [row for replica in replicas for row in replica.deltas]
    if not rows or any(len(row) != 1 + len(entry.value) for row in rows):
        raise RhoError(f"{path}: its rows of deltas must each have a number for every value")
    table = np.array(rows)
    if not np.all(np.abs(table[:, 0]) < 2**53):
        raise RhoError(f"{path}: each row of deltas must begin with its configuration's number")
    with np.errstate(all="ignore"):
        data = table[:, 1:] + entry.value
    return CorrelatorRows(
        data.reshape(len(rows), *(shape[:1] if shape[1:] == [1] else shape)),
        numbers=table[:, 0].astype(int).tolist(),
        chains=[replica.name for replica in replicas for _ in replica.deltas],
        notes=("its errors from a covariance matrix (cdata) are ignored",) * bool(entry.cdata),
    )
