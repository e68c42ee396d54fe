"""Every entry that a separate implementation of the whole chain gives on a MILC configuration."""

import json

import numpy as np
import pytest

from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.dirac.action import QuarkAction
from rhogpu.distillation.eigensolver import lowest_modes
from rhogpu.distillation.perambulator import Perambulators
from rhogpu.gauge.formats import read_gauge
from rhogpu.gauge.smearing import Smearing, smear
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.solver.settings import SolverSettings
from support.runs import deviation

BASES = [OperatorSettings(), OperatorSettings(basis="extended", profiles={"g": 1.0})]


@pytest.mark.parametrize("name", ["chain_pa", "chain_antiperiodic"])
def test_the_papers_entries_in_either_basis(cpu, shared, name):
    reference = np.load(shared / "reference" / f"{name}.npz")
    run = json.loads(str(reference["parameters"]))
    gauge = read_gauge(shared / "data" / "gauge" / run["gauge"])
    links = smear(cpu, gauge.links, Smearing(kind=run["smearing"]))
    modes = [lowest_modes(cpu, u, max(run["widths"].values())) for u in links]
    values, vectors = np.array([m.values for m in modes]), np.array([m.vectors for m in modes])
    action, solver = QuarkAction(run["kappa"], run["csw"]), SolverSettings(tolerance=1e-12)
    perambulators = Perambulators(cpu, links, vectors, action, run["boundary"], solver)
    times = range(len(links))
    tau = np.array([perambulators.compute(t, None).data for t in times])

    datasets = [key.removesuffix("/operators") for key in reference if key.endswith("/operators")]
    assert len(datasets) == 6
    for settings in BASES:
        measured = channels(settings, run["widths"], gauge.dims)
        names = {channel.name: channel.operator_names for channel in measured}
        plan = plan_contractions(measured, Box(gauge.dims))
        found = correlators(cpu, plan, links, values, vectors, QuarkLine(lambda *t: tau[t], times))
        for dataset in datasets:
            expected = tuple(reference[f"{dataset}/operators"])
            count = len(expected)
            assert names[dataset][:count] == expected
            assert settings.basis == "extended" or len(names[dataset]) == count
            assert deviation(found[dataset][:, :count, :count], reference[dataset]) < 1e-6
