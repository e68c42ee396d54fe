import re
import shutil
import tomllib
from pathlib import Path

import pytest

from rhogpu.settings.run_file import load_run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_table_of_layers_is_the_one_that_the_linter_checks():
    page = (ROOT / "docs/architecture.md").read_text()
    rows = re.findall(
        r"^\| (`.*?`) \| (`.*?`) \|", page[: page.index("## From a gauge")], re.MULTILINE
    )
    shown = [
        [cell.replace("`", "").replace(",", " |") for cell in column]
        for column in zip(*rows, strict=True)
    ]
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"][
        "contracts"
    ]
    assert shown == [contract["layers"] for contract in contracts if contract["type"] == "layers"]
    folders = {path.parent.name for path in ROOT.glob("rhogpu/*/__init__.py")}
    assert folders == {name for column in shown for cell in column for name in cell.split(" | ")}


def test_the_tutorial_shows_its_run_file_and_that_loads(tmp_path):
    page, run_file = (ROOT / "docs/tutorial.md").read_text(), ROOT / "docs/tutorial/run.toml"
    shown, addition = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    assert shown == run_file.read_text()
    copy = Path(shutil.copy(run_file, tmp_path))
    copy.write_text(shown + addition)
    run = load_run(copy)
    assert run.operators.basis == "extended"
    assert run.analysis.fits[0].use is True


def test_the_kpi_study_shows_its_run_file_and_that_loads():
    page, run_file = (ROOT / "docs/kpi.md").read_text(), ROOT / "docs/kpi/run.toml"
    assert re.findall(r"```toml\n(.*?)```", page, re.DOTALL) == [run_file.read_text()]
    assert load_run(run_file).operators.basis == "kpi"


def test_the_run_file_of_your_ensemble_loads(tmp_path):
    page = (ROOT / "docs/ensembles.md").read_text()
    shown, replicas = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    (path := tmp_path / "run.toml").write_text(shown)
    assert load_run(path).action.clover == "exponential"
    path.write_text(shown[: shown.index("[analysis]")] + replicas)
    assert len(load_run(path).analysis.weights) == 2
