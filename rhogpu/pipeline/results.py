"""correlators.h5 to results.json, energies.h5 and the report. docs/analysis.md gives their keys."""

import json
from collections.abc import Sequence
from pathlib import Path

from rhogpu.analysis.ensemble import Ensemble, analyse_ensemble, weights_of
from rhogpu.analysis.results import Results, sampled_energies, summarise
from rhogpu.analysis.reweighting import weight_inputs
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError
from rhogpu.exchange.energy_file import ENERGIES, write_energies
from rhogpu.notation import parse_measurement
from rhogpu.operators.quark_mass import negative_mass_warning
from rhogpu.operators.stored import read_correlators
from rhogpu.scale.scale_file import read_spacing
from rhogpu.settings.run_file import Run
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.weights import same_weights
from rhogpu.storage.atomic import write_text
from rhogpu.storage.correlator_file import CorrelatorSet
from rhogpu.storage.json_document import json_text

RESULTS = "results.json"


def analyze(correlators_path: Path, out_dir: Path, settings: AnalysisSettings) -> Results:
    """Writes the results into `out_dir`, and returns them."""
    from rhogpu.report.html import write_report  # loads matplotlib

    correlators = read_correlators(correlators_path)
    ensemble = analyse_ensemble(correlators, settings)
    spacing, doubts = _spacing(settings, correlators_path.parent, correlators, ensemble)
    doubts += filter(None, [negative_mass_warning(correlators)])
    results = summarise(ensemble, settings, spacing, doubts)
    write_text(out_dir / RESULTS, json_text(results) + "\n")
    parameters = correlators.parameters | {"analysis": settings.model_dump(mode="json")}
    inputs = {"correlators": correlators.fingerprint} | weight_inputs(ensemble.resampling.weights)
    write_energies(out_dir / ENERGIES, sampled_energies(ensemble), parameters, inputs)
    write_report(results, out_dir)
    return results


def weight_problems(run: Run, names: Sequence[str]) -> list[str]:
    """Why these configurations cannot be reweighted, or that the results have other weights."""
    names = [name for name in names if name not in run.analysis.exclude]
    try:
        now = weights_of(names, run.analysis)
    except RhoError as fault:
        return [str(fault)]
    path = run.out_dir / RESULTS
    try:
        if same_weights(json.loads(path.read_bytes())["configurations"].get("weights"), now):
            return []
    except FileNotFoundError:
        return []
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return [f"{path} cannot be read. Run `rho analyze {run.path}` again."] if now else []
    return [
        f"{path} and its report were made with other weights than analysis.weights now gives. "
        f"Run `rho analyze {run.path}` again."
    ]


def _spacing(
    settings: AnalysisSettings, folder: Path, correlators: CorrelatorSet, ensemble: Ensemble
) -> tuple[Estimate | None, list[str]]:
    if settings.spacing is not None:
        value, error = parse_measurement(settings.spacing)
        return Estimate(value, error or 0.0), []
    xi = ensemble.anisotropy.xi if ensemble.anisotropy else Estimate(1, 0)
    return read_spacing(folder, correlators, ensemble.weights, xi)
