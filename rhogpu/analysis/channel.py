"""One dataset of correlators.h5 to its levels: what its attributes and the boundary imply."""

import itertools
import math
import re
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.spectrum.correlator import Correlator, prepare
from rhogpu.spectrum.levels import Choice, Level, extract_levels
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.correlator_file import CorrelatorMatrix

Kind = Literal["pion", "rho", "s-wave", "other"]

_NEGLIGIBLE_THERMAL = 5e-3
_VANISHING = 1e-22
_SHORTEST_RANGE = 8
_FIRST_TWO_PION = 6


@dataclass(frozen=True)
class Channel:
    name: str
    kind: Kind
    matrix: CorrelatorMatrix
    correlator: Correlator
    levels: list[Level]


def channel_kind(name: str, matrix: CorrelatorMatrix) -> Kind:
    if name.startswith(("pion/", "rho/")):
        return "pion" if name.startswith("pion/") else "rho"
    return "s-wave" if matrix.isospin == 2 and matrix.irrep in ("A1", "A1g") else "other"


def parse_operator(name: str) -> tuple[int, str]:
    """O4w is (4, "w")."""
    parts = re.fullmatch(r"O(\d+)(.+)", name)
    return (int(parts[1]), parts[2]) if parts else (0, "")


def reflects_like_o1(name: str) -> bool:
    """O2 has a further gamma_t and O5 a gamma_5, each of which is odd under time reflection."""
    return parse_operator(name)[0] not in (2, 5)


def two_pion_operators(kind: Kind, operators: tuple[str, ...]) -> list[str]:
    if kind == "rho":
        return [name for name in operators if parse_operator(name)[0] >= _FIRST_TWO_PION]
    return list(operators) if kind == "s-wave" else []


def analyse_channel(
    name: str,
    matrix: CorrelatorMatrix,
    parameters: dict[str, Any],
    m_pi: float | None,
    settings: AnalysisSettings,
    resampling: Resampling,
) -> Channel:
    kind = channel_kind(name, matrix)
    fits = [fit for fit in settings.fits if fit.channel == name]
    latest = max((fit.window[1] for fit in fits if fit.window), default=0)
    correlator = _correlator(kind, matrix, parameters, m_pi, latest, resampling)
    pairs = len(two_pion_operators(kind, correlator.operators))
    usual = {"pion": 1, "rho": 1 + pairs, "s-wave": pairs}.get(kind, min(len(matrix.operators), 2))
    count = max([settings.levels.get(name, usual), *(fit.level or 1 for fit in fits)])
    choices = {}
    for index in range(min(count, len(matrix.operators))):
        chosen = settings.chosen(name, index + 1)
        choices[index] = Choice(chosen.operators, chosen.t0, chosen.window, chosen.form)
    return Channel(name, kind, matrix, correlator, extract_levels(correlator, resampling, choices))


def _correlator(
    kind: Kind,
    matrix: CorrelatorMatrix,
    parameters: dict[str, Any],
    m_pi: float | None,
    latest: int,
    resampling: Resampling,
) -> Correlator:
    """Times up to `latest` were asked for, and are kept whatever contaminates them."""
    slices = matrix.data.shape[1]
    period = 2 * slices if parameters["boundary"] == "p+a" else slices
    # The sea quarks do not share the doubled period of P+A, which shows beyond T/2.
    last = slices if kind == "pion" else max(slices // 2, _SHORTEST_RANGE, latest + 1)
    correlator = prepare(matrix.data, matrix.operators, resampling, 0, period, last)
    if kind in ("pion", "rho"):
        even = tuple(map(reflects_like_o1, matrix.operators))
        correlator = _without_vanishing(replace(correlator, even=even))
    at_rest = not any(matrix.momentum)
    if at_rest and (kind == "s-wave" or matrix.isospin == 0):
        return _subtract(correlator, 0.0)
    if m_pi is None or not two_pion_operators(kind, correlator.operators):
        return correlator
    # One pion forward in time and the lighter backward: exp(-heavier t - lighter (period - t)).
    lighter, heavier = _lowest_pair(matrix, m_pi, parameters["dims"][:3])
    safe = (period + math.log(_NEGLIGIBLE_THERMAL) / lighter) / 2
    if kind == "rho" and safe >= min(_SHORTEST_RANGE, correlator.times[-1]):
        return correlator.until(max(safe, latest))
    return _subtract(correlator, heavier - lighter)


def _without_vanishing(correlator: Correlator) -> Correlator:
    """What is left of an operator that cancels is rounding error, which couples to any state."""
    sizes = np.abs(np.einsum("tii->ti", correlator.matrices[0])).max(axis=0)
    names, vanishing = np.array(correlator.operators), sizes < _VANISHING * sizes.max()
    if not vanishing.any():
        return correlator
    note = f"left out, as they vanish on this lattice: {', '.join(names[vanishing])}"
    return replace(correlator.subset(names[~vanishing].tolist()), notes=(*correlator.notes, note))


def _subtract(correlator: Correlator, exponent: float) -> Correlator:
    term = f"term exp(-{exponent:.4f} t)" if exponent else "constant"
    note = f"the thermal {term} was removed by a difference of neighbouring times"
    return replace(correlator.without_thermal_term(exponent), notes=(*correlator.notes, note))


def _lowest_pair(matrix: CorrelatorMatrix, m_pi: float, extents: list[int]) -> tuple[float, float]:
    """The energies of the two free pions in the channel's lowest state, in ascending order."""
    first = np.array(list(itertools.product(range(-3, 4), repeat=3)))
    momenta = np.array([first, np.array(matrix.momentum) - first])
    if matrix.isospin == 1:
        momenta = momenta[:, (momenta[0] - momenta[1]) @ matrix.polarisation != 0]
    energies = np.sqrt(m_pi**2 + ((2 * np.pi * momenta / extents) ** 2).sum(axis=2))
    lighter, heavier = sorted(energies[:, energies.sum(axis=0).argmin()])
    return float(lighter), float(heavier)
