import csv
import errno
import html
import json
import os
import re
import shutil
import subprocess
import warnings
from dataclasses import replace

import pytest

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.level_results import EnergyResult
from rhogpu.analysis.results import summarise
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.errors import RhoError, RhoWarning
from rhogpu.notation import with_error
from rhogpu.report.headline import ensemble_facts
from rhogpu.report.html import write_report
from rhogpu.statistics.estimate import Estimate
from rhogpu.storage.json_document import to_json
from support.synthetic_correlators import synthetic_ensemble

NAME = '=1+1 <img src=x> "é" & m_pi'
CHANNEL = r"<b>$\frac$ 中"
# Opens the report at a laptop's and a phone's width, and prints what the browser made of it.
PROBE = """<iframe src="report.html" width="1200"></iframe><iframe src="report.html" width="380">
</iframe><pre></pre><script>onload = () => {
  document.querySelector("pre").textContent = JSON.stringify([0, 1].map(index => {
    const page = frames[index].document, all = query => [...page.querySelectorAll(query)];
    all("details").forEach(details => details.open = true);
    return {
      text: page.body.innerText,
      images: Object.fromEntries(all("img").map(image => [image.id, image.naturalWidth])),
      outside: all("[src]:not([src^='data:']), [href]:not([href^='#']), script, b").length,
      deadLinks: all("a").filter(link => !page.querySelector(link.hash)).length,
      overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    };
  }));
};</script>"""


def analysed(configs):
    correlators = synthetic_ensemble(0, configs=configs, moving_pions=False)
    correlators = replace(correlators, configs=(NAME, *correlators.configs[1:]))
    settings = AnalysisSettings()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RhoWarning)
        return summarise(
            analyse_ensemble(correlators, settings), settings, Estimate(0.1239, 0.0013)
        )


@pytest.fixture(scope="module")
def results():
    results = analysed(120)
    rho = results.channels["rho/000"]
    lost = replace(
        rho.levels[1],
        energy=EnergyResult(),
        reason="lost in noise",
        fit=None,
        fits=[],
        stability=[],
        overlaps=None,
    )
    other = replace(rho, name=CHANNEL, kind="other", operator_sets=[], levels=[rho.levels[0], lost])
    return replace(results, channels=results.channels | {CHANNEL: other})


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    return write_report(results, tmp_path_factory.mktemp("report")).parent


@pytest.fixture(scope="module")
def chromium():
    for name in ("chromium", "chromium-browser", "google-chrome"):
        if path := shutil.which(name):
            return path
    stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
    return stop("chromium is not installed")


def table(folder, name):
    with open(folder / "tables" / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_page_alone_in_a_browser(chromium, results, folder, tmp_path):
    shutil.copy(folder / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE)
    flags = [
        "--headless",
        "--no-sandbox",  # its sandbox cannot start as root, or in most containers
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    command = [chromium, *flags, (tmp_path / "probe.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, check=True, timeout=900).stdout.decode()
    fit = to_json(results)["scattering"]["resonance"]
    figures = {"phase_shift", "effective_range", "spectrum", "effective_energies"}
    figures |= {"operator_sets", "overlaps", "correlators", "profile", "stability"}
    for page in json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom, re.S)[1])):
        assert with_error(fit["g"], fit["g_error"]) in page["text"][:250]
        assert with_error(fit["mass"], fit["mass_error"]) in page["text"][:250]
        for text in (NAME, CHANNEL, "no energy: lost in noise"):
            assert text in page["text"]
        assert not re.search(r"\b(None|nan|null)\b", page["text"])
        assert set(page["images"]) == {f"figure-{name}" for name in figures}
        assert min(page["images"].values()) > 300
        assert (page["outside"], page["deadLinks"], page["overflow"]) == (0, 0, 0)
    assert {path.stem for path in (folder / "figures").glob("*.pdf")} == figures


@pytest.mark.parametrize(
    ("kappa", "fact"),
    [(0.1283, "κ = 0.1283"), (0.125, "κ = 0.125"), (0.5 / (4 - 0.084), "quark mass = -0.084")],
)
def test_the_heading_has_the_quark_as_it_was_given(results, kappa, fact):
    assert fact in ensemble_facts(replace(results, parameters={"kappa": kappa}))


def test_tables_hold_the_results_at_full_precision(results, folder):
    fit, row = to_json(results)["scattering"]["resonance"], table(folder, "resonance")[0]
    for key in ("g", "g_error", "mass", "mass_error", "pole_width", "chi2"):
        assert float(row[key]) == fit[key]
    levels = [level for channel in results.channels.values() for level in channel.levels]
    energies = [row["energy"] and float(row["energy"]) for row in table(folder, "energies")]
    assert energies == [level.energy.value if level.energy else "" for level in levels]


def test_a_name_is_no_formula_in_a_spreadsheet(folder):
    assert table(folder, "configurations")[0]["configuration"] == "'" + NAME


def test_too_few_configurations_leave_a_reason_and_no_old_numbers(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    page = write_report(analysed(3), tmp_path).read_text(encoding="utf-8")
    assert "No resonance fit" in page
    assert "too few configurations" in page
    left = {path.stem for path in tmp_path.glob("*/*")}
    assert left == {"correlators", "profile", "remarks", "settings", "configurations"}


def test_a_failed_write_names_the_file_and_leaves_the_earlier_one_whole(
    results, folder, tmp_path, monkeypatch
):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    monkeypatch.setattr(os, "fsync", no_space)
    with pytest.raises(RhoError, match=r"cannot write .*phase_shift\.pdf"):
        write_report(results, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before
