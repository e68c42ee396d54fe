"""energies.h5: the resampled energies, for other fitters. docs/analysis.md specifies it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError, read_error
from rhogpu.statistics.resampling import Method
from rhogpu.storage.checkpoint import DamagedError, new_checkpoint, open_checkpoint, read_header
from rhogpu.storage.json_document import Json

KIND, ENERGIES = "energies", "energies.h5"


@dataclass(frozen=True)
class SampledLevel:
    label: str
    #: (1 + samples,)
    energy: RealArray
    #: Not included in the samples.
    systematic: float
    doubt: str | None
    #: The total momentum and the irrep, where they are known.
    frame: tuple[tuple[int, ...], str] | None = None


@dataclass(frozen=True)
class SampledEnergies:
    levels: Sequence[SampledLevel]
    method: Method
    #: Multiplies the samples' summed squared deviations.
    variance_factor: float
    #: The names of those that were used, and the Markov chain of each if the input named it.
    configs: Sequence[str]
    chains: Sequence[str] | None = None

    @property
    def energies(self) -> RealArray:
        """(1 + samples, level)"""
        return np.column_stack([level.energy for level in self.levels])

    @property
    def covariance(self) -> RealArray:
        """The statistical one."""
        deviations = self.energies[1:] - self.energies[1:].mean(axis=0)
        return np.asarray(self.variance_factor * deviations.T @ deviations)


def write_energies(path: Path, found: SampledEnergies, parameters: Json, inputs: Json) -> None:
    with new_checkpoint(path, KIND, parameters, inputs) as file:
        file.add("configs", list(found.configs))
        if found.chains:
            file.add("chains", list(found.chains))
        if not (levels := found.levels):
            return
        file.add("labels", [level.label for level in levels])
        if frames := [level.frame for level in levels if level.frame]:
            file.add("momentum", np.array([momentum for momentum, _ in frames]))
            file.add("irrep", [irrep for _, irrep in frames])
        energies, factor = found.energies, found.variance_factor
        file.add("energy", energies[0])
        file.add("samples", energies[1:], method=found.method, variance_factor=factor)
        file.add("covariance", found.covariance)
        file.add("systematic", np.array([level.systematic for level in levels]))
        file.add("doubt", [level.doubt or "" for level in levels])


def may_replace(path: Path) -> bool:
    """A slip of the hand must not put energies in place of the correlators."""
    try:
        return not os.path.exists(path) or (
            path.is_file() and (not path.stat().st_size or bool(read_header(path, KIND)))
        )
    except DamagedError:
        return False


def read_energies(path: Path) -> SampledEnergies:
    """Without the levels' frames. Raises RhoError if there is no level."""
    try:
        with open_checkpoint(path, KIND) as (_, file):
            if "labels" not in file:
                raise RhoError(f"{path} holds no energies, as the analysis found none")
            labels, samples = file["labels"].asstr()[()], file["samples"]
            doubts = file["doubt"].asstr()[()] if "doubt" in file else [""] * len(labels)
            columns = labels, np.vstack([file["energy"], samples]).T, file["systematic"], doubts
            levels = [
                SampledLevel(label, energy, float(systematic), doubt or None)
                for label, energy, systematic, doubt in zip(*columns, strict=True)
            ]
            return SampledEnergies(
                levels,
                samples.attrs["method"],
                float(samples.attrs["variance_factor"]),
                file["configs"].asstr()[()].tolist(),
                file["chains"].asstr()[()].tolist() if "chains" in file else None,
            )
    except OSError as fault:
        raise read_error(path, "file of energies", fault) from None
