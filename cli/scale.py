"""`rho scale`."""

from collections.abc import Sequence
from pathlib import Path

import click

from rhogpu.backend import select_backend
from rhogpu.errors import RhoError, warn
from rhogpu.notation import with_error
from rhogpu.pipeline.ensemble import survey
from rhogpu.pipeline.scale_stage import measure_scale
from rhogpu.report.tables import Cell, Column, Table
from rhogpu.scale.potential import PARAMETERS
from rhogpu.scale.results import Quality, Scale, ScaleValue
from rhogpu.scale.scale_file import FILE_NAME
from rhogpu.settings.run_file import load_run
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.atomic import make_folder
from rhogpu.storage.json_document import json_text

from .options import backend_option, json_option, run_argument
from .progress import progress_bar
from .tables import print_table
from .text import printable


@click.command()
@run_argument
@backend_option
@json_option
def scale(run_file: Path, backend: str, as_json: bool) -> None:
    """Measure the static potential, the Sommer parameter and the lattice spacing."""
    run = load_run(run_file)
    chosen = select_backend(backend)
    click.echo(f"Backend: {chosen.name} ({chosen.description})", err=True)
    if run.gauge_files:
        make_folder(run.out_dir)
    with progress_bar("reading the gauge files", 1) as advance:
        ensemble = survey(run, progress=advance)
    for reason in ensemble.rejected.values():
        click.echo(printable(f"Skipping: {reason}"), err=True)
    with progress_bar("Wilson loops", 1) as advance:
        found = measure_scale(chosen, run, ensemble, advance)
    for doubt in found.scale.warnings:
        warn(doubt)
    if as_json:
        click.echo(json_text(found, indent=2))
    else:
        click.echo(f"{len(found.configs)} configurations in {found.scale.bins} bins")
        if (effective := found.scale.effective_configurations) is not None:
            click.echo(f"Reweighted: they count as {effective:.1f}")
        if (margin := found.parameters.margin) is not None:
            click.echo(f"Open boundaries: the loops keep {margin} slices away from each end")
        _print_scale(found.scale)
        click.echo(printable(f"Written to {run.out_dir / FILE_NAME}"))
    if found.scale.spacing is None:
        reasons = "; ".join(f"{name}: {fit.reason}" for name, fit in found.scale.fits.items())
        raise RhoError(
            f"no spacing, as no fit succeeded ({reasons}). Add configurations, or start "
            "scale.times earlier."
        )
    if found.rejected:
        raise RhoError(f"the result leaves out {', '.join(found.rejected)}: see above")


def _print_scale(found: Scale) -> None:
    points: list[list[Cell]] = [
        [point.r, _number(point.energy), _span(point.times), *_quality(point.quality)]
        for point in found.potential
    ]
    xi = found.anisotropy
    a_s, a_t = ("a", "a") if xi.source == "isotropic" else ("a_s", "a_t")
    if xi.source != "isotropic":
        source = "analysis.anisotropy" if xi.source == "given" else "the Wilson loops"
        click.echo(f"a_s/a_t = {xi}, from {source}")
    print_table(_table("Static potential", [f"r/{a_s}", f"{a_t} V", "t"], points))
    if found.spacing is None:
        return
    fits = [
        [
            name,
            _number(fit.r0_over_a),
            *(_number(fit.potential.parameters.get(key)) for key in PARAMETERS),
            _span(fit.potential.distances),
            _span(fit.times),
            *_quality(fit.potential.quality),
        ]
        for name, fit in found.fits.items()
        if fit.potential
    ]
    print_table(_table("Fits", ["fit", f"r0/{a_s}", *PARAMETERS, "r", "t"], fits))
    for name, fit in found.fits.items():
        if fit.reason:
            click.echo(f"No fit for {name}: {fit.reason}")
    click.echo(
        f"\nr0/{a_s} = {_number(found.r0_over_a)}, {a_s} = {_number(found.spacing)} fm for "
        f"r0 = {found.r0_fm:g} fm, from the {found.fit} fit"
    )
    if found.spacing.systematic is not None:
        click.echo(
            "The first error is statistical; the second is the largest shift among the fits"
            + (", with that of a_s/a_t." if xi.source == "loops" else ".")
        )


def _table(title: str, titles: list[str], rows: list[list[Cell]]) -> Table:
    columns = [Column(name, name) for name in (*titles, "chi^2/dof")]
    return Table(title, title, [*columns, Column("p", "p", ".2f")], rows)


def _number(entry: Estimate | None) -> str | None:
    systematic = entry.systematic if isinstance(entry, ScaleValue) else None
    return with_error(entry.value, entry.error, systematic) if entry else None


def _span(values: Sequence[int]) -> str:
    return f"{values[0]}-{values[-1]}"


def _quality(fit: Quality) -> list[Cell]:
    return [f"{fit.chi2:.1f}/{fit.dof}", fit.p]
