"""The tables of a p-wave or s-wave section of the results."""

from collections.abc import Sequence

from rhogpu.analysis.shift_results import Json
from rhogpu.report.tables import Cell, Column, Measured, Table, measured_column

_ENERGIES = {"mass": "m_rho", "width": "Gamma", "pole_mass": "M(pole)", "pole_width": "Gamma(pole)"}


def vector(components: Sequence[int]) -> str:
    return f"({','.join(map(str, components))})"


def measured(record: Json, key: str) -> Measured:
    return Measured(record[key], (record[f"{key}_error"],))


def phase_shift_table(section: Json) -> Table:
    p_wave = "resonance" in section
    key, title = ("q3_cot_delta", "q^3 cot") if p_wave else ("p_cot_delta", "a p cot")
    columns = [
        Column("d", "d"),
        Column("irrep", "irrep"),
        *[Column("polarisation", "polarisation")] * p_wave,
        measured_column("energy", "aE"),
        measured_column("p_star", "a p*"),
        measured_column("s", "a^2 s"),
        measured_column("delta", "delta (deg)"),
        measured_column(key, f"{title} delta"),
        Column("note", "note"),
    ]
    rows: list[list[Cell]] = [
        [
            vector(level["d"]),
            level["irrep"],
            *([vector(level["polarisation"])] if p_wave else []),
            Measured(level["energy"], (level["error"],)),
            *(measured(level, name) for name in ("p_star", "s", "delta", key)),
            _note(level),
        ]
        for level in section["levels"]
    ]
    if p_wave:
        return Table("phase_shifts", "P-wave phase shifts", columns, rows)
    return Table("s_wave_phase_shifts", "S-wave phase shifts", columns, rows)


def _note(level: Json) -> str:
    notes = ["below 2 m_pi"] if (level["q2"] or 0) < 0 else []
    if level["excluded"]:
        notes.append(f"not fitted: {level['excluded']}")
    return "; ".join(notes)


def _fits(section: Json) -> list[tuple[str, Json]]:
    fits = [(f"{section['dispersion']} dispersion relation", section["resonance"])]
    fits += [(other["name"], other["resonance"]) for other in section["variations"]]
    return [(name, fit) for name, fit in fits if fit]


def resonance_table(section: Json) -> Table:
    columns = [
        Column("fit", "fit"),
        measured_column("g", "g"),
        *(measured_column(key, f"a {title}") for key, title in _ENERGIES.items()),
        Column("chi2", "chi^2", ".2f"),
        Column("dof", "dof"),
        Column("p", "p", ".2g"),
    ]
    rows: list[list[Cell]] = [
        [
            name,
            *(measured(fit, key) for key in ("g", *_ENERGIES)),
            fit["chi2"],
            fit["dof"],
            fit["p"],
        ]
        for name, fit in _fits(section)
    ]
    return Table("resonance", "Resonance, and its variations", columns, rows)


def mev_table(section: Json) -> Table:
    columns = [Column("fit", "fit")] + [
        measured_column(key, title, f"{key}_error", f"{key}_scale_error")
        for key, title in _ENERGIES.items()
    ]
    rows: list[list[Cell]] = [
        [name, *(with_scale(fit["mev"][key]) for key in _ENERGIES)]
        for name, fit in _fits(section)
        if fit["mev"]
    ]
    return Table("resonance_mev", "In MeV; the second error is the spacing's", columns, rows)


def with_scale(record: Json | None) -> Measured | None:
    return Measured(record["value"], (record["error"], record["scale_error"])) if record else None


def spectrum_table(section: Json) -> Table:
    columns = [
        Column("d", "d"),
        Column("irrep", "irrep"),
        Column("number", "level"),
        measured_column("predicted", "predicted aE"),
        measured_column("measured", "fitted level's aE"),
        Column("note", "note"),
    ]
    measurements = {
        (tuple(level["d"]), level["irrep"], level["number"]): level
        for level in section["levels"]
        if level["in_fit"]
    }
    rows: list[list[Cell]] = []
    for frame in section["spectrum"]:
        for level in frame["predicted"]:
            match = measurements.get((tuple(frame["d"]), frame["irrep"], level["number"]))
            if match or level["e_cm"] <= 4 * section["m_pi"]:
                rows.append(
                    [
                        vector(frame["d"]),
                        frame["irrep"],
                        level["number"],
                        Measured(level["energy"], (level["error"],)),
                        Measured(match["energy"], (match["error"],)) if match else None,
                        "missing below a measured level" if level["missing"] else "",
                    ]
                )
    return Table("spectrum", "Predicted and measured levels below 4 m_pi", columns, rows)


def scattering_length_table(section: Json) -> Table:
    columns = [
        measured_column("a_m_pi", "a0 m_pi"),
        measured_column("a", "a0 / a"),
        measured_column("fm", "a0 (fm)", "fm_error", "fm_scale_error"),
        measured_column("effective_range", "r / a"),
        Column("levels", "levels"),
        Column("chi2", "chi^2", ".2f"),
        Column("dof", "dof"),
    ]
    rows: list[list[Cell]] = [
        [
            measured(fit, "a_m_pi"),
            measured(fit, "a"),
            with_scale(fit["fm"]),
            measured(fit, "effective_range"),
            *(fit[key] for key in ("levels", "chi2", "dof")),
        ]
        for fit in filter(None, [section["scattering_length"]])
    ]
    return Table("scattering_length", "Scattering length", columns, rows)


def result_tables(section: Json) -> list[Table]:
    """The tables that have rows, without the spectrum."""
    if "resonance" in section:
        tables = [phase_shift_table(section), resonance_table(section), mev_table(section)]
    else:
        tables = [phase_shift_table(section), scattering_length_table(section)]
    return [table for table in tables if table.rows]
