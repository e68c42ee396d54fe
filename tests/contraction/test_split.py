"""Ranks that each hold some slices give what one process gives."""

import numpy as np
import pytest

from rhogpu.contraction.bulk_pion import bulk_pion
from rhogpu.contraction.evaluate import correlators
from rhogpu.contraction.plan import plan_contractions
from rhogpu.contraction.quark_line import QuarkLine
from rhogpu.doctor.contraction_checks import every_diagram
from rhogpu.lattice.box import Box
from rhogpu.operators.bases import channels
from rhogpu.operators.settings import OperatorSettings
from rhogpu.parallel.split import whole
from support.brute_force import Configuration
from support.fields import random_links
from support.ranks import on_split
from support.runs import deviation


@pytest.mark.parametrize(
    ("box", "ranks"),
    [(Box((2, 2, 3, 5)), 2), (Box((2, 2, 3, 8), "open", margin=2), 4)],
    ids=["uneven", "two ranks outside the bulk"],
)
def test_a_split_changes_no_number(cpu, box, ranks):
    problem, channel = Configuration(random_links(box.dims, 0), 2), every_diagram(box.dims, 2)

    def contract(split):
        held = split.part_of(box.bulk)
        most = max(len(split.part_of(box.bulk, rank)) for rank in range(split.group.size))

        def read(source, *sink):
            times = box.bulk[sink[0]] if sink else list(held)
            assert set(np.ravel(times)) <= set(held)
            return problem.perambulator(source)[times]

        plan, line = plan_contractions([channel], box, slices=most), QuarkLine(read, box.bulk)
        links = problem.links[split.slices]
        modes = problem.eigenvalues[list(held)], problem.eigenvectors[list(held)]
        found = correlators(cpu, plan, links, *modes, line, split=split)
        return found[channel.name], bulk_pion(line, box.bulk, 2, split)

    expected, pion = contract(whole(box.slices))
    for found in on_split(ranks, box.slices, contract):
        assert deviation(found[0], expected) < 1e-12
        np.testing.assert_array_equal(found[1], pion)


@pytest.mark.parametrize(
    ("dims", "modes", "slices", "device", "host"),
    [((32, 32, 32, 64), 128, 64, 36e9, 16e9), ((64, 64, 64, 128), 256, 4, 72e9, 32e9)],
)
def test_large_lattices_fit_a_device(dims, modes, slices, device, host):
    widths = {"n": modes, "m": 2 * modes // 3, "w": modes // 3}
    plan = plan_contractions(channels(OperatorSettings(), widths, dims), Box(dims), slices=slices)
    assert plan.footprint.device < device
    assert plan.footprint.host < host
