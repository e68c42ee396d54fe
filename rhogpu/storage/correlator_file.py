"""correlators.h5: all that the analysis needs, for one configuration or for an ensemble."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.storage.checkpoint import (
    VERSION_3_PARAMETERS,
    DamagedError,
    new_checkpoint,
    open_checkpoint,
)
from rhogpu.storage.content import Content, content_text, parse_content
from rhogpu.storage.retry import patiently

KIND = "correlators"
#: The first with the operators' contents. A file gets a later one only if it needs that.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class CorrelatorMatrix:
    #: (config, t, sink operator, source operator), neither folded nor symmetrised
    data: ComplexArray
    operators: tuple[str, ...]
    momentum: tuple[int, ...]
    irrep: str
    polarisation: tuple[int, ...]
    #: An int where it is whole.
    isospin: float
    #: By the operator's name. One whose content is not known has no entry.
    contents: dict[str, Content] = field(default_factory=dict)


@dataclass(frozen=True)
class Profile:
    """The smearing profile Psi(r)."""

    distance: RealArray
    #: (config, width, distance)
    psi: RealArray
    #: Numbers of modes.
    widths: tuple[int, ...]


@dataclass(frozen=True)
class CorrelatorSet:
    configs: tuple[str, ...]
    #: By name, such as "rho/001".
    channels: dict[str, CorrelatorMatrix]
    #: dims (x, y, z, t), boundary, kappa, csw, widths, source_times and the other settings.
    parameters: dict[str, Any]
    profile: Profile | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    record: dict[str, Any] = field(default_factory=dict)
    #: Of the file that this was read from.
    fingerprint: str = ""
    format_version: int = FORMAT_VERSION
    #: With open boundaries: the pion at rest as (config, source t, sink t), both counted from the
    #: bulk's first slice. NaN for a slice that is no source time.
    bulk_pion: RealArray | None = None


def write_correlators(path: Path, correlators: CorrelatorSet) -> None:
    assert correlators.format_version >= FORMAT_VERSION
    parameters, inputs = correlators.parameters, correlators.inputs
    version = FORMAT_VERSION if VERSION_3_PARAMETERS.isdisjoint(parameters) else 3
    with new_checkpoint(Path(path), KIND, parameters, inputs, version=version) as file:
        file.record = correlators.record
        file.add("configs", list(correlators.configs))
        for name, matrix in correlators.channels.items():
            file.add(
                name,
                np.asarray(matrix.data, np.complex128),
                operators=list(matrix.operators),
                momentum=matrix.momentum,
                irrep=matrix.irrep,
                polarisation=matrix.polarisation,
                isospin=matrix.isospin,
                contents=[content_text(matrix.contents.get(o)) for o in matrix.operators],
            )
        if (profile := correlators.profile) is not None:
            file.add("profile/distance", profile.distance)
            file.add("profile/psi", profile.psi, widths=profile.widths)
        if correlators.bulk_pion is not None:
            file.add("bulk_pion", np.asarray(correlators.bulk_pion, np.float64))


def read_correlators(path: str | Path) -> CorrelatorSet:
    """The whole file, verified and as it stands. operators/stored.py migrates old versions."""
    try:
        return patiently(lambda: _read(Path(path)), Path(path), "correlator file")
    except DamagedError as fault:
        remedy = "Use a fresh copy of the correlators.h5 that `rho contract` writes."
        raise DamagedError(fault.path, f"{fault}. {remedy}") from None


def _read(path: Path) -> CorrelatorSet:
    with open_checkpoint(path, KIND) as (header, file):
        channels = {
            name: CorrelatorMatrix(
                file[name][()],
                tuple(attributes["operators"]),
                tuple(attributes["momentum"].tolist()),
                attributes["irrep"],
                tuple(attributes["polarisation"].tolist()),
                attributes["isospin"].item(),
                _contents(attributes["operators"], attributes.get("contents", ())),
            )
            for name in header.hashes
            if "operators" in (attributes := file[name].attrs)
        }
        profile = None
        if "profile" in file:
            psi = file["profile/psi"]
            widths = tuple(psi.attrs["widths"].tolist())
            profile = Profile(file["profile/distance"][()], psi[()], widths)
        return CorrelatorSet(
            tuple(file["configs"].asstr()[()]),
            channels,
            header.parameters,
            profile,
            header.inputs,
            header.record,
            header.fingerprint,
            header.format_version,
            file["bulk_pion"][()] if "bulk_pion" in file else None,
        )


def _contents(operators: Iterable[str], texts: Iterable[str]) -> dict[str, Content]:
    parsed = zip(operators, map(parse_content, texts), strict=False)
    return {name: content for name, content in parsed if content}
