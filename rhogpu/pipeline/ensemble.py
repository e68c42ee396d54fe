"""The gauge files of a run: their names, their identities, and which of them can be used."""

import copy
import hashlib
import math
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

import numpy as np

from rhogpu.arrays import ComplexArray
from rhogpu.errors import ReadError, RhoError, warn
from rhogpu.gauge.formats import GaugeFileError, scan_gauge
from rhogpu.gauge.plausibility import (
    largest_phase,
    plaquette_asymmetry,
    plaquette_groups,
    sign_of_anisotropy,
    sign_of_smearing,
)
from rhogpu.lattice.box import Box
from rhogpu.lattice.geometry import Dims, format_extents
from rhogpu.notation import name_some
from rhogpu.parallel.group import ALONE, Group
from rhogpu.parallel.split import Split
from rhogpu.settings.run_file import Run
from rhogpu.storage.memo import recall
from rhogpu.storage.retry import patiently, stops_the_job

Found = TypeVar("Found")

_SINGLE_PRECISION = 2e-6


@dataclass(frozen=True)
class Configuration:
    #: The file's name, behind as many of its folders as tell it from the others.
    name: str
    path: Path
    sha256: str
    dims: Dims
    #: The plaquette and a few links, which recognise the field in any format and precision.
    sample: tuple[float, ...]
    #: The largest phase of those links' determinants.
    phase: float
    #: Whether its time boundaries are.
    is_open: bool
    #: Between its spatial and temporal plaquettes: roughly log(a_s / a_t).
    asymmetry: float
    #: Of its links. The ranks of a split check it, as none reads enough to check `sha256`.
    fingerprint: str

    @property
    def plaquette(self) -> float:
        return self.sample[0]


@dataclass(frozen=True)
class Ensemble:
    #: Of every file, usable or not, in natural order.
    names: tuple[str, ...]
    configurations: tuple[Configuration, ...]
    #: The reason for each file that cannot be used.
    rejected: dict[str, str]
    #: Those of them that do not exist.
    absent: tuple[str, ...]
    #: What is suspicious about the usable ones.
    doubts: tuple[str, ...]

    @property
    def dims(self) -> Dims:
        if not self.configurations:
            raise RhoError("\n".join(self.rejected.values()))
        return self.configurations[0].dims

    def box(self, run: Run) -> Box:
        return run.box(self.dims, self.configurations[0].is_open)


def survey(
    run: Run,
    start: float = 0.0,
    progress: Callable[[float], None] | None = None,
    files: Sequence[Path] | None = None,
    team: Group = ALONE,
) -> Ensemble:
    """Scan each gauge file slice by slice, unless it is known. `progress` adds up to 1.

    The ranks of `team` take turns with the files, and pool what they find. Other processes that
    `start` at different fractions of the list share the reading, through the cache.
    """
    files = run.gauge_files if files is None else files
    names = configuration_names(files)
    turns = np.arange(team.rank, len(files), team.size)
    mine: dict[int, Configuration | RhoError] = {}
    for index in np.roll(turns, -int(start * len(turns))).tolist():
        try:
            mine[index] = _identify(run, names[index], files[index])
        except RhoError as fault:
            if stops_the_job(fault):
                raise
            mine[index] = copy.copy(fault)  # without the traceback, which holds slices
        if progress:
            progress(1 / len(turns))
    found = {index: each for part in team.gather(mine) for index, each in part.items()}
    outcomes = {name: found[index] for index, name in enumerate(names)}
    readable = [each for each in outcomes.values() if isinstance(each, Configuration)]
    absent = [name for name, each in outcomes.items() if isinstance(each, FileNotFoundError)]
    rejected = {
        name: f"{each}. Check gauge.files in {run.path}."
        if isinstance(each, ReadError)
        else str(each)
        for name, each in outcomes.items()
        if isinstance(each, RhoError)
    }
    rejected |= _misfits(readable)
    rejected |= _other_boundaries(run, [c for c in readable if c.name not in rejected])
    usable = tuple(c for c in readable if c.name not in rejected)
    doubts = (
        *_smeared_twice(run, usable),
        *_smeared_unasked(run, usable),
        *_taken_as_isotropic(run, usable),
        *_strays(run, usable),
    )
    for doubt in doubts:
        warn(doubt)
    in_order = {name: rejected[name] for name in names if name in rejected}
    return Ensemble(tuple(names), usable, in_order, tuple(absent), doubts)


def read_links(run: Run, config: Configuration, split: Split | None = None) -> ComplexArray:
    """The field, or this rank's slices, as stored. They are those that the survey saw."""
    path = config.path
    scan = _read(path, lambda: scan_gauge(path, run.gauge.lattice, split, keep=True))
    if scan.fingerprint != config.fingerprint:
        raise RhoError(f"{path} changed while the job ran. Repeat the command.")
    return scan.gauge.links


def configuration_names(files: Sequence[Path]) -> list[str]:
    endings = [path_endings(path) for path in files]
    uses = Counter(ending for options in endings for ending in options)
    return [next((e for e in options if uses[e] == 1), options[-1]) for options in endings]


def path_endings(path: Path) -> list[str]:
    """cfg.1, a/cfg.1, streams/a/cfg.1, ..., with control characters spelt out."""
    text = os.fsencode(os.path.abspath(path)).decode(errors="backslashreplace")
    parts = Path(re.sub(r"[\x00-\x1f\x7f-\x9f]", lambda c: ascii(c[0])[1:-1], text)).parts[1:]
    return ["/".join(parts[-count:]) for count in range(1, len(parts) + 1)]


def file_hash(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _read(path: Path, read: Callable[[], Found]) -> Found:
    def attempt() -> Found:
        try:
            return read()
        except PermissionError as fault:
            # One forbidden file of a shared ensemble must not hold up the others.
            raise GaugeFileError(f"cannot read the gauge file {path}: {fault.strerror}") from None

    return patiently(attempt, path, "gauge file")


def _identify(run: Run, name: str, path: Path) -> Configuration:
    def read() -> list[object]:
        scan, sha256 = _read(path, lambda: (scan_gauge(path, run.gauge.lattice), file_hash(path)))
        gauge, some = scan.gauge, scan.sample
        sample = [float(gauge.mean_of_existing_plaquettes), *some[:, 0].real.ravel().tolist()]
        signs = largest_phase(some), gauge.boundary == "open", plaquette_asymmetry(scan)
        return [sha256, [int(n) for n in gauge.dims], sample, *signs, scan.fingerprint]

    question = ["hash, extents, sample, phase, open, asymmetry, fingerprint", run.gauge.lattice]
    sha256, dims, sample, *signs = recall(run.out_dir, path, "gauge file", question, read)
    return Configuration(name, path, sha256, tuple(dims), tuple(sample), *signs)


def _smeared_twice(run: Run, configurations: Sequence[Configuration]) -> Iterator[str]:
    signs = {
        c.name: sign for c in configurations if (sign := sign_of_smearing(c.plaquette, c.phase))
    }
    if signs and run.gauge.smearing != "none":
        first, *others = signs
        yield (
            f"{first} seems to be smeared already: {signs[first]}. "
            + f"So do {name_some(others, 3)}. " * bool(others)
            + f'gauge.smearing = "{run.gauge.smearing}" smears again. Set it to "none" unless '
            "that is meant."
        )


def _smeared_unasked(run: Run, configurations: Sequence[Configuration]) -> Iterator[str]:
    """What the run file shows by itself has been said on reading it."""
    doubt = run.doubt_about_smearing(any(c.is_open for c in configurations))
    if doubt and not run.doubt_about_smearing():
        yield f"the gauge fields have open boundaries, and {doubt}"


def _taken_as_isotropic(run: Run, configurations: Sequence[Configuration]) -> Iterator[str]:
    if not configurations or run.quark.xi0 != 1 or run.quark.nu != 1:
        return
    sites = math.prod(configurations[0].dims)
    if sign_of_anisotropy([c.asymmetry for c in configurations], sites) == 1:
        yield (
            "the gauge fields seem to be anisotropic, as their temporal plaquettes are well above "
            "the spatial ones, but the quark action is isotropic. Set quark.xi0, nu and csw_time "
            "to the ensemble's."
        )


def _strays(run: Run, configurations: Sequence[Configuration]) -> Iterator[str]:
    if not (kept := [c for c in configurations if c.name not in run.analysis.exclude]):
        return
    groups = plaquette_groups([c.plaquette for c in kept], math.prod(kept[0].dims))
    usual, *means = (np.mean([kept[index].plaquette for index in group]) for group in groups)
    for group, mean in zip(groups[1:], means, strict=True):
        yield (
            f"the plaquette of {name_some([kept[index].name for index in group])} is {mean:.5f}, "
            f"far from the {usual:.5f} of {name_some([kept[i].name for i in groups[0]], 1)}. "
            "Fields of another coupling, or not thermalised, must not be averaged: take them out "
            "of gauge.files, or list them in analysis.exclude."
        )


def _other_boundaries(run: Run, configurations: Sequence[Configuration]) -> dict[str, str]:
    """In a mixture of open and periodic fields, those unlike the run file or else unlike most."""
    kinds = Counter(c.is_open for c in configurations)
    if len(kinds) < 2:
        return {}
    usual = run.quark.boundary == "open" if run.quark.boundary else kinds.most_common(1)[0][0]
    others = name_some([c.name for c in configurations if c.is_open == usual], 1)
    words = {True: "open", False: "periodic"}
    return {
        c.name: f"{c.path} has {words[c.is_open]} time boundaries, unlike the {words[usual]} ones "
        f"of {others}. An ensemble cannot mix them: take it out of gauge.files."
        for c in configurations
        if c.is_open != usual
    }


def _misfits(configurations: Sequence[Configuration]) -> dict[str, str]:
    """Fields of another size than most, and repeats of an earlier field."""
    reasons: dict[str, str] = {}
    sizes = Counter(c.dims for c in configurations)
    samples = np.array([c.sample for c in configurations])
    for index, config in enumerate(configurations):
        usual = sizes.most_common(1)[0][0]
        alike = np.flatnonzero(abs(samples[:index, 0] - samples[index, 0]) < _SINGLE_PRECISION)
        twins = alike[abs(samples[alike] - samples[index]).max(axis=1) < _SINGLE_PRECISION]
        if config.dims != usual:
            reasons[config.name] = (
                f"{config.path} is a {format_extents(config.dims)} lattice, but the ensemble is "
                f"{format_extents(usual)}. Take it out of gauge.files."
            )
        elif twin := next(
            (configurations[i] for i in twins if configurations[i].dims == usual), None
        ):
            reasons[config.name] = (
                f"{config.path} is a duplicate: it holds the same field as {twin.name}, which "
                "would count twice. Take one of them out of gauge.files."
            )
    return reasons
