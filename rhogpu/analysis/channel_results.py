"""A channel as it is reported: its levels, and what they rest on."""

from dataclasses import dataclass, field

import numpy as np

from rhogpu.analysis.channel import Channel
from rhogpu.analysis.ensemble import Ensemble
from rhogpu.analysis.level_results import (
    EnergyResult,
    LevelResult,
    TimeSeries,
    energy_result,
    level_result,
)
from rhogpu.analysis.physics import Kind
from rhogpu.analysis.ratio import ratio_checks
from rhogpu.spectrum.levels import Choice, extract_levels
from rhogpu.statistics.resampling import Resampling
from rhogpu.storage.json_document import HIDDEN, INLINE


@dataclass(frozen=True)
class NumberedEnergy:
    level: int
    energy: EnergyResult = field(metadata=INLINE)


@dataclass(frozen=True)
class OperatorSet:
    """The automatic levels from a part of the basis."""

    label: str
    operators: tuple[str, ...]
    t0: int | None
    levels: list[NumberedEnergy]


@dataclass(frozen=True)
class MatrixEntry(TimeSeries):
    sink: str
    source: str
    #: "real" or "imaginary", whichever is the larger.
    part: str


@dataclass(frozen=True)
class ChannelResult:
    name: str = field(metadata=HIDDEN)
    kind: Kind
    momentum: tuple[int, ...]
    irrep: str
    polarisation: tuple[int, ...]
    isospin: float
    operators: tuple[str, ...]
    period: int | None
    folded: bool
    thermal_exponent: float | None
    notes: tuple[str, ...]
    levels: list[LevelResult]
    operator_sets: list[OperatorSet]
    correlators: list[MatrixEntry]


def channel_result(channel: Channel, ensemble: Ensemble) -> ChannelResult:
    matrix, correlator, resampling = channel.matrix, channel.correlator, ensemble.resampling
    ratios = ratio_checks(channel, ensemble)
    return ChannelResult(
        name=channel.name,
        kind=channel.kind,
        momentum=matrix.momentum,
        irrep=matrix.irrep,
        polarisation=matrix.polarisation,
        isospin=matrix.isospin,
        operators=matrix.operators,
        period=correlator.decay.period,
        folded=correlator.folded,
        thermal_exponent=correlator.thermal,
        notes=correlator.notes,
        levels=[
            level_result(level, resampling, ratios.get(level.index)) for level in channel.levels
        ],
        operator_sets=_operator_sets(channel, resampling),
        correlators=_matrix_entries(channel, resampling),
    )


def _operator_sets(channel: Channel, resampling: Resampling) -> list[OperatorSet]:
    """The levels from the whole basis and from parts of it, as in the paper's figure."""
    t0 = next((level.gevp.t0 for level in channel.levels if level.gevp), None)
    choices = {level.index: Choice(t0=t0) for level in channel.levels}
    found = []
    for label, operators in channel.operator_sets.items():
        part = channel.correlator.subset(operators)
        levels = extract_levels(part, resampling, choices, channel.missing)
        energies = [NumberedEnergy(one.index + 1, energy_result(one.energy)) for one in levels]
        found.append(OperatorSet(label, operators, t0, energies))
    return found


def _matrix_entries(channel: Channel, resampling: Resampling) -> list[MatrixEntry]:
    """As measured: the first operator, the lowest two-meson one or the second, and their mixing."""
    names = channel.matrix.operators
    pairs = [name for name in channel.pairs if name != names[0]]
    other = names.index(pairs[0]) if pairs else min(1, len(names) - 1)
    entries = []
    for sink, source in dict.fromkeys([(0, 0), (other, other), (0, other), (other, 0)]):
        mean = resampling.means(channel.matrix.data[:, :, sink, source])
        imaginary = np.abs(mean[0, 1:].imag).sum() > np.abs(mean[0, 1:].real).sum()
        part = mean.imag if imaginary else mean.real
        entries.append(
            MatrixEntry(
                value=part[0],
                error=resampling.error(part),
                t=np.arange(part.shape[1]),
                sink=names[sink],
                source=names[source],
                part="imaginary" if imaginary else "real",
            )
        )
    return entries
