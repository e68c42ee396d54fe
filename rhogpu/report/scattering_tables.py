"""The tables of the p wave and of the s wave."""

import math
from collections.abc import Sequence

from rhogpu.analysis.scattering_results import (
    FrameSpectrum,
    LevelShift,
    Physical,
    Pole,
    PWave,
    PWaveAmplitude,
    ResonanceResult,
    ScatteringLength,
    SWave,
    Variation,
    Wave,
)
from rhogpu.notation import with_error
from rhogpu.report.tables import Cell, Column, Measured, Table, measured, measured_column
from rhogpu.scattering.forms import LINEAR_IN_S
from rhogpu.statistics.estimate import Estimate

_ENERGIES = {"width": "Gamma", "pole_mass": "M(pole)", "pole_width": "Gamma(pole)"}
_QUALITY = (Column("chi2", "chi^2", ".2f"), Column("dof", "dof"), Column("p", "p", ".2g"))
_SHIFT = (
    measured_column("energy", "aE"),
    measured_column("p_star", "a p*"),
    measured_column("s", "a^2 s"),
    measured_column("delta", "delta (deg)"),
)
_NOTE = Column("note", "note")


def vector(components: Sequence[int]) -> str:
    return f"({','.join(map(str, components))})"


def item_name(wave: Wave, name: str) -> str:
    """Of a table or figure and its file. One report may hold both the rho and the K*."""
    return f"kpi_{name}" if wave.m_other else name


def _energies(wave: Wave) -> dict[str, str]:
    return {"mass": wave.names.mass, **_ENERGIES}


def unit_notes(wave: PWave | SWave) -> list[str]:
    if wave.isotropic:
        return []
    xi = with_error(wave.anisotropy.value, wave.anisotropy.error)
    note = f"The anisotropy is xi = a_s/a_t = {xi}, and a stands for a_t."
    if isinstance(wave, PWave) and wave.resonance and wave.anisotropy.error:
        adjusted = wave.resonance.anisotropy
        note += f" The resonance fit adjusts xi to {with_error(adjusted.value, adjusted.error)}."
    return [note]


def _cells(*estimates: Estimate) -> list[Cell]:
    return list(map(measured, estimates))


def _with_scale(quantity: Physical | None) -> Cell:
    return Measured(quantity.value, (quantity.error, quantity.scale_error)) if quantity else None


def _frame_columns(wave: Wave) -> list[Column]:
    return [*[Column("L", "L")] * math.isnan(wave.L), Column("d", "d"), Column("irrep", "irrep")]


def _frame_cells(wave: Wave, row: LevelShift | FrameSpectrum) -> list[Cell]:
    return [*[row.L] * math.isnan(wave.L), vector(row.d), row.irrep]


def _pole_cells(pole: Pole | None) -> list[Cell]:
    return [*_cells(pole.mass, pole.width), pole.kind] if pole else [None] * 3


def _shift_cells(wave: Wave, level: LevelShift, *cotangents: Estimate) -> list[Cell]:
    notes = [f"below {wave.names.threshold}"] if level.q2 < 0 else []
    # At the usual cut, the reason for leaving a level out marks it as inelastic already.
    usual_cut = wave.max_energy == wave.inelastic_threshold
    if level.e_cm and not level.elastic and not (level.excluded and usual_cut):
        notes.append(f"above {wave.names.inelastic}")
    if level.excluded:
        notes.append(f"not fitted: {level.excluded}")
    energy = Estimate(level.energy, level.error)
    return [*_cells(energy, level.p_star, level.s, level.delta, *cotangents), "; ".join(notes)]


def _mixed_table(wave: PWave) -> Table:
    columns = [
        *_frame_columns(wave),
        Column("waves", "waves"),
        *_SHIFT,
        measured_column("p_cot_delta", "a p cot delta_0"),
        measured_column("q3_cot_delta", "q^3 cot delta_1"),
        _NOTE,
    ]
    rows = [
        [
            *_frame_cells(wave, level),
            " and ".join("sp"[ell] for ell in level.waves),
            *_shift_cells(wave, level, level.p_cot_delta, level.q3_cot_delta),
        ]
        for level in wave.levels
    ]
    title = "K-pi phase shifts; a level of two waves has none of its own"
    return Table(item_name(wave, "phase_shifts"), title, columns, rows)


def p_wave_table(wave: PWave) -> Table:
    if wave.m_other:
        return _mixed_table(wave)
    columns = [
        *_frame_columns(wave),
        Column("polarisation", "polarisation"),
        *_SHIFT,
        measured_column("q3_cot_delta", "q^3 cot delta"),
        _NOTE,
    ]
    rows = [
        [
            *_frame_cells(wave, level),
            vector(level.polarisation or ()),
            *_shift_cells(wave, level, level.q3_cot_delta),
        ]
        for level in wave.levels
    ]
    return Table("phase_shifts", "P-wave phase shifts", columns, rows)


def s_wave_table(wave: SWave) -> Table:
    columns = [
        *_frame_columns(wave),
        *_SHIFT,
        measured_column("p_cot_delta", "a p cot delta"),
        _NOTE,
    ]
    rows = [
        [*_frame_cells(wave, level), *_shift_cells(wave, level, level.p_cot_delta)]
        for level in wave.levels
    ]
    return Table(item_name(wave, "s_wave_phase_shifts"), "S-wave phase shifts", columns, rows)


def _alternatives(wave: PWave) -> list[Variation | PWaveAmplitude]:
    """An anisotropic lattice has only the one dispersion relation, as unequal masses have."""
    relations = [other for other in wave.variations if other.dispersion != wave.dispersion]
    higher = [wave.f_wave] if wave.f_wave else []
    return [*relations * (wave.isotropic and not wave.m_other), *wave.amplitudes[1:], *higher]


def failures(wave: PWave | SWave) -> list[str]:
    """Why alternatives to a fit that succeeded did not."""
    others = _alternatives(wave) if isinstance(wave, PWave) else wave.amplitudes[1:]
    return [
        f"No fit with the {other.name}: {other.no_fit_reason}."
        for other in others
        if other.no_fit_reason and not wave.no_fit_reason
    ]


def _fits(wave: PWave) -> list[tuple[str, ResonanceResult]]:
    first = LINEAR_IN_S.name if wave.m_other else f"{wave.dispersion} dispersion relation"
    fits = [(first, wave.resonance)]
    fits += [(other.name, other.resonance) for other in _alternatives(wave)]
    return [(name, fit) for name, fit in fits if fit]


def resonance_table(wave: PWave) -> Table:
    columns = [
        Column("fit", "fit"),
        measured_column("g", "g"),
        *(measured_column(key, f"a {title}") for key, title in _energies(wave).items()),
        *_QUALITY,
        Column("pole", "pole"),
        measured_column("mass_over_m_pi", f"{wave.names.mass}/m_pi")
        if wave.m_other
        else measured_column("a3_m_pi7", "a3 m_pi^7"),
    ]
    rows = []
    for name, fit in _fits(wave):
        *pole, kind = _pole_cells(fit.pole)
        last = measured(fit.mass_over_m_pi if wave.m_other else fit.a3_m_pi7)
        quality = fit.chi2, fit.dof, fit.p
        rows.append([name, *_cells(fit.g, fit.mass, fit.width), *pole, *quality, kind, last])
    title = "The K* in the p wave" if wave.m_other else "Resonance"
    return Table(item_name(wave, "resonance"), f"{title}, and its variations", columns, rows)


def mev_table(wave: PWave) -> Table:
    columns = [Column("fit", "fit")] + [
        measured_column(key, title, f"{key}_error", f"{key}_scale_error")
        for key, title in _energies(wave).items()
    ]
    rows = [
        [name, *map(_with_scale, (mev.mass, mev.width, mev.pole_mass, mev.pole_width))]
        for name, fit in _fits(wave)
        if (mev := fit.mev)
    ]
    title = "In MeV; the second error is the spacing's"
    return Table(item_name(wave, "resonance_mev"), title, columns, rows)


def spectrum_table(wave: PWave) -> Table:
    columns = [
        *_frame_columns(wave),
        Column("number", "level"),
        measured_column("predicted", "predicted aE"),
        measured_column("measured", "fitted level's aE"),
        _NOTE,
    ]
    measurements = {
        (level.L, level.d, level.irrep, level.number): Estimate(level.energy, level.error)
        for level in wave.levels
    }
    rows: list[list[Cell]] = []
    for frame in wave.spectrum:
        for level in frame.predicted:
            match = measurements.get((frame.L, frame.d, frame.irrep, level.number), Estimate())
            if match or level.missing or level.e_cm <= wave.max_energy:
                energies = _cells(Estimate(level.energy, level.error), match)
                note = "missing below a measured level" if level.missing else ""
                rows.append([*_frame_cells(wave, frame), level.number, *energies, note])
    title = "Predicted and measured levels in the range of the fit"
    return Table(item_name(wave, "spectrum"), title, columns, rows)


def scattering_length_table(wave: SWave) -> Table:
    fits = [(amplitude.name, amplitude.scattering_length) for amplitude in wave.amplitudes]
    return _length_table(item_name(wave, "scattering_length"), "Scattering length", fits)


def mixed_s_wave_table(wave: PWave) -> Table:
    fits = [(name, fit.s_wave) for name, fit in _fits(wave)]
    return _length_table(item_name(wave, "mixed_s_wave"), "The s wave of the same fits", fits)


def _length_table(name: str, title: str, fits: list[tuple[str, ScatteringLength | None]]) -> Table:
    columns = [
        measured_column("a_m_pi", "a0 m_pi"),
        measured_column("a", "a0 / a"),
        measured_column("fm", "a0 (fm)", "fm_error", "fm_scale_error"),
        measured_column("effective_range", "r / a"),
        Column("levels", "levels"),
        *_QUALITY,
        measured_column("pole_mass", "a M(pole)"),
        measured_column("pole_width", "a Gamma(pole)"),
        Column("pole", "pole"),
        Column("fit", "fit"),
    ]
    rows = [
        [
            *_cells(fit.a_m_pi, fit.a),
            _with_scale(fit.fm),
            *_cells(fit.effective_range),
            *(fit.levels, fit.chi2, fit.dof, fit.p),
            *_pole_cells(fit.pole),
            label,
        ]
        for label, fit in fits
        if fit
    ]
    return Table(name, title, columns, rows)


def result_tables(wave: PWave | SWave) -> list[Table]:
    """The tables that have rows, without the spectrum."""
    if isinstance(wave, PWave):
        tables = [p_wave_table(wave), resonance_table(wave), mev_table(wave)]
        tables.append(mixed_s_wave_table(wave))
    else:
        tables = [s_wave_table(wave), scattering_length_table(wave)]
    return [table for table in tables if table.rows]
