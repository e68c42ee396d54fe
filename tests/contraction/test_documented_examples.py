import math
import re
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

from rhogpu.operators.bases import channels
from rhogpu.operators.gammas import GAMMA, MATRICES
from rhogpu.operators.settings import OperatorSettings
from rhogpu.operators.symmetry import CUBIC_GROUP
from support.runs import DIMS, deviation, make_study, rho

PAGE = (Path(__file__).parents[2] / "docs" / "operators.md").read_text()
TABLES = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
OWN = "\n".join(table for table in TABLES if "channels" in table)


def documented(text, dims=DIMS):
    return channels(OperatorSettings(**tomllib.loads(text)["operators"]), {"n": 2}, dims)


def test_every_table_is_accepted():
    assert len(TABLES) == 8
    for table in TABLES:
        assert documented(table, (16, 16, 16, 32))


def test_the_table_of_irreps():
    rows = re.findall(r"\| `(rho/\w+)` \| (.*?) \| (\w+) \| (.*?) \| \((.*?)\) \((.*?)\) \|", PAGE)
    rhos = documented(TABLES[0], (16, 16, 16, 32))[:10]
    for channel, (name, d, irrep, a, *pair) in zip(rhos, rows, strict=True):
        d, a, p1, p2 = (tuple(map(int, re.split("[ ,]", text))) for text in (d, a, *pair))
        assert (name, d, irrep, a) == (
            channel.name,
            channel.momentum,
            channel.irrep,
            channel.polarisation,
        )
        assert {p1, p2} in [{v.momentum for _, v in m} for m, _ in channel.copies[0][-1].terms]


def test_the_table_of_the_k_pi_basis():
    rows = re.findall(r"\| `(\d{3}_\w+)` \| .*? \| (.*?) \| \((.*?)\) \((.*?)\) \|(.*)\|", PAGE)
    measured = documented('[operators]\nbasis = "kpi"', (16, 16, 16, 32))[:9]
    for channel, (name, singles, *pair, average) in zip(measured, rows, strict=True):
        letters = {operator[0] for operator in channel.operator_names}
        assert (f"kpi1/{name}", {"P", *re.findall(r"\w", singles)}) == (channel.name, letters)
        assert math.prod(map(int, re.findall(r"\d", average))) == len(channel.copies)
        momenta = {tuple(map(int, text.split(","))) for text in pair}
        assert momenta in [{v.momentum for _, v in m} for m, _ in channel.copies[0][-1].terms]


@pytest.mark.parametrize(("name", "conjugation"), [("a1/000", 1), ("b1/000", -1)])
def test_the_axial_mesons_have_their_quantum_numbers(name, conjugation):
    (channel,) = (channel for channel in documented(OWN) if channel.name == name)
    c = GAMMA[1] @ GAMMA[3]
    for operator in channel.copies[0]:
        for g in CUBIC_GROUP:
            if g.axes[2] == 2:
                assert g.operator(operator) == g.signs[2] * (1 if g.is_proper else -1) * operator
        for ((_, vertex),), _ in operator.terms:
            gamma, derivatives = MATRICES[vertex.gamma], "".join(vertex.shape).count("D")
            conjugate = (-1) ** derivatives * c @ gamma.T @ np.linalg.inv(c)
            np.testing.assert_allclose(conjugate, conjugation * gamma, atol=1e-14)


def test_the_run_file_and_python_give_the_same_correlator(tmp_path, monkeypatch):
    run = make_study(
        tmp_path,
        1,
        gauge={"smearing": "nhyp"},
        quark={"strange_kappa": 0.1},
        operators={"basis": "extended"},
    )
    run.write_text(run.read_text() + OWN)
    rho("contract", run)
    with h5py.File(tmp_path / "out" / "correlators.h5") as file:
        assert len(file["rho"]) == 10
        assert file["a1/000"].shape == file["b1/000"].shape == (1, 4, 3, 3)
        assert (file["pipi2/000"].attrs["isospin"], file["pipi2/000"].attrs["irrep"]) == (2, "A1")
        assert file["phi/000"].shape == (1, 4, 2, 2)
        stored = file["pipi2/000"][0]

    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    assert deviation(names["matrix"][:, 1:, 1:], stored[:, 1:, 1:]) < 1e-10
