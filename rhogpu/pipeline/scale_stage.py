"""`rho scale`: each configuration's Wilson loops, kept as checkpoints, and the fit to them all."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from rhogpu import __version__
from rhogpu.analysis.ensemble import weights_of
from rhogpu.arrays import ComplexArray, RealArray
from rhogpu.backend import Backend
from rhogpu.errors import RhoError, warn
from rhogpu.gauge.plausibility import sign_of_anisotropy, sign_of_smearing
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.gauge.wilson_loops import spatial_loops, wilson_loops
from rhogpu.lattice.box import Box
from rhogpu.pipeline.ensemble import Configuration, Ensemble, read_links
from rhogpu.scale.anisotropy import (
    ISOTROPIC,
    LOOP_SIZE,
    ResampledAnisotropy,
    given_anisotropy,
    measure_anisotropy,
)
from rhogpu.scale.ranges import Ranges, choose_ranges, largest_loop
from rhogpu.scale.scale_file import (
    FILE_NAME,
    FORMAT_VERSION,
    ScaleFile,
    ScaleInputs,
    ScaleParameters,
)
from rhogpu.scale.spacing import set_scale
from rhogpu.settings.run_file import Run
from rhogpu.statistics.resampling import Resampling, make_resampling
from rhogpu.storage.atomic import remove_abandoned, write_text
from rhogpu.storage.checkpoint import DamagedError, json_hash, new_checkpoint, open_checkpoint
from rhogpu.storage.json_document import Json, json_text, to_json

_KIND, _SPATIAL = "wilson_loops", "spatial_loops"
_THIN_SHARE = 0.3  # of the progress bar
_COARSER_IN_TIME = (
    "the spatial plaquettes are larger than the temporal ones, as after spatial smearing. The "
    "spacing takes a_t = a_s: if that is not so, give a_s/a_t as analysis.anisotropy."
)
_Measure: TypeAlias = Callable[[ComplexArray], dict[str, RealArray]]


def measure_scale(
    backend: Backend, run: Run, ensemble: Ensemble, progress: Callable[[float], None]
) -> ScaleFile:
    """Write scale.json, and return what it holds. `progress` adds up to 1."""
    settings, analysis, box = run.scale, run.analysis, ensemble.box(run)
    bin_size, excluded = settings.bin_size or analysis.bin_size, analysis.exclude
    _ranges(run, box)  # refuses before any work
    if unknown := [name for name in excluded if name not in ensemble.names]:
        raise RhoError(f"{run.path}: analysis.exclude: there is no configuration {unknown[0]!r}")
    configs = [config for config in ensemble.configurations if config.name not in excluded]
    names = [config.name for config in configs]
    factors = weights_of(names, analysis)
    weights = None if factors is None else np.array(list(factors.values()))
    resampling = make_resampling(len(configs), bin_size=bin_size, weights=weights)
    remove_abandoned(run.out_dir / _KIND)
    loops = _Loops(backend, run, box, configs, progress)
    xi = _anisotropy(loops, resampling)
    ranges = _ranges(run, replace(box, anisotropy=xi.estimate.value))
    scale = set_scale(
        loops.smeared(), ranges, settings.alpha, settings.r0_fm, bin_size, weights, xi
    )
    margin = None if box.wraps else box.bulk.start
    parameters = ScaleParameters(
        settings.model_copy(update={"bin_size": bin_size}), box.dims, margin
    )
    inputs = ScaleInputs({config.name: config.sha256 for config in configs}, factors)
    document = ScaleFile(
        kind="scale",
        format_version=FORMAT_VERSION,
        program_version=__version__,
        parameters=parameters,
        fingerprint=json_hash([to_json(part) for part in (parameters, inputs, xi.estimate)]),
        configs=names,
        inputs=inputs,
        rejected={name: why for name, why in ensemble.rejected.items() if name not in excluded},
        scale=scale,
    )
    write_text(run.out_dir / FILE_NAME, json_text(document) + "\n")
    return document


def _ranges(run: Run, box: Box) -> Ranges:
    settings = run.scale
    try:
        return choose_ranges(box, settings.times, settings.distances, settings.continuum_distances)
    except RhoError as fault:
        raise RhoError(f"{run.path}: {fault}") from None


class _Loops:
    """The ensemble's Wilson loops in the bulk, as (configuration, r - 1, t - 1)."""

    def __init__(
        self,
        backend: Backend,
        run: Run,
        box: Box,
        configs: Sequence[Configuration],
        progress: Callable[[float], None],
    ) -> None:
        self.run, self.box, self.configs = run, box, configs
        self._backend, self._progress, self._left = backend, progress, 1.0

    def smeared(self) -> RealArray:
        def measure(links: ComplexArray) -> dict[str, RealArray]:
            # A HYP link sees only the slices next to its own.
            halo = 0 if self.box.wraps else 1
            bulk = self.box.bulk
            links = links[bulk.start - halo : bulk.stop + halo]
            links = smear(self._backend, links, Smearing("hyp", alpha))
            links = self._closed_off(links[halo : len(links) - halo])
            return {_KIND: wilson_loops(self._backend, links, *largest_loop(self.box))}

        alpha = self.run.scale.alpha
        return self._of_all({"smearing": "hyp", "alpha": list(alpha)}, measure, self._left)[_KIND]

    def thin(self) -> tuple[RealArray, RealArray]:
        """Spatial and temporal ones, on the links as stored."""

        def measure(links: ComplexArray) -> dict[str, RealArray]:
            links = self._closed_off(links[self.box.bulk.start : self.box.bulk.stop])
            return {
                _SPATIAL: spatial_loops(self._backend, links, LOOP_SIZE),
                _KIND: wilson_loops(self._backend, links, LOOP_SIZE, largest_loop(self.box)[1]),
            }

        found = self._of_all({"smearing": "none", "size": LOOP_SIZE}, measure, _THIN_SHARE)
        return found[_SPATIAL], found[_KIND]

    def _closed_off(self, bulk: ComplexArray) -> ComplexArray:
        """Without the links that leave an open lattice's bulk, no loop does."""
        if not self.box.wraps:
            bulk[-1, ..., 3, :, :] = 0
        return bulk

    def _of_all(self, method: Json, measure: _Measure, share: float) -> dict[str, RealArray]:
        parameters = {"dims": list(self.box.dims), **method}
        if not self.box.wraps:
            parameters["margin"] = self.box.bulk.start
        found = []
        for config in self.configs:
            found.append(self._of_one(config, parameters, measure))
            self._progress(share / len(self.configs))
        self._left -= share
        return {name: np.array([one[name] for one in found]) for name in found[0]}

    def _of_one(
        self, config: Configuration, parameters: Json, measure: _Measure
    ) -> dict[str, RealArray]:
        """The checkpoint is named after all that it depends on, so it can never be stale."""
        inputs = {"gauge": config.sha256}
        fingerprint = json_hash([_KIND, parameters, inputs])
        path = self.run.out_dir / _KIND / f"{fingerprint[:24]}.h5"
        try:
            with open_checkpoint(path, _KIND) as (header, file):
                if header.fingerprint == fingerprint:
                    return {name: np.asarray(file[name][()]) for name in file}
        except FileNotFoundError:
            pass
        except DamagedError as fault:
            warn(f"{fault}. Measuring the loops of {config.name} again.", kind="damaged checkpoint")
        loops = measure(read_links(self.run, config))
        with new_checkpoint(path, _KIND, parameters, inputs) as checkpoint:
            for name, values in loops.items():
                checkpoint.add(name, values)
            checkpoint.record.update(configuration=config.name, backend=self._backend.name)
        return loops


def _anisotropy(loops: _Loops, resampling: Resampling) -> ResampledAnisotropy:
    """The run's setting, checked against the loops; or else the loops', if there is any sign."""
    run, given = loops.run, loops.run.analysis.given_anisotropy
    sign = sign_of_anisotropy([c.asymmetry for c in loops.configs], math.prod(loops.box.dims))
    if sign < 1 and run.action.xi0 == 1 and not run.analysis.states_anisotropy:
        return replace(ISOTROPIC, doubts=(_COARSER_IN_TIME,) * (sign < 0 and given is None))
    measured, obstacle = None, "the links seem to be smeared, which spoils a measurement"
    if not any(sign_of_smearing(c.plaquette, c.phase) for c in loops.configs):
        thin = loops.thin()
        try:
            measured = measure_anisotropy(*thin, resampling)
        except RhoError as fault:
            obstacle = str(fault)
    if given is not None:
        return given_anisotropy(given, measured.estimate if measured else None)
    if measured is None:
        raise RhoError(
            f"{run.path}: the lattice is anisotropic, so the spacing needs the renormalised "
            f'a_s/a_t, and {obstacle}. Give it under [analysis], as in anisotropy = "3.444(6)".'
        )
    return measured
