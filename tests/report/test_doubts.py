"""A doubt stands beside its number wherever that is shown."""

import csv
import html
from dataclasses import replace

import pytest

from rhogpu.analysis.ensemble import analyse_ensemble
from rhogpu.analysis.results import summarise
from rhogpu.analysis.settings import AnalysisSettings
from rhogpu.cli.analyze import print_results
from rhogpu.notation import with_error
from rhogpu.report import headline
from rhogpu.report.html import write_report
from rhogpu.storage.json_document import to_json
from support.synthetic_correlators import PAPER_FRAMES, synthetic_ensemble

pytestmark = pytest.mark.filterwarnings("ignore::rhogpu.errors.RhoWarning")

DOUBT = "it drifts <down>"


@pytest.fixture(scope="module")
def results():
    """The pion mass alone is in doubt."""
    correlators = synthetic_ensemble(0, 120, {"rho/001": PAPER_FRAMES["rho/001"]})
    ensemble = analyse_ensemble(correlators, AnalysisSettings())
    for name, channel in ensemble.channels.items():
        channel.operator_sets.clear()
        for index, level in enumerate(channel.levels):
            energy = replace(level.energy, doubt=DOUBT if name == "pion/000" else None)
            channel.levels[index] = replace(level, energy=energy)
    return summarise(ensemble, AnalysisSettings())


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    return write_report(results, tmp_path_factory.mktemp("report")).parent


def table(folder, name):
    with open(folder / "tables" / f"{name}.csv", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_in_json(results):
    document = to_json(results)
    assert document["channels"]["pion/000"]["levels"][0]["doubt"] == DOUBT
    assert document["channels"]["rho/001"]["levels"][0]["doubt"] is None
    assert document["pion"]["doubt"] == DOUBT
    assert f"pion/000 level 1 is in doubt: {DOUBT}" in document["warnings"]
    assert "rests on the pion mass" in document["scattering"]["warnings"][0]


def test_on_the_terminal(results, capsys, tmp_path):
    print_results(results, tmp_path)
    lines = capsys.readouterr().out.splitlines()
    pion, rho = (next(x for x in lines if x.startswith(n)) for n in ("pion/000 1", "rho/001 1"))
    assert f"{with_error(results.pion.mass.value, results.pion.mass.error)} ?" in pion
    assert pion.endswith(f"doubt: {DOUBT}")
    assert "?" not in rho
    assert any("rest on the pion mass" in line for line in lines)


def test_in_the_report(results, folder):
    inherited = "it rests on the pion mass"
    assert [card.doubt for card in headline.cards(results)] == [*[inherited] * 3, DOUBT]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert f"In doubt: {html.escape(DOUBT)}" in page
    mass = results.pion.mass
    assert f"<td>{with_error(mass.value, mass.statistical, mass.systematic)} ?</td>" in page
    assert [row["doubt"] for row in table(folder, "energies")] == [DOUBT, "", "", "", ""]


def test_a_doubted_level_that_was_fitted_marks_the_resonance(results):
    rho = results.channels["rho/001"]
    second = replace(rho.levels[1], energy=replace(rho.levels[1].energy, doubt=DOUBT))
    channels = {"rho/001": replace(rho, levels=[rho.levels[0], second])}
    forced = replace(results, channels=channels, pion=replace(results.pion, doubt=None))
    assert headline.cards(forced)[0].doubt == "it rests on rho/001 level 2"


def test_each_energy_is_listed_against_first_time_and_states(results, folder):
    rows = [row for row in table(folder, "stability") if row["channel"] == "pion/000"]
    places = [(int(row["states"]), int(row["first_time"])) for row in rows]
    assert len(set(places)) == len(places) > 10
    assert {states for states, _ in places} >= {1, 2}
    assert min(float(row["weight"]) for row in rows) < 0.01
    best = results.channels["pion/000"].levels[0].fit
    assert float(rows[places.index((best.states, best.window[0]))]["energy"]) == best.energy


def test_the_rho_level_that_is_most_like_two_pions_has_a_ratio(results, folder):
    (row,) = table(folder, "ratios")
    assert (row["channel"], row["level"], row["pions"]) == ("rho/001", "1", "0 and 1")
    assert float(row["shift"]) == results.channels["rho/001"].levels[0].ratio.shift.value
