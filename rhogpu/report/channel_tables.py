"""Tables of energies, and of the choices behind them."""

import json
from collections.abc import Iterator

from rhogpu.report.scattering_tables import vector
from rhogpu.report.tables import Cell, Column, Measured, Table, measured_column
from rhogpu.storage.json_document import Json

_CHANNEL, _LEVEL = Column("channel", "channel"), Column("level", "level")
_ENERGY = measured_column("energy", "aE")
_FIT = (
    Column("form", "form"),
    Column("first_time", "from t"),
    Column("last_time", "to t"),
    Column("chi2", "chi^2", ".1f"),
    Column("dof", "dof"),
    Column("p", "p", ".2g"),
    Column("weight", "weight", ".2f"),
)


def _levels(channels: dict[str, Json]) -> Iterator[tuple[str, Json]]:
    return ((name, level) for name, channel in channels.items() for level in channel["levels"])


def _energy(record: Json) -> Measured:
    return Measured(record["energy"], (record["error"],))


def _fit_cells(fit: Json | None) -> list[Cell]:
    if fit is None:
        return [None] * len(_FIT)
    return [fit["form"], *fit["window"], *(fit[key] for key in ("chi2", "dof", "p", "weight"))]


def energy_table(channels: dict[str, Json]) -> Table:
    energy = measured_column("energy", "aE (stat.)(syst.)", "statistical", "systematic")
    columns = [_CHANNEL, _LEVEL, energy, Column("t0", "t0"), Column("rank", "states"), *_FIT]
    rows: list[list[Cell]] = [
        [
            name,
            level["level"],
            Measured(level["energy"], (level["statistical"], level["systematic"])),
            level["t0"],
            level["rank"],
            *_fit_cells(level["fit"]),
        ]
        for name, level in _levels(channels)
    ]
    if not any(level["fit"] for _, level in _levels(channels)):
        rows = []
    return Table("energies", "Energies, each with its fit of largest weight", columns, rows)


def remark_table(channels: dict[str, Json]) -> Table:
    """One row for each remark, however many levels it applies to."""
    subjects: dict[str, dict[str, list[int]]] = {}
    for name, channel in channels.items():
        for note in channel["notes"]:
            subjects.setdefault(note, {})[name] = []
        for level in channel["levels"]:
            lost = [f"no energy: {level['reason']}"] if level["reason"] else []
            for remark in (*lost, *level["cuts"], *level["notes"]):
                subjects.setdefault(remark, {}).setdefault(name, []).append(level["level"])

    def subject(name: str, numbers: list[int]) -> str:
        whole = len(numbers) in (0, len(channels[name]["levels"]))
        return name if whole else f"{name} level {', '.join(map(str, numbers))}"

    rows = [
        [remark, "; ".join(subject(*pair) for pair in where.items())]
        for remark, where in subjects.items()
    ]
    columns = [Column("remark", "remark", prose=True), Column("levels", "applies to", prose=True)]
    return Table("remarks", "What was cut, regularised or lost", columns, rows)


def fit_table(channels: dict[str, Json]) -> Table:
    rows: list[list[Cell]] = [
        [name, level["level"], _energy(fit), *_fit_cells(fit)]
        for name, level in _levels(channels)
        for fit in level["fits"]
    ]
    columns = [_CHANNEL, _LEVEL, _ENERGY, *_FIT]
    return Table("fits", "The fits that carry weight in each average", columns, rows, folded=True)


def effective_energy_table(channels: dict[str, Json]) -> Table:
    rows: list[list[Cell]] = [
        [name, level["level"], t, Measured(value, (error,))]
        for name, level in _levels(channels)
        if level["effective"]
        for t, value, error in zip(
            *(level["effective"][key] for key in ("t", "value", "error")), strict=True
        )
        if value is not None
    ]
    columns = [_CHANNEL, _LEVEL, Column("t", "t"), _ENERGY]
    title = "Effective energies, from slices t and t + 1"
    return Table("effective_energies", title, columns, rows, folded=True)


def operator_set_table(channels: dict[str, Json]) -> Table:
    rows: list[list[Cell]] = [
        [name, basis["label"], level["level"], _energy(level), " ".join(basis["operators"])]
        for name, channel in channels.items()
        for basis in channel["operator_sets"]
        for level in basis["levels"]
    ]
    operators = Column("operators", "operators", prose=True)
    columns = [_CHANNEL, Column("set", "set"), _LEVEL, _ENERGY, operators]
    return Table("operator_sets", "Levels against operator set", columns, rows, folded=True)


def overlap_table(channels: dict[str, Json]) -> Table:
    rows: list[list[Cell]] = [
        [name, level["level"], operator, Measured(value, (error,))]
        for name, level in _levels(channels)
        if level["overlaps"]
        for operator, value, error in zip(
            level["operators"], level["overlaps"]["value"], level["overlaps"]["error"], strict=True
        )
    ]
    columns = [_CHANNEL, _LEVEL, Column("operator", "operator"), measured_column("share", "share")]
    return Table("overlaps", "Each level's operators and overlaps", columns, rows, folded=True)


def pion_table(pion: Json) -> Table:
    columns = [
        Column("d", "d"),
        measured_column("energy", "measured aE"),
        measured_column("continuum", "continuum relation"),
        measured_column("lattice", "lattice relation"),
    ]
    rows: list[list[Cell]] = [
        [
            vector(row["momentum"]),
            _energy(row),
            *(Measured(row[c.key], (row[f"{c.key}_error"],)) for c in columns[2:]),
        ]
        for row in pion["dispersion"]
        if row["energy"] is not None or row["continuum"] is not None
    ]
    return Table("pion", "Pion energies, and those that its mass predicts", columns, rows)


def configuration_table(configurations: Json) -> Table:
    rows = [[entry["name"], f"left out: {entry['reason']}"] for entry in configurations["excluded"]]
    rows += [[name, "not computed"] for name in configurations["missing"]]
    rows += [[name, "used"] for name in configurations["used"]]
    columns = [Column("configuration", "name", prose=True), Column("status", "status", prose=True)]
    return Table("configurations", "Configurations", columns, rows, folded=True)


def setting_table(results: Json) -> Table:
    settings = results["parameters"] | {
        f"analysis.{key}": value
        for key, value in results["settings"].items()
        if value not in (None, [], {})
    }
    rows = [
        [key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)]
        for key, value in settings.items()
    ]
    columns = [Column("setting", "setting"), Column("value", "value", prose=True)]
    return Table("settings", "Settings", columns, rows)
