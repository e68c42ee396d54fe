"""The energies of any correlator or matrix of correlators, in one call."""

from dataclasses import dataclass, field, replace
from pathlib import Path

from rhogpu.analysis.array_input import Measurements, measurements
from rhogpu.analysis.level_results import LevelResult, doubts, level_result
from rhogpu.analysis.reweighting import Reweighting, reweighting_of, weight_inputs
from rhogpu.analysis.settings import SpectrumSettings
from rhogpu.errors import RhoError, condense, warn
from rhogpu.exchange.correlator_rows import CorrelatorRows
from rhogpu.exchange.energy_file import SampledEnergies, SampledLevel, may_replace, write_energies
from rhogpu.spectrum.correlator import Correlator, prepare
from rhogpu.spectrum.folding import apparent_period
from rhogpu.spectrum.levels import Choice, Level, extract_levels
from rhogpu.spectrum.symptoms import turning_time
from rhogpu.statistics.autocorrelation import autocorrelation
from rhogpu.statistics.resampling import GivenBootstrap, Method, Resampling, make_resampling
from rhogpu.statistics.weights import unweighted_rows
from rhogpu.storage.json_document import HIDDEN

_MOST_LEVELS = 8


@dataclass(frozen=True)
class Spectrum:
    """What `rho spectrum --json` prints."""

    #: Those with an energy, ascending.
    levels: list[LevelResult]
    unresolved: list[LevelResult]
    configurations: int
    bins: int
    resampling: Method
    autocorrelation_time: float | None
    period: int | None
    folded: bool
    thermal_exponent: float | None
    reweighting: Reweighting | None
    warnings: list[str]
    samples: SampledEnergies = field(metadata=HIDDEN)


def fit_spectrum(source: CorrelatorRows, settings: SpectrumSettings) -> Spectrum:
    settings = _with_what_the_file_says(settings, source)
    found = measurements(source, settings)
    resampling, messages = _resampling(found, settings), list(found.notes)
    reweighting, period = reweighting_of(resampling), settings.period
    messages += reweighting.complaints() if reweighting else ()
    if period is None and (period := _apparent_period(found)):
        messages.append(f"the data mirror themselves, so the period was taken to be {period}")
    correlator = _correlator(found, period, settings.thermal, resampling)
    operators = found.operators if settings.operators else None
    choice = Choice(operators, settings.t0, settings.window, settings.form)
    count = min(settings.levels or _MOST_LEVELS, len(found.operators))
    levels = extract_levels(correlator, resampling, dict.fromkeys(range(count), choice))
    doubt = found.doubt
    if not doubt and period is None and settings.thermal is None:
        end = settings.window[1] + 1 - found.first_time if settings.window else None
        doubt = _missing_period(replace(found, data=found.data[:, :end]))
    if doubt:
        levels = [_doubted(level, doubt) for level in levels]
    results = [level_result(level, resampling) for level in levels]
    messages += [doubt] if doubt else condense(doubts((f"level {r.level}", r) for r in results))
    messages += correlator.notes
    messages += [f"cut from the GEVP: {cut}" for cut in results[0].cuts]
    messages += [f"level {level.index + 1}: {level.swap}" for level in levels if level.swap]
    memory = None
    if settings.resampled == "bootstrap" and not settings.ensemble_size:
        messages.append(
            f"the {resampling.samples} bootstrap samples were taken to come from as many "
            "configurations. With fewer, the errors are too small: give --ensemble-size."
        )
    elif settings.resampled != "bootstrap" and levels[0].gevp:
        memory = autocorrelation(levels[0].gevp.history(), settings.bin_size, resampling.weights)
        messages += memory.complaints()
    for message in messages:
        warn(message)
    return Spectrum(
        levels=sorted((one for one in results if one.energy), key=lambda one: one.energy.value),
        unresolved=[level for level in results if not level.energy],
        configurations=len(found.data),
        bins=resampling.bins,
        resampling=resampling.method,
        autocorrelation_time=memory.time if memory else None,
        period=period,
        folded=correlator.folded,
        thermal_exponent=correlator.thermal,
        reweighting=reweighting,
        warnings=messages,
        samples=_sampled(levels, resampling, found, source, settings),
    )


def save_spectrum(path: Path, spectrum: Spectrum, settings: SpectrumSettings) -> None:
    if not may_replace(path):
        raise RhoError(f"{path} exists and is no file of energies. Save under another name.")
    inputs = weight_inputs(spectrum.reweighting.weights if spectrum.reweighting else None)
    write_energies(path, spectrum.samples, {"spectrum": settings.model_dump(mode="json")}, inputs)


def _with_what_the_file_says(settings: SpectrumSettings, rows: CorrelatorRows) -> SpectrumSettings:
    for key in ("first_time", "resampled", "ensemble_size"):
        given, stated = getattr(settings, key), getattr(rows, key)
        if given and stated is not None and given != stated:
            raise RhoError(f"the file gives {key} = {stated}, and not {given}")
        settings = settings.model_copy(update={key: stated or given})
    return settings


def _resampling(found: Measurements, settings: SpectrumSettings) -> Resampling:
    rows = len(found.data)
    if settings.resampled != "bootstrap":
        return make_resampling(rows, settings.resampling, settings.bin_size, weights=found.weights)
    if settings.bin_size > 1:
        raise RhoError("bootstrap samples cannot be binned: leave out the bin size")
    return GivenBootstrap(min(rows, settings.ensemble_size or rows), rows, found.given)


def _correlator(
    found: Measurements, period: int | None, thermal: float | None, resampling: Resampling
) -> Correlator:
    first, last = found.first_time, found.first_time + found.data.shape[1] - 1
    if period is not None and not 2 * first + 4 <= period >= last:
        raise RhoError(f"a period of {period} is too short for data from t = {first} to {last}")
    correlator = prepare(found.data, found.operators, resampling, first, period)
    return correlator if thermal is None else correlator.without_thermal_term(thermal)


def _apparent_period(found: Measurements) -> int | None:
    return apparent_period(unweighted_rows(found.data, found.weights), found.first_time)


def _missing_period(found: Measurements) -> str | None:
    if (turn := turning_time(found.data, found.weights)) is None:
        return None
    return (
        "the correlator levels off as if towards a minimum near "
        f"t = {found.first_time + turn:.0f}, which exponentials cannot follow. If time is "
        "periodic, give --period (twice that time); for a thermal term, --thermal."
    )


def _doubted(level: Level, doubt: str) -> Level:
    return replace(level, energy=replace(level.energy, doubt=doubt)) if level.energy else level


def _sampled(
    levels: list[Level],
    resampling: Resampling,
    found: Measurements,
    source: CorrelatorRows,
    settings: SpectrumSettings,
) -> SampledEnergies:
    rows, numbers = found.rows.tolist(), source.numbers or settings.configs
    return SampledEnergies(
        [
            SampledLevel(f"level {level.index + 1}", e.samples, e.systematic, e.doubt)
            for level in levels
            if (e := level.energy)
        ],
        resampling.method,
        resampling.scale,
        configs=[str(numbers[row] if numbers else row + 1) for row in rows],
        chains=[source.chains[row] for row in rows] if source.chains else None,
        weights=resampling.weights,
        effective_bins=None if resampling.weights is None else resampling.effective_bins,
    )
