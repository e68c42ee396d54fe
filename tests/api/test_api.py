import re
from pathlib import Path

import numpy as np
import pytest

import rhogpu
from rhogpu.dirac.action import QuarkAction
from rhogpu.dirac.reference import dirac_matrix
from support.fields import unit_links

PAGE = (Path(__file__).parents[2] / "docs" / "api.md").read_text()


def test_the_page_lists_exactly_the_public_names():
    first_columns = re.findall(r"^\| (`.*?) \|", PAGE, re.MULTILINE)
    listed = set(re.findall(r"`(\w+)", " ".join(first_columns)))
    results = {"GaugeFile", "Solution", "Eigenvectors", "Matrix", "Operator"}
    assert listed | results == set(rhogpu.__all__)
    assert all(f"`{name}`" in PAGE for name in results)
    assert all(callable(getattr(rhogpu, name)) for name in listed)


def test_the_examples_run_and_are_right(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(example, names)

    matrix = dirac_matrix(names["links"], QuarkAction(0.12), antiperiodic=True)
    image = matrix @ names["solution"].fields.reshape(12, -1).T
    np.testing.assert_allclose(image.T, names["sources"].reshape(12, -1), atol=1e-8)
    norms = [np.roll((abs(tau) ** 2).sum((1, 2, 3, 4)), -t) for t, tau in names["taus"].items()]
    np.testing.assert_allclose(names["matrices"]["pion/000"].data[:, 0, 0], np.mean(norms, 0))
    overlaps = [
        np.roll((tau * names["heavier"][t].conj()).sum((1, 2, 3, 4)), -t)
        for t, tau in names["taus"].items()
    ]
    np.testing.assert_allclose(names["kaons"]["K/0"].data[:, 0, 0], np.mean(overlaps, 0))
    assert np.all(abs(np.mean(overlaps, 0)[1:] / np.mean(norms, 0)[1:]) < 0.99)
    assert list(names["lines"]) == [1, 2, 3, 4, 5, 6]
    across_the_bulk = (abs(names["lines"][2][5]) ** 2).sum()
    np.testing.assert_allclose(names["in_bulk"].data[3:, 0, 0], [across_the_bulk])
    pion, level = names["pions"][:, :, 0, 0].real.mean(axis=0), names["spectrum"]["levels"][0]
    assert level["energy"] == pytest.approx(np.log(pion[3] / pion[4]), abs=3 * level["error"])
    assert names["result"]["resonance"]["g"] == pytest.approx(5.58, abs=0.02)


LINKS = unit_links((2, 2, 2, 2))


@pytest.mark.parametrize(
    ("call", "says"),
    [
        (lambda: rhogpu.smear(LINKS[0]), "links have shape"),
        (lambda: rhogpu.eigenvectors(LINKS, 3, backend="tpu"), "no backend"),
        (lambda: rhogpu.DiracSolver(LINKS, -0.1), "kappa"),
        (lambda: rhogpu.DiracSolver(LINKS, 0.1, strange_mass=2), "say flavour="),
        (lambda: rhogpu.DiracSolver(LINKS, 0.1, flavour="strange"), "needs strange_kappa"),
        (lambda: rhogpu.DiracSolver(LINKS, 0.1, flavour="charm"), "flavour must be"),
        (lambda: rhogpu.DiracSolver(LINKS, 0.1, boundary="p+a"), "boundary"),
        (lambda: rhogpu.DiracSolver(LINKS, 0.1).solve(np.ones((4, 3))), "must end in"),
        (lambda: rhogpu.phase_shifts([], 16, (0.17, 0)), "no levels"),
        (lambda: rhogpu.phase_shifts([((0, 0, 1), "A1", 0.2, 0.01)], 16, (0.17, 0)), "lab frame"),
        (lambda: rhogpu.phase_shifts([((0, 0, 1), "A1", 0.6, -1)], 16, (0.17, 0)), "error"),
        (lambda: rhogpu.analyze("correlators.h5", "out", bins=3), "bins"),
    ],
)
def test_bad_input_is_a_rho_error(call, says):
    with pytest.raises(rhogpu.RhoError, match=says):
        call()
