"""From a table, the masses and what is known of their correlations, to levels for the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np

from rhogpu.arrays import RealArray
from rhogpu.errors import RhoError
from rhogpu.exchange.covariance_file import covariance_root, read_covariance
from rhogpu.exchange.level_rows import LevelTable, Row
from rhogpu.exchange.sample_file import plain_samples, read_samples
from rhogpu.exchange.samples import Samples, Typed, agrees, sample_errors, variance_factor
from rhogpu.scattering.anisotropy import Anisotropy
from rhogpu.scattering.frame import Frame
from rhogpu.scattering.inputs import check_level, checked_anisotropy, checked_measurement
from rhogpu.scattering.kinematics import Dispersion
from rhogpu.scattering.levels import Levels, SecondMass
from rhogpu.statistics.estimate import Estimate
from rhogpu.statistics.resampling import Method

# Two estimates of one error, rounded to two digits, differ by less than the first factor. A wrong
# kind of resampling, or errors in place of variances, is off by more than the second.
_NOTABLE, _IMPOSSIBLE = 1.2, 3.0


def assemble_levels(
    table: LevelTable,
    m_pi: Estimate | None,
    *,
    m_other: Estimate | None = None,
    extent: float | None = None,
    anisotropy: Estimate | None = None,
    dispersion: Dispersion = "continuum",
    max_energy: float | None = None,
    covariance: Path | RealArray | None = None,
    samples: Path | Mapping[str, RealArray] | None = None,
    resampling: Method | None = None,
) -> Levels:
    """Without `covariance` or `samples`, the levels are independent."""
    if covariance is not None and samples is not None:
        raise RhoError("the samples have a covariance of their own: give only one of the two")
    if resampling and samples is None:
        raise RhoError("the resampling describes samples, and none were given")
    rows = table.rows
    extents = np.array([_extent(row, extent) for row in rows])
    if samples is not None:
        found = (
            read_samples(samples, rows, Typed(m_pi, m_other, anisotropy))
            if isinstance(samples, Path)
            else plain_samples("samples", samples, list(samples), len(rows))
        )
        levels = _resampled(rows, extents, m_pi, found, resampling)
        levels = _with_anisotropy(levels, anisotropy, found)
        levels = _with_sampled_mass(levels, m_other, found)
    elif m_pi is None:
        raise RhoError("there is no pion mass. Give it with --m-pi.")
    else:
        levels = _unsampled(rows, extents, m_pi, covariance)
        levels = replace(levels, anisotropy=Anisotropy.given(anisotropy))
    if m_other and levels.m_other is None:
        levels = replace(levels, m_other=SecondMass(np.array([m_other.value]), m_other.error))
    levels = replace(levels, frames=[_frame(row, table.wave, levels) for row in rows])
    systematics = levels.extra_errors.copy()
    errors = levels.error(levels.energies)
    for index, row in enumerate(rows):
        if row.systematic is not None:
            systematics[index] = row.systematic
        box = levels.box(dispersion, index)
        try:
            for error in (row.error or 0, errors[index], systematics[index]):
                check_level(row.frame, row.energy, error, levels.m_pi[0], box)
        except RhoError as fault:
            raise RhoError(f"{row.place}: {fault}") from None
    return replace(
        levels,
        systematics=systematics,
        use=levels.use or [row.use for row in rows],
        max_energy=max_energy,
        notes=[*table.notes, *levels.notes, *_exchanged_masses(levels)],
    )


def _exchanged_masses(levels: Levels) -> list[str]:
    """No meson is lighter than the pion, but two estimates of one mass may be in either order."""
    m_pi, other = levels.m_pi[0], levels.m_other
    if not other or m_pi - other.value <= 3 * np.hypot(levels.m_pi_error, levels.m_other_error):
        return []
    return [
        f"m_other = {other.value:g} is below m_pi = {m_pi:g}. If the two are exchanged, the "
        "inelastic threshold and all that is in units of m_pi are wrong."
    ]


def _frame(row: Row, wave: int, levels: Levels) -> Frame:
    if levels.m_other and wave == 1:
        return Frame.lowest(row.frame.d, row.frame.irrep)
    if row.needs_second_mass:
        raise RhoError(
            f"{row.place}: {row.needs_second_mass}. An s wave needs --wave s or a second mass"
        )
    return row.frame


def _extent(row: Row, option: float | None) -> float:
    if row.extent and option and row.extent != option:
        raise RhoError(
            f"{row.place}: its L = {row.extent:g} conflicts with --L {option:g}. Leave out --L to "
            "use the column."
        )
    if not (extent := row.extent or option):
        raise RhoError(f"{row.place}: there is no box. Give --L, or a column L.")
    return extent


def _stated_errors(rows: Sequence[Row]) -> RealArray:
    for row in rows:
        if row.error is None:
            raise RhoError(
                f"{row.place}: the energy has no error. Fill the column 'error', or write "
                "0.5107(40)."
            )
    return np.array([row.error for row in rows])


def _unsampled(
    rows: Sequence[Row], extents: RealArray, m_pi: Estimate, covariance: Path | RealArray | None
) -> Levels:
    notes = []
    if covariance is None:
        root = np.diag(_stated_errors(rows))
    else:
        name = str(covariance) if isinstance(covariance, Path) else "the covariance"
        matrix = (
            read_covariance(covariance, len(rows)) if isinstance(covariance, Path) else covariance
        )
        root = covariance_root(matrix, len(rows), name)
        if np.allclose(np.diag(matrix), 1):
            root = root * _stated_errors(rows)
            notes = [f"{name} has ones on its diagonal, and is taken as a correlation matrix"]
        notes += _compare_errors(rows, np.linalg.norm(root, axis=0), name, "Does it hold variances")
    frames, energies = [row.frame for row in rows], [row.energy for row in rows]
    levels = Levels.correlated(frames, energies, root, (m_pi.value, m_pi.error), extents)
    return replace(levels, notes=notes)


def _resampled(
    rows: Sequence[Row],
    extents: RealArray,
    m_pi: Estimate | None,
    samples: Samples,
    resampling: Method | None,
) -> Levels:
    source, count, notes = samples.source, len(samples.energies) - 1, list(samples.notes)
    if samples.method and resampling not in (None, samples.method):
        raise RhoError(f"{source} holds a {samples.method}, not a {resampling}")
    if (method := samples.method or resampling) is None:
        method = _evident_method(rows, samples)
        notes.append(f"{source} is taken as a {method}, which gives the table's errors")
    errors = sample_errors(samples.energies, method, samples.bins)
    for row, full, error in zip(rows, samples.energies[0], errors, strict=True):
        if not agrees(row.energy, full, np.maximum(error, row.error or 0)):
            raise RhoError(
                f"{row.place}: its energy is {row.energy:g}, but {full:g} in {source}. The samples "
                "must be in the table's order, with the full ensemble first."
            )
    systematics = (
        np.zeros(len(rows) + 1) if samples.systematics is None else samples.systematics.copy()
    )
    # A table may give the statistical or the total error of a level that has both.
    stated = np.array([row.error or 0 for row in rows])
    total = np.hypot(errors, systematics[:-1])
    nearer = np.where(abs(total - stated) < abs(errors - stated), total, errors)
    notes += _compare_errors(rows, nearer, source, f"Is it a {method}")
    if (masses := samples.m_pi) is not None:
        error = float(sample_errors(masses, method, samples.bins))
        checked_measurement((masses[0], error), f"{source}: m_pi")
        if m_pi and not agrees(m_pi.value, masses[0], np.maximum(error, m_pi.error)):
            notes.append(f"m_pi = {masses[0]:g} of {source} replaces the given {m_pi.value:g}")
    elif m_pi is None:
        raise RhoError(f"{source} has no pion mass. Give it with --m-pi.")
    else:
        masses, systematics[-1] = np.full(1 + count, m_pi.value), m_pi.error
    factor = variance_factor(method, count, samples.bins)
    bins = min(samples.effective_bins or samples.bins or count, count)
    frames = [row.frame for row in rows]
    use = [row.use for row in rows]
    for index, doubt in enumerate(samples.doubts):
        if doubt and use[index] is None:
            use[index] = False
            notes.append(f"level {index + 1} is kept out of the fit, unless use = 1: {doubt}")
    levels = Levels(frames, samples.energies, masses, extents, factor, bins, systematics)
    return replace(levels, use=use, notes=notes, lean_together=samples.lean_together)


def _with_anisotropy(levels: Levels, given: Estimate | None, samples: Samples) -> Levels:
    """That of the samples replaces the given one."""
    if (xi := samples.anisotropy) is None:
        return replace(levels, anisotropy=Anisotropy.given(given))
    levels, notes = replace(levels, anisotropy=xi), list(levels.notes)
    try:
        checked_anisotropy((xi.value, levels.xi_error))
        checked_anisotropy(xi.samples.min())
    except RhoError as fault:
        raise RhoError(f"{samples.source}: {fault}") from None
    if given and not agrees(given.value, xi.samples[0], np.maximum(levels.xi_error, given.error)):
        notes.append(
            f"the anisotropy {xi.value:g} of {samples.source} replaces the given {given.value:g}"
        )
    if xi.doubt:
        notes.append(f"every phase shift rests on an anisotropy with a doubt: {xi.doubt}")
    return replace(levels, notes=notes)


def _with_sampled_mass(levels: Levels, given: Estimate | None, samples: Samples) -> Levels:
    """The second mass of the samples replaces the given one."""
    if (mass := samples.m_other) is None:
        return levels
    error = float(np.hypot(levels.error(mass.samples), mass.systematic))
    checked_measurement((mass.value, error), f"{samples.source}: m_other")
    notes = list(levels.notes)
    if given and not agrees(given.value, mass.samples[0], np.maximum(error, given.error)):
        notes.append(
            f"m_other = {mass.value:g} of {samples.source} replaces the given {given.value:g}"
        )
    return replace(levels, m_other=mass, notes=notes)


def _ratios(rows: Sequence[Row], errors: RealArray) -> RealArray:
    """The larger over the smaller of each error and the table's, and 1 where it has none."""
    stated = np.array([row.error or error for row, error in zip(rows, errors, strict=True)])
    with np.errstate(all="ignore"):
        return np.where(stated == errors, 1, np.maximum(stated / errors, errors / stated))


def _evident_method(rows: Sequence[Row], samples: Samples) -> Method:
    """The two differ in their errors by the root of the number of samples."""
    fitting: list[Method] = [
        method
        for method in get_args(Method)
        if np.all(_ratios(rows, sample_errors(samples.energies, method)) < _IMPOSSIBLE)
    ]
    if len(fitting) != 1:
        raise RhoError(
            f"{samples.source} does not say how it was resampled, and the table's errors do not "
            "tell. Give --resampling jackknife or bootstrap."
        )
    return fitting[0]


def _compare_errors(rows: Sequence[Row], errors: RealArray, source: str, doubt: str) -> list[str]:
    ratios = _ratios(rows, errors)
    worst = int(np.argmax(ratios))
    if ratios[worst] < _NOTABLE:
        return []
    row = rows[worst]
    difference = (
        f"{row.place}: its error is {row.error or 0:.3g}, but {errors[worst]:.3g} by {source}"
    )
    if not ratios[worst] < _IMPOSSIBLE:
        raise RhoError(f"{difference}. {doubt}, in the table's order?")
    return [f"{difference}, which is used. {np.sum(ratios >= _NOTABLE)} level(s) differ so."]
