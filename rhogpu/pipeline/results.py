"""correlators.h5 to results.json, energies.h5 and the report. docs/analysis.md gives their keys."""

from pathlib import Path

import numpy as np

from rhogpu.analysis.ensemble import Ensemble, analyse_ensemble
from rhogpu.analysis.results import Results, summarise
from rhogpu.analysis.selection import level_label
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.notation import parse_measurement
from rhogpu.operators.stored import read_correlators
from rhogpu.scale.scale_file import read_spacing
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.atomic import write_text
from rhogpu.storage.checkpoint import new_checkpoint
from rhogpu.storage.correlator_file import CorrelatorSet
from rhogpu.storage.json_document import json_text

RESULTS, ENERGIES = "results.json", "energies.h5"


def analyze(correlators_path: Path, out_dir: Path, settings: AnalysisSettings) -> Results:
    """Writes the results into `out_dir`, and returns them."""
    from rhogpu.report.html import write_report  # loads matplotlib

    correlators = read_correlators(correlators_path)
    spacing, doubts = _spacing(settings, correlators_path.parent, correlators)
    ensemble = analyse_ensemble(correlators, settings)
    results = summarise(ensemble, settings, spacing, doubts)
    write_text(out_dir / RESULTS, json_text(results) + "\n")
    _write_energies(out_dir / ENERGIES, ensemble, settings)
    write_report(results, out_dir)
    return results


def _spacing(
    settings: AnalysisSettings, folder: Path, correlators: CorrelatorSet
) -> tuple[Estimate | None, list[str]]:
    if settings.spacing is not None:
        value, error = parse_measurement(settings.spacing)
        return Estimate(value, error or 0.0), []
    return read_spacing(folder, correlators)


def _write_energies(path: Path, ensemble: Ensemble, settings: AnalysisSettings) -> None:
    found = [
        (level_label(channel, level), channel.matrix, level.energy)
        for channel in ensemble.channels.values()
        for level in channel.levels
        if level.energy
    ]
    correlators, resampling = ensemble.correlators, ensemble.resampling
    samples = np.array([e.samples for *_, e in found]).reshape(-1, 1 + resampling.samples).T
    parameters = correlators.parameters | {"analysis": settings.model_dump(mode="json")}
    with new_checkpoint(
        path, "energies", parameters, {"correlators": correlators.fingerprint}
    ) as file:
        file.add("configs", list(correlators.configs))
        if not found:
            return
        file.add("labels", [label for label, *_ in found])
        file.add("momentum", np.array([matrix.momentum for _, matrix, _ in found]))
        file.add("irrep", [matrix.irrep for _, matrix, _ in found])
        file.add("energy", samples[0])
        file.add("samples", samples[1:], method=resampling.method, variance_factor=resampling.scale)
        file.add("covariance", resampling.covariance(samples))
        file.add("systematic", np.array([energy.systematic for *_, energy in found]))
