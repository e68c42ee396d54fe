"""report.html, which needs no other file, with its figures as PDF and its tables as CSV."""

import base64
import re
from collections.abc import Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from rhogpu import __version__
from rhogpu.analysis.results import Results
from rhogpu.analysis.scattering_results import PWave
from rhogpu.report.headline import Headline, Origin, ensemble_headline, wave_headline
from rhogpu.report.page import Section, save_items
from rhogpu.report.scattering_section import p_wave_sections
from rhogpu.report.sections import report_sections
from rhogpu.storage.atomic import write_bytes

_SYMBOLS = {
    r"\bm_pi\b": "m<sub>&pi;</sub>",
    r"\bm_rho\b": "m<sub>&rho;</sub>",
    r"\bm_(K\b\*?)": r"m<sub>\1</sub>",
    r"\ba_([st])\b": r"a<sub>\1</sub>",
    r"\b([at])0\b": r"\1<sub>0</sub>",
    r"\bdelta_(\d)\b": r"delta<sub>\1</sub>",
    r"\^(\d)": r"<sup>\1</sup>",
    r"\b(chi|delta|Gamma|xi)\b": r"&\1;",
}


def write_report(results: Results, out_dir: Path | str) -> Path:
    """Draws the results into `out_dir`, and returns the path of the page."""
    return _write_page(ensemble_headline(results), report_sections(results), Path(out_dir))


def write_wave_report(wave: PWave, origin: Origin, out_dir: Path) -> Path:
    """The same for levels that come without correlators."""
    return _write_page(wave_headline(wave, origin), p_wave_sections(wave), out_dir)


def _write_page(headline: Headline, sections: Sequence[Section], out_dir: Path) -> Path:
    items = [item for section in sections for item in section.items]
    saved = save_items(items, out_dir / "figures", out_dir / "tables")
    environment = Environment(
        loader=PackageLoader("rhogpu.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["typeset"] = _typeset
    page = environment.get_template("report.html.j2").render(
        vars(headline),
        version=__version__,
        sections=[section for section in sections if section.shown],
        images={path.stem: base64.b64encode(svg).decode() for path, svg in saved.items() if svg},
    )
    path = out_dir / "report.html"
    write_bytes(path, page.encode(errors="backslashreplace"))
    return path


def _typeset(text: str) -> Markup:
    """For the program's own wording only: a user's name must stay as it was typed."""
    markup = str(escape(text))
    for pattern, symbol in _SYMBOLS.items():
        markup = re.sub(pattern, symbol, markup)
    return Markup(markup)
