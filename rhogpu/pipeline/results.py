"""correlators.h5 to results.json, energies.h5 and the report. docs/analysis.md gives their keys."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from rhogpu import __version__
from rhogpu.analysis.channel import Kind
from rhogpu.analysis.channel_results import channel_record, pion_record, profile_record
from rhogpu.analysis.ensemble import EXCLUDED_BY_USER, Ensemble, analyse_ensemble
from rhogpu.analysis.p_wave import scattering_summary
from rhogpu.analysis.s_wave import s_wave_summary
from rhogpu.analysis.scattering_results import Wave
from rhogpu.analysis.selection import level_label, select_levels
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError, warn
from rhogpu.notation import parse_measurement
from rhogpu.scale.scale_file import read_spacing
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import Levels
from rhogpu.spectrum.levels import FEWEST_BINS
from rhogpu.statistics.autocorrelation import autocorrelation
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.atomic import write_text
from rhogpu.storage.checkpoint import new_checkpoint
from rhogpu.storage.correlator_file import read_correlators
from rhogpu.storage.json_document import to_json

FORMAT_VERSION = 1
RESULTS, ENERGIES = "results.json", "energies.h5"
Spacing = tuple[float, float] | None
_SECTIONS: dict[Kind, tuple[str, Callable[[Levels, Dispersion, Estimate | None], Wave]]] = {
    "rho": ("scattering", scattering_summary),
    "s-wave": ("s_wave", s_wave_summary),
}


def analyze(
    correlators_path: str | Path, out_dir: str | Path, settings: AnalysisSettings | None = None
) -> dict[str, Any]:
    """Writes the results into `out_dir`, and returns the content of results.json."""
    from rhogpu.report.html import write_report  # loads matplotlib

    correlators_path, out_dir = Path(correlators_path), Path(out_dir)
    settings = settings or AnalysisSettings()
    correlators = read_correlators(correlators_path)
    spacing = _spacing(settings, correlators_path.parent, correlators.inputs.get("configurations"))
    ensemble = analyse_ensemble(correlators, settings)
    results = summarise(ensemble, settings, spacing)
    write_text(out_dir / RESULTS, json.dumps(document(results), indent=1, allow_nan=False) + "\n")
    _write_energies(out_dir / ENERGIES, ensemble, settings)
    write_report(results, out_dir)
    return results


def document(results: dict[str, Any]) -> dict[str, Any]:
    return {key: to_json(part) if isinstance(part, Wave) else part for key, part in results.items()}


def summarise(
    ensemble: Ensemble, settings: AnalysisSettings, spacing: Spacing = None
) -> dict[str, Any]:
    correlators, resampling = ensemble.correlators, ensemble.resampling
    memories = [
        autocorrelation(gevp.history(), settings.bin_size)
        for channel in ensemble.channels.values()
        if (gevp := channel.levels[0].gevp)
    ]
    memory = max(memories, key=lambda m: (m.bins_too_short, m.time), default=None)
    results: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "program_version": __version__,
        "fingerprint": correlators.fingerprint,
        "parameters": correlators.parameters,
        "settings": settings.model_dump(mode="json"),
        "configurations": {
            "used": list(correlators.configs),
            "excluded": [{"name": name, "reason": reason} for name, reason in ensemble.excluded],
            "missing": list(correlators.record.get("missing", [])),
        },
        "resampling": {
            "method": resampling.method,
            "bin_size": settings.bin_size,
            "bins": resampling.bins,
            "samples": resampling.samples,
            "autocorrelation_time": memory and memory.time,
        },
        "spacing": spacing and {"value": spacing[0], "error": spacing[1]},
        "channels": {name: channel_record(c, resampling) for name, c in ensemble.channels.items()},
        "pion": pion_record(ensemble),
        "profile": profile_record(ensemble),
        "warnings": [],
    }

    def complain(messages: list[str]) -> None:
        results["warnings"] += messages
        for message in messages:
            warn(message)

    complain(_complaints(ensemble) + (memory.complaints() if memory else []))
    for kind, (key, summary) in _SECTIONS.items():
        results[key] = results[f"no_{key}_reason"] = None
        if not any(channel.kind == kind for channel in ensemble.channels.values()):
            results[f"no_{key}_reason"] = f"there is no {kind} channel"
            continue
        try:
            selection = select_levels(ensemble, kind, settings)
            complain(selection.doubts)
            results[key] = summary(
                selection.levels, settings.dispersion, Estimate(*spacing) if spacing else None
            )
        except RhoError as fault:
            results[f"no_{key}_reason"] = str(fault)
            complain([f"no {kind} phase shifts: {fault}"])
    return results


def _complaints(ensemble: Ensemble) -> list[str]:
    messages = [f"{name} is left out: NaN on most configurations" for name in ensemble.unusable]
    messages += [
        f"configuration {name} is left out: {reason}"
        for name, reason in ensemble.excluded
        if reason != EXCLUDED_BY_USER
    ]
    levels = [(c, level) for c in ensemble.channels.values() for level in c.levels]
    bins = ensemble.resampling.bins
    if bins < FEWEST_BINS:
        return [*messages, f"no energies: {levels[0][1].reason}"]
    if any(level.energy and level.energy.best.shrinkage for _, level in levels):
        messages.append(
            f"{bins} bins are too few for some fits' covariances, which were regularised"
        )
    return messages + [
        f"{level_label(channel, level)} has no energy: {level.reason}"
        for channel, level in levels
        if level.reason
    ]


def _spacing(settings: AnalysisSettings, folder: Path, hashes: dict[str, str] | None) -> Spacing:
    if settings.spacing is not None:
        value, error = parse_measurement(settings.spacing)
        return value, error or 0.0
    return read_spacing(folder, hashes)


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
