"""`rho scale`: each configuration's Wilson loops, kept as checkpoints, and the fit to them all."""

from collections.abc import Callable

import numpy as np

from rhogpu import __version__
from rhogpu.arrays import RealArray
from rhogpu.backend import Backend
from rhogpu.errors import RhoError, warn
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.gauge.wilson_loops import wilson_loops
from rhogpu.pipeline.ensemble import Configuration, Ensemble, read_links
from rhogpu.scale.ranges import choose_ranges, largest_loop
from rhogpu.scale.scale_file import (
    FILE_NAME,
    FORMAT_VERSION,
    ScaleFile,
    ScaleInputs,
    ScaleParameters,
)
from rhogpu.scale.spacing import set_scale
from rhogpu.settings.run_file import Run
from rhogpu.storage.atomic import remove_abandoned, write_text
from rhogpu.storage.checkpoint import DamagedError, json_hash, new_checkpoint, open_checkpoint
from rhogpu.storage.json_document import json_text, to_json

_KIND = "wilson_loops"


def measure_scale(
    backend: Backend, run: Run, ensemble: Ensemble, progress: Callable[[float], None]
) -> ScaleFile:
    """Write scale.json, and return what it holds. `progress` adds up to 1."""
    settings, dims = run.scale, ensemble.dims
    bin_size = settings.bin_size or run.analysis.bin_size
    try:
        ranges = choose_ranges(
            dims, settings.times, settings.distances, settings.continuum_distances
        )
    except RhoError as fault:
        raise RhoError(f"{run.path}: {fault}") from None
    excluded = run.analysis.exclude
    if unknown := [name for name in excluded if name not in ensemble.names]:
        raise RhoError(f"{run.path}: analysis.exclude: there is no configuration {unknown[0]!r}")
    configs = [config for config in ensemble.configurations if config.name not in excluded]
    remove_abandoned(run.out_dir / _KIND)
    loops = []
    for config in configs:
        loops.append(_loops(backend, run, config))
        progress(1 / len(configs))
    scale = set_scale(np.array(loops), ranges, settings.alpha, settings.r0_fm, bin_size)
    parameters = ScaleParameters(settings.model_copy(update={"bin_size": bin_size}), dims)
    document = ScaleFile(
        kind="scale",
        format_version=FORMAT_VERSION,
        program_version=__version__,
        parameters=parameters,
        fingerprint=json_hash([to_json(parameters), [config.sha256 for config in configs]]),
        configs=[config.name for config in configs],
        inputs=ScaleInputs({config.name: config.sha256 for config in configs}),
        rejected={name: why for name, why in ensemble.rejected.items() if name not in excluded},
        scale=scale,
    )
    write_text(run.out_dir / FILE_NAME, json_text(document) + "\n")
    return document


def _loops(backend: Backend, run: Run, config: Configuration) -> RealArray:
    """The checkpoint is named after all that it depends on, so it can never be stale."""
    parameters = {"dims": list(config.dims), "smearing": "hyp", "alpha": list(run.scale.alpha)}
    inputs = {"gauge": config.sha256}
    fingerprint = json_hash([_KIND, parameters, inputs])
    path = run.out_dir / _KIND / f"{fingerprint[:24]}.h5"
    try:
        with open_checkpoint(path, _KIND) as (header, file):
            if header.fingerprint == fingerprint:
                return np.asarray(file[_KIND][()])
    except FileNotFoundError:
        pass
    except DamagedError as fault:
        warn(f"{fault}. Measuring the loops of {config.name} again.", kind="damaged checkpoint")
    links = read_links(run, config)
    links = smear(backend, links, Smearing("hyp", run.scale.alpha))
    loops = wilson_loops(backend, links, *largest_loop(config.dims))
    with new_checkpoint(path, _KIND, parameters, inputs) as checkpoint:
        checkpoint.add(_KIND, loops)
        checkpoint.record.update(configuration=config.name, backend=backend.name)
    return loops
