"""energies.h5: the resampled energies, for other fitters. docs/analysis.md specifies it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import h5py
import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError, read_error
from rhogpu.scattering.anisotropy import Anisotropy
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
    #: For a level of a pion and another meson, the label of the level that is that meson's mass.
    partner: str | None = None


@dataclass(frozen=True)
class SampledEnergies:
    levels: Sequence[SampledLevel]
    method: Method
    #: Multiplies the samples' summed squared deviations.
    variance_factor: float
    #: The names of those that were used, and the Markov chain of each if the input named it.
    configs: Sequence[str]
    chains: Sequence[str] | None = None
    #: None on an isotropic lattice, and where it `lacks_anisotropy`.
    anisotropy: Anisotropy | None = None
    #: The lattice is anisotropic, but xi was neither given nor found.
    lacks_anisotropy: bool = False
    #: With reweighting: each configuration's weight, and the equal bins that they are worth.
    weights: RealArray | None = None
    effective_bins: int | None = None

    @property
    def with_anisotropy_as_level(self) -> "SampledEnergies":
        """For libraries of correlated variables, to which xi is one more."""
        if (xi := self.anisotropy) is None:
            return self
        samples = np.broadcast_to(xi.samples, len(self.energies))
        level = SampledLevel("anisotropy", samples, xi.systematic, xi.doubt)
        return replace(self, levels=[*self.levels, level])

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
        if found.weights is not None:
            file.add("weights", found.weights)
        if not (levels := found.levels):
            return
        file.add("labels", [level.label for level in levels])
        if frames := [level.frame for level in levels if level.frame]:
            file.add("momentum", np.array([momentum for momentum, _ in frames]))
            file.add("irrep", [irrep for _, irrep in frames])
        energies, factor = found.energies, found.variance_factor
        file.add("energy", energies[0])
        worth = {"effective_bins": found.effective_bins} if found.effective_bins else {}
        file.add("samples", energies[1:], method=found.method, variance_factor=factor, **worth)
        file.add("covariance", found.covariance)
        file.add("systematic", np.array([level.systematic for level in levels]))
        file.add("doubt", [level.doubt or "" for level in levels])
        if any(level.partner for level in levels):
            file.add("partner", [level.partner or "" for level in levels])
        if found.lacks_anisotropy:
            file.add("anisotropy", np.full(len(energies), np.nan))
        elif xi := found.anisotropy:
            file.add(
                "anisotropy",
                xi.samples * np.ones(len(energies)),
                systematic=xi.own_error,
                m_pi_shift=xi.m_pi_shift,
                doubt=xi.doubt or "",
            )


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
            texts = (
                file[name].asstr()[()] if name in file else [""] * len(labels)
                for name in ("doubt", "partner")
            )
            columns = labels, np.vstack([file["energy"], samples]).T, file["systematic"], *texts
            levels = [
                SampledLevel(label, energy, float(systematic), doubt or None, None, partner or None)
                for label, energy, systematic, doubt, partner in zip(*columns, strict=True)
            ]
            xi = _anisotropy(file["anisotropy"]) if "anisotropy" in file else None
            return SampledEnergies(
                levels,
                samples.attrs["method"],
                float(samples.attrs["variance_factor"]),
                file["configs"].asstr()[()].tolist(),
                file["chains"].asstr()[()].tolist() if "chains" in file else None,
                anisotropy=xi,
                lacks_anisotropy="anisotropy" in file and xi is None,
                weights=file["weights"][()] if "weights" in file else None,
                effective_bins=int(samples.attrs.get("effective_bins", 0)) or None,
            )
    except OSError as fault:
        raise read_error(path, "file of energies", fault) from None


def _anisotropy(dataset: h5py.Dataset) -> Anisotropy | None:
    if not np.isfinite(samples := dataset[()]).all():
        return None
    own_error, m_pi_shift = (float(dataset.attrs[key]) for key in ("systematic", "m_pi_shift"))
    return Anisotropy(samples, own_error, m_pi_shift, dataset.attrs["doubt"] or None)
