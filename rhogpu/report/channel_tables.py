"""Tables of energies, and of the choices behind them."""

import json
from collections.abc import Iterator, Sequence

from rhogpu.analysis.channel_results import ChannelResult
from rhogpu.analysis.level_results import EnergyResult, FitResult, LevelResult, RatioResult
from rhogpu.analysis.meson_results import MesonResult
from rhogpu.analysis.results import Results
from rhogpu.report.scattering_tables import vector
from rhogpu.report.tables import Cell, Column, Measured, Table, measured, measured_column

Channels = Sequence[ChannelResult]

_CHANNEL, _LEVEL = Column("channel", "channel"), Column("level", "level")
_ENERGY = measured_column("energy", "aE")
_DOUBT = Column("doubt", "? why it is in doubt", prose=True, optional=True)
_FIT = (
    Column("form", "form"),
    Column("first_time", "from t"),
    Column("last_time", "to t"),
    Column("chi2", "chi^2", ".1f"),
    Column("dof", "dof"),
    Column("p", "p", ".2g"),
    Column("weight", "weight", ".2f"),
)


def _levels(channels: Channels) -> Iterator[tuple[str, LevelResult]]:
    return ((channel.name, level) for channel in channels for level in channel.levels)


def _fit_cells(fit: FitResult | None) -> list[Cell]:
    if fit is None:
        return [None] * len(_FIT)
    return [fit.form, *fit.window, fit.chi2, fit.dof, fit.p, fit.weight]


def _with_both_errors(energy: EnergyResult) -> Measured:
    return Measured(energy.value, (energy.statistical, energy.systematic), bool(energy.doubt))


def energy_table(channels: Channels) -> Table:
    energy = measured_column("energy", "aE (stat.)(syst.)", "statistical", "systematic")
    columns = [
        _CHANNEL,
        _LEVEL,
        energy,
        Column("t0", "t0"),
        Column("rank", "rank"),
        *_FIT,
        _DOUBT,
    ]
    rows: list[list[Cell]] = [
        [
            name,
            level.level,
            _with_both_errors(level.energy),
            level.t0,
            level.rank,
            *_fit_cells(level.fit),
            level.energy.doubt or "",
        ]
        for name, level in _levels(channels)
    ]
    if not any(level.energy for _, level in _levels(channels)):
        rows = []
    return Table("energies", "Energies, each with its fit of largest weight", columns, rows)


def remark_table(channels: Channels) -> Table:
    """One row for each remark, however many levels it applies to."""
    subjects: dict[str, list[str]] = {}
    for channel in channels:
        numbers: dict[str, list[int]] = {note: [] for note in channel.notes}
        for level in channel.levels:
            lost = [f"no energy: {level.reason}"] if level.reason else []
            for remark in (*lost, *level.cuts, *level.notes):
                numbers.setdefault(remark, []).append(level.level)
        for remark, own in numbers.items():
            some = f" level {', '.join(map(str, own))}" * (0 < len(own) < len(channel.levels))
            subjects.setdefault(remark, []).append(channel.name + some)
    rows = [[remark, "; ".join(where)] for remark, where in subjects.items()]
    columns = [Column("remark", "remark", prose=True), Column("levels", "applies to", prose=True)]
    return Table("remarks", "What was cut, regularised or lost", columns, rows)


def fit_table(channels: Channels) -> Table:
    rows: list[list[Cell]] = [
        [name, level.level, Measured(fit.energy, (fit.error,)), *_fit_cells(fit)]
        for name, level in _levels(channels)
        for fit in level.fits
    ]
    columns = [_CHANNEL, _LEVEL, _ENERGY, *_FIT]
    return Table("fits", "The fits that carry weight in each average", columns, rows, folded=True)


def stability_table(channels: Channels) -> Table:
    rows: list[list[Cell]] = [
        [name, level.level, fit.states, Measured(fit.energy, (fit.error,)), *_fit_cells(fit)]
        for name, level in _levels(channels)
        for fit in level.stability
    ]
    columns = [_CHANNEL, _LEVEL, Column("states", "states"), _ENERGY, *_FIT]
    title = "Each energy against the fit's number of states and first time"
    return Table("stability", title, columns, rows, folded=True)


def ratio_table(channels: Channels) -> Table:
    columns = [
        _CHANNEL,
        _LEVEL,
        Column("pions", "mesons' d^2"),
        Column("free_energy", "their aE", ".4f"),
        measured_column("direct_shift", "shift from the fit"),
        measured_column("shift", "from the ratio"),
        Column("tension", "errors apart", ".1f"),
        Column("note", "note", prose=True),
    ]
    rows: list[list[Cell]] = [
        [
            name,
            level.level,
            _momenta(ratio),
            ratio.free_energy,
            measured(ratio.direct_shift, level.energy.doubt),
            measured(ratio.shift, ratio.doubt),
            ratio.tension if ratio.shift else None,
            _ratio_note(ratio),
        ]
        for name, level in _levels(channels)
        if (ratio := level.ratio)
    ]
    title = "Two-meson levels: the shift from the free level, checked by the ratio to each meson"
    return Table("ratios", title, columns, rows)


def _momenta(ratio: RatioResult) -> str:
    named = len(set(ratio.mesons)) > 1
    pairs = zip(ratio.mesons, ratio.pions, strict=True)
    return " and ".join(f"{meson} " * named + str(square) for meson, square in pairs)


def _ratio_note(ratio: RatioResult) -> str:
    if ratio.reason:
        return f"the ratio has no fit: {ratio.reason}"
    verdict = "they agree" if ratio.agrees else "they disagree"
    return f"{verdict}; the ratio is in doubt: {ratio.doubt}" if ratio.doubt else verdict


def effective_energy_table(channels: Channels) -> Table:
    rows: list[list[Cell]] = [
        [name, level.level, t, measured(energy)]
        for name, level in _levels(channels)
        if level.effective
        for t, energy in zip(level.effective.t.tolist(), level.effective.estimates(), strict=True)
        if energy
    ]
    columns = [_CHANNEL, _LEVEL, Column("t", "t"), _ENERGY]
    title = "Effective energies, from slices t and t + 1"
    return Table("effective_energies", title, columns, rows, folded=True)


def operator_set_table(channels: Channels) -> Table:
    rows: list[list[Cell]] = [
        [
            channel.name,
            basis.label,
            level.level,
            measured(level.energy, level.energy.doubt),
            " ".join(basis.operators),
            level.energy.doubt or "",
        ]
        for channel in channels
        for basis in channel.operator_sets
        for level in basis.levels
    ]
    operators = Column("operators", "operators", prose=True)
    columns = [_CHANNEL, Column("set", "set"), _LEVEL, _ENERGY, operators, _DOUBT]
    return Table("operator_sets", "Levels against operator set", columns, rows, folded=True)


def overlap_table(channels: Channels) -> Table:
    rows: list[list[Cell]] = [
        [name, level.level, operator, measured(share)]
        for name, level in _levels(channels)
        if level.overlaps
        for operator, share in zip(level.operators, level.overlaps.estimates(), strict=True)
    ]
    columns = [_CHANNEL, _LEVEL, Column("operator", "operator"), measured_column("share", "share")]
    return Table("overlaps", "Each level's operators and overlaps", columns, rows, folded=True)


def meson_table(name: str, meson: MesonResult | None) -> Table:
    columns = [
        Column("d", "d"),
        measured_column("energy", "measured aE"),
        measured_column("continuum", "continuum relation"),
        measured_column("lattice", "lattice relation"),
        _DOUBT,
    ]
    frames, mass_doubt = (meson.dispersion, meson.doubt) if meson else ([], None)
    rows: list[list[Cell]] = [
        [
            vector(row.momentum),
            measured(row.energy, row.energy.doubt),
            measured(row.continuum, mass_doubt),
            measured(row.lattice, mass_doubt),
            row.energy.doubt or "",
        ]
        for row in frames
        if row.energy or row.continuum
    ]
    return Table(name, f"{name.title()} energies, and those that its mass predicts", columns, rows)


def configuration_table(results: Results) -> Table:
    configurations = results.configurations
    rows: list[list[Cell]] = [
        [entry.name, f"left out: {entry.reason}"] for entry in configurations.excluded
    ]
    rows += [[name, "not computed"] for name in configurations.missing]
    rows += [[name, "used"] for name in configurations.used]
    columns = [Column("configuration", "name", prose=True), Column("status", "status", prose=True)]
    if weights := configurations.weights:
        rows = [[name, status, weights.get(str(name))] for name, status in rows]
        columns.append(Column("weight", "weight", ".4g"))
    return Table("configurations", "Configurations", columns, rows, folded=True)


def setting_table(results: Results) -> Table:
    settings = results.parameters | {
        f"analysis.{key}": value
        for key, value in results.settings.model_dump(mode="json").items()
        if value not in (None, [], {})
    }
    rows = [
        [key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for key, value in settings.items()
    ]
    columns = [Column("setting", "setting"), Column("value", "value", prose=True)]
    return Table("settings", "Settings", columns, rows)
